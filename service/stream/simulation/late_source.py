"""Models of how a speech synthesiser's reply arrives. They come from users' reports, not from recordings."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from voxmend.service.stream import checks

_PIECE_S = 0.1

# Endless pairs of a piece's arrival time and its length, in seconds.
Schedule = Iterator[tuple[float, float]]


class Arrival(NamedTuple):
    """The samples from `start` to `end` arrive `time_s` after the reply's first piece."""

    time_s: float
    start: int
    end: int


def _even(speed: float, from_s: float = 0.0) -> Schedule:
    while True:
        yield from_s, _PIECE_S
        from_s += _PIECE_S / speed


def _quick(rng: np.random.Generator) -> Schedule:
    """Three to six times real time."""
    return _even(rng.uniform(3, 6))


def _real_time(rng: np.random.Generator) -> Schedule:
    """100 ms each 100 ms. One piece in 25 is up to 80 ms late, and one in 150 about 200 ms."""
    for time_s, length_s in _even(1):
        draw = rng.random()
        late_s = rng.uniform(0.17, 0.23) if draw < 1 / 150 else rng.uniform(0, 0.08) if draw > 1 - 1 / 25 else 0
        yield time_s + late_s, length_s


def _slow_start(rng: np.random.Generator) -> Schedule:
    """A first piece of 0.1–0.4 s, a stall of 0.1–0.5 s, and then quick."""
    yield 0.0, rng.uniform(0.1, 0.4)
    yield from _even(rng.uniform(3, 6), rng.uniform(0.1, 0.5))


def _bursts(rng: np.random.Generator) -> Schedule:
    """0.2–0.8 s at a time, unevenly, at about 1.15 times real time. Each burst comes when it has been made."""
    time_s = 0.0
    while True:
        length_s = rng.uniform(0.2, 0.8)
        time_s += length_s / 1.15 * rng.uniform(0.7, 1.3)
        yield time_s, length_s


def _too_slow(rng: np.random.Generator) -> Schedule:
    """0.85 to 0.95 times real time."""
    return _even(rng.uniform(0.85, 0.95))


SOURCES: dict[str, Callable[[np.random.Generator], Schedule]] = {
    "quick": _quick,
    "real-time": _real_time,
    "slow-start": _slow_start,
    "bursts": _bursts,
    "too-slow": _too_slow,
}
TROUBLED_SOURCES = tuple(name for name in SOURCES if name != "quick")


def arrivals(source: str, length: int, sample_rate: int, seed: int = 0) -> list[Arrival]:
    """When each piece of a reply of `length` samples arrives from one of the SOURCES."""
    schedule = SOURCES[checks.choice("source", source, SOURCES)](np.random.default_rng(seed))
    return follow_schedule(schedule, length, sample_rate)


def follow_schedule(schedule: Schedule, length: int, sample_rate: int) -> list[Arrival]:
    """Cut a reply into a schedule's pieces. They stay in order, so a late one holds up those behind it."""
    pieces: list[Arrival] = []
    first_s, latest_s, start = None, 0.0, 0
    while start < length:
        time_s, length_s = next(schedule)
        first_s = time_s if first_s is None else first_s
        latest_s = max(latest_s, time_s - first_s)
        pieces.append(Arrival(latest_s, start, min(start + max(round(length_s * sample_rate), 1), length)))
        start = pieces[-1].end
    return pieces
