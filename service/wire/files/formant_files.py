"""Formant frames as JSON, CSV and Praat's Formant file. Each writer takes blocks of frames, and yields text."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.formants.tracking import Frames

VERSION = 1
STEP_S = HOP / RATE

_IN_HERTZ = ("frequency", "bandwidth", "uncertainty")
_NUMBERS = range(1, FORMANTS + 1)
_CSV_COLUMNS = [
    *("time", "voiced", "pitch"),
    *(f"{prefix}{number}" for prefix in ("f", "bandwidth", "uncertainty", "amplitude") for number in _NUMBERS),
]


def as_records(frames: Frames) -> list[dict[str, Any]]:
    """The frames as dictionaries for JSON. What is in hertz is null in an unvoiced frame."""
    hertz = [frames[name].astype(np.float64).round(3).tolist() for name in ("pitch", *_IN_HERTZ)]
    amplitudes = frames["amplitude"].astype(np.float64).round(8).tolist()
    return [
        {
            "time": time,
            "voiced": voiced,
            **dict(zip(("pitch", *_IN_HERTZ), values if voiced else [None] * len(values), strict=True)),
            "amplitude": amplitude,
        }
        for time, voiced, amplitude, *values in zip(
            frames["time"].tolist(), frames["voiced"].tolist(), amplitudes, *hertz, strict=True
        )
    ]


def write_json(blocks: Iterable[Frames], count: int) -> Iterator[str]:
    yield f'{{"version": {VERSION}, "frames": ['
    separator = "\n"
    for record in (record for frames in blocks for record in as_records(frames)):
        yield separator + json.dumps(record, allow_nan=False)
        separator = ",\n"
    yield "\n]}\n"


def write_csv(blocks: Iterable[Frames], count: int) -> Iterator[str]:
    yield ",".join(_CSV_COLUMNS) + "\n"
    for record in (record for frames in blocks for record in as_records(frames)):
        hertz = [record["pitch"], *(value for name in _IN_HERTZ for value in record[name] or [None] * FORMANTS)]
        cells = ["" if value is None else f"{value:.2f}" for value in hertz] + [f"{a:.7f}" for a in record["amplitude"]]
        yield f"{record['time']:.2f},{record['voiced']:d},{','.join(cells)}\n"


def write_praat(blocks: Iterable[Frames], count: int) -> Iterator[str]:
    """Praat's short text form. An unvoiced frame has no formants."""
    yield 'File type = "ooTextFile"\nObject class = "Formant 2"\n\n'
    yield f"0\n{count * STEP_S:.2f}\n{count}\n{STEP_S}\n0\n{FORMANTS}\n"
    for record in (record for frames in blocks for record in as_records(frames)):
        pairs = list(zip(record["frequency"] or [], record["bandwidth"] or [], strict=True))
        yield f"{max(record['amplitude']) ** 2:.6g}\n{len(pairs)}\n"
        yield "".join(f"{frequency}\n{bandwidth}\n" for frequency, bandwidth in pairs)


# `count` is the number of frames in all the blocks.
WRITERS: dict[str, Callable[[Iterable[Frames], int], Iterator[str]]] = {
    "csv": write_csv,
    "json": write_json,
    "praat": write_praat,
}
