"""The neural concealment beside Opus's, and in long gaps."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus, opus_neural, systems
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.systems import DELAY_0, DELAY_20, NEURAL_OPUS
from voxmend.service.models.concealment_model import WEIGHTS_PATH

_GAP_PACKETS, _MIDDLE = 45, slice(15, 30)
_ROOM_PERCENTILE = 10


def margins(name: str, table: Table, bounds: tuple[tuple[float, float], ...]) -> Iterable[Target]:
    """`bounds` are those of PESQ and PLCMOS, with no delay and then with 20 ms."""
    for ours, pair in zip((DELAY_0, DELAY_20), bounds, strict=True):
        for column, bound in zip(("PESQ", "PLCMOS"), pair, strict=True):
            margin = table[ours][column] - table[NEURAL_OPUS][column]
            yield Target(f"{name}, {ours.removeprefix('voxmend, ')}: {column} above {NEURAL_OPUS}", margin, "≥", bound)


def long_gaps(clips: list[Path]) -> Iterable[Target]:
    """The room's level is that of the clip's quiet packets. The gap starts two thirds of the way through."""
    rate, levels = opus_neural.SAMPLE_RATE, {"classic": list[float](), "auto": list[float]()}
    for clip in clips:
        clean = corpus.load(clip, rate)
        powers = clean.reshape(-1, rate // 50).var(axis=1)
        start = min(2 * len(powers) // 3, len(powers) - _GAP_PACKETS - 2)
        lost = (np.arange(2 * len(powers)) - start) // _GAP_PACKETS == 0
        for method, found in levels.items():
            middle = systems.Voxmend(20, method)(clean, rate, lost).reshape(-1, rate // 50)[start:][_MIDDLE]
            found.append(10 * np.log10(middle.var(axis=1).mean() / np.percentile(powers, _ROOM_PERCENTILE) + 1e-12))
    table = {
        method: dict(zip(("lowest tenth", "median", "highest tenth"), np.percentile(found, (10, 50, 90)), strict=True))
        for method, found in levels.items()
    }
    print_table("Decibels above the room, in the middle of a 900 ms gap", table, 1)
    yield Target("900 ms gap: median dB above the room, at least", table["auto"]["median"], "≥", -6)
    yield Target("900 ms gap: median dB above the room, at most", table["auto"]["median"], "≤", 3)
    yield Target("MB of the concealment's weights", WEIGHTS_PATH.stat().st_size / 1e6, "<", 1)
