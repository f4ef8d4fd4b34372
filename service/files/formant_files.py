"""Formant frames as JSON, CSV and Praat's Formant file. Each writer takes blocks of frames, and yields text."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags
from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.formants.tracking import FRAME, Frames
from voxmend.kernels.voicing.voice_quality import QUALITY_FIELDS

# Fields that are added at a frame's end leave the version as it is.
VERSION = 1
STEP_S = HOP / RATE
# A frame of a whisper is measured if it is within 30 dB of the loudest.
WHISPER_SHARE = 10**-1.5

_IN_HERTZ = ("frequency", "bandwidth", "uncertainty")
_NUMBERS = range(1, FORMANTS + 1)
_CSV_COLUMNS = [
    *("time", "voiced", "pitch"),
    *(f"{prefix}{number}" for prefix in ("f", "bandwidth", "uncertainty", "amplitude") for number in _NUMBERS),
    *("voicing", "level_db"),
]


def has_formants(frames: Frames, whisper_amplitude: float | Doubles) -> Flags:
    """The voiced frames, and the unvoiced ones that have a formant as strong as `whisper_amplitude`."""
    return np.asarray(frames["voiced"] | (frames["amplitude"].max(axis=1) >= whisper_amplitude))


def as_records(frames: Frames, whisper_amplitude: float | Doubles = math.inf) -> list[dict[str, Any]]:
    """The frames as dictionaries for JSON. What was not measured, such as the pitch of an unvoiced frame, is null."""
    hertz = [frames[name].astype(np.float64).round(3).tolist() for name in ("pitch", *_IN_HERTZ)]
    amplitudes = frames["amplitude"].astype(np.float64).round(8).tolist()
    added = (
        frames["voicing"].astype(np.float64).round(3).tolist(),
        frames["level_db"].astype(np.float64).round(2).tolist(),
    )
    flags = frames["voiced"].tolist(), has_formants(frames, whisper_amplitude).tolist()
    records = [
        {
            "time": time,
            "voiced": voiced,
            "pitch": pitch if voiced else None,
            **dict(zip(_IN_HERTZ, values if is_measured else [None] * len(values), strict=True)),
            "amplitude": amplitude,
            "voicing": voicing,
            "level_db": level_db,
        }
        for time, voiced, is_measured, amplitude, voicing, level_db, pitch, *values in zip(
            frames["time"].tolist(), *flags, amplitudes, *added, *hertz, strict=True
        )
    ]
    for name in _quality_fields(frames):
        for record, value in zip(records, frames[name].astype(np.float64).round(2).tolist(), strict=True):
            record[name] = None if math.isnan(value) else value
    return records


def _quality_fields(frames: Frames) -> tuple[str, ...]:
    return QUALITY_FIELDS if QUALITY_FIELDS[0] in (frames.dtype.names or ()) else ()


def write_json(blocks: Iterable[Frames], count: int, whisper_amplitude: float = math.inf) -> Iterator[str]:
    yield f'{{"version": {VERSION}, "frames": ['
    separator = "\n"
    for record in (record for frames in blocks for record in as_records(frames, whisper_amplitude)):
        yield separator + json.dumps(record, allow_nan=False)
        separator = ",\n"
    yield "\n]}\n"


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"


def write_csv(blocks: Iterable[Frames], count: int, whisper_amplitude: float = math.inf) -> Iterator[str]:
    blocks = iter(blocks)
    first = next(blocks, np.zeros(0, FRAME))
    quality_fields = _quality_fields(first)
    yield ",".join((*_CSV_COLUMNS, *quality_fields)) + "\n"
    for record in (record for frames in chain([first], blocks) for record in as_records(frames, whisper_amplitude)):
        hertz = [record["pitch"], *(value for name in _IN_HERTZ for value in record[name] or [None] * FORMANTS)]
        cells = [*map(_cell, hertz), *(f"{a:.7f}" for a in record["amplitude"]), f"{record['voicing']:.3f}"]
        cells += (_cell(record[name]) for name in ("level_db", *quality_fields))
        yield f"{record['time']:.2f},{record['voiced']:d},{','.join(cells)}\n"


def write_praat(blocks: Iterable[Frames], count: int, whisper_amplitude: float = math.inf) -> Iterator[str]:
    """Praat's short text form. Its "Track..." needs formants in every frame, so a frame with none has no intensity."""
    yield 'File type = "ooTextFile"\nObject class = "Formant 2"\n\n'
    yield f"0\n{count * STEP_S:.2f}\n{count}\n{STEP_S}\n0\n{FORMANTS}\n"
    for frames in blocks:
        for record, is_measured in zip(as_records(frames, 0), has_formants(frames, whisper_amplitude), strict=True):
            yield f"{is_measured * max(record['amplitude']) ** 2:.6g}\n{FORMANTS}\n"
            pairs = zip(record["frequency"], record["bandwidth"], strict=True)
            yield "".join(f"{frequency}\n{bandwidth}\n" for frequency, bandwidth in pairs)


# `count` is the number of frames in all the blocks.
WRITERS: dict[str, Callable[[Iterable[Frames], int, float], Iterator[str]]] = {
    "csv": write_csv,
    "json": write_json,
    "praat": write_praat,
}
