"""What a recording's level shows of its dropouts. Levels are in dB, and times in frames of about a millisecond.

A dropout cuts sound anywhere. A talker's sound fades, and a gate closes only on the quietest that it lets through.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from voxmend.kernels.arrays import Doubles, Integers

LONGEST_MS = 1000
# A gap is judged by this much sound before its start, and after it.
PAST_MS, FUTURE_MS = 3000, 2000

# A level is taken over a pitch period.
_WINDOW = 10
_LEAST_POWER = 1e-10
# Silence is this far below the loudest sound, or below the second figure.
_SILENCE_DB, _SILENCE_DBFS = 65, -92
# A long gap must have sound within this of the loudest before it, and within the second after it.
_LOUD_BEFORE_DB, _LOUD_AFTER_DB = 25, 30
# No gate closes on sound this far above what it lets through, or this near the loudest.
_ABOVE_GATE_DB, _NEAR_LOUDEST_DB = 15, 8
# Steady sound has nothing quieter to compare with. More pauses than this in it are a rhythm.
_MOST_PAUSES = 3
_SHORTEST_PAUSE_MS = 60

# A codec fills the ends of a gap with noise. Edges are found with all that is this far below the sound taken as equal.
_CODEC_NOISE_DB = 22
_LEAST_STEP_DB, _STEP_SPACING = 8, 8
_LEAST_MARGIN_DB, _MOST_DECAY_DB = 12, 10
# The closures of stop consonants are holes too, and the longer they are the deeper. These figures part them from
# dropouts in read speech. Beyond the first two, neither a margin nor a depth says more.
_FULL_MARGIN_DB, _FULL_DEPTH_DB = 35, 50
_LEAST_SCORE_DB, _SCORE_DB_PER_MS, _LENGTHS_MS = 27, 0.7, (28, 50)
# A lossless file may have been decoded from a lossy one. But few were, so a hole in it must be plainer.
_DOUBT_DB = 6
# A closure may just pass for a dropout. But dropouts come in series, so holes count only if one is this much plainer.
_PLAINEST_OF_SERIES_DB = 6


class Levels:
    """One channel's level in each window. The window at n starts at frame n."""

    def __init__(self, x: Doubles, sample_rate: int) -> None:
        self.frame = round(sample_rate / 1000)  # in samples
        frames = x[: len(x) // self.frame * self.frame].reshape(-1, self.frame)
        sums = frames @ np.ones(self.frame), np.einsum("ij,ij->i", frames, frames)
        window = np.full(_WINDOW, 1 / (_WINDOW * self.frame))
        mean, square = (np.convolve(np.r_[one, 0], window)[_WINDOW - 1 :] for one in sums)
        self._powers = np.maximum(square - mean**2, 0) + _LEAST_POWER
        self._db = 10 * np.log10(self._powers)

    def cuts_loud_sound(self, start: int, end: int) -> bool:
        loudest = self._around(start).max()
        is_loud = self._before(start) > loudest - _LOUD_BEFORE_DB and self._db[end] > loudest - _LOUD_AFTER_DB
        return bool(is_loud) and self.is_above_any_gate(start)

    def below_loudest_db(self, start: int) -> float:
        """How far the sound before a gap is below the loudest nearby."""
        return float(self._around(start).max() - self._before(start))

    def is_above_any_gate(self, start: int) -> bool:
        """Whether the sound before a gap is too loud for a gate to have closed on, or a note to have ended with."""
        around = self._around(start)
        is_silent = around < max(around.max() - _SILENCE_DB, _SILENCE_DBFS)
        if len(around) >= 15:
            # The quietest 50 ms that are 50 ms clear of any silence.
            clear = sliding_window_view(around, 15)[~sliding_window_view(is_silent, 15).any(axis=1), 5:10]
            if self._before(start) > clear.max(axis=1).min(initial=np.inf) + _ABOVE_GATE_DB:
                return True
        lengths = np.diff(np.flatnonzero(np.diff(is_silent, prepend=False, append=False)))[::2]
        is_rhythm = np.count_nonzero(lengths * _WINDOW >= _SHORTEST_PAUSE_MS) > _MOST_PAUSES
        return bool(self._before(start) > around.max() - _NEAR_LOUDEST_DB) and not is_rhythm

    def holes(self, first: int, stop: int, *, is_lossy: bool) -> Iterator[tuple[int, int]]:
        """The dropouts that a lossy codec has blurred, of those that start from `first` up to `stop`."""
        likely = list(self._likely_holes(0 if is_lossy else _DOUBT_DB))
        if any(plainness_db >= _PLAINEST_OF_SERIES_DB for _, _, plainness_db in likely):
            yield from ((start, end) for start, end, _ in likely if first <= start < stop)

    def _likely_holes(self, doubt_db: float) -> Iterator[tuple[int, int, float]]:
        """Each one's start and end, and by how much it is plainer than it need be."""
        if len(self._db) < 8 * _WINDOW:
            return
        falls, rises = self._steps()
        for start in falls.tolist():
            for end in rises[(rises > start + _WINDOW + 1) & (rises <= start + LONGEST_MS)].tolist():
                inside = self._db[start + 1 : end - _WINDOW]
                if inside.max() > self._before(start) - _LEAST_MARGIN_DB:
                    break
                plainness_db = self._plainness_db(start, end, inside) - doubt_db
                if plainness_db >= 0 and not self._was_fading(start) and self.cuts_loud_sound(start, end):
                    yield start, end, plainness_db
                    break

    def _plainness_db(self, start: int, end: int, inside: Doubles) -> float:
        """How far a hole's score is above that of any stop consonant's closure."""
        before = self._before(start)
        after = self._db[end]
        # A codec's noise follows the sound beside it, so each half of the hole is compared with its own side.
        half = len(inside) // 2
        margin = min(before - inside[: half + 1].max(), after - inside[half:].max(), _FULL_MARGIN_DB)
        if margin < _LEAST_MARGIN_DB:
            return -math.inf
        depth = min(min(before, after) - inside.min(), _FULL_DEPTH_DB)
        score = margin + depth + min(before - self._around(start).max(), -_NEAR_LOUDEST_DB) / 2
        length_ms = min(max(end - start, _LENGTHS_MS[0]), _LENGTHS_MS[1])
        return float(score - _LEAST_SCORE_DB - _SCORE_DB_PER_MS * length_ms)

    def _was_fading(self, start: int) -> bool:
        earlier = 10 * np.log10(self._powers[start - 4 * _WINDOW : start - _WINDOW : _WINDOW].mean())
        return bool(self._before(start) <= earlier - _MOST_DECAY_DB)

    def _steps(self) -> tuple[Integers, Integers]:
        """The frames at which the level falls most steeply, and those at which it rises so."""
        before, after = self._powers[:-_WINDOW], self._powers[_WINDOW:]
        noise = _running_max(self._powers, 2 * _WINDOW)[_WINDOW // 2 : -_WINDOW // 2] * 10 ** (-_CODEC_NOISE_DB / 10)
        fall = 10 * np.log10((before + noise) / (after + noise))
        fall[: 3 * _WINDOW] = fall[-_WINDOW:] = 0
        falls, rises = (
            np.flatnonzero((step > _LEAST_STEP_DB) & (step == _running_max(step, _STEP_SPACING))) + _WINDOW
            for step in (fall, -fall)
        )
        return falls, rises

    def _before(self, frame: int) -> float:
        return float(self._db[max(frame - _WINDOW, 0)])

    def _around(self, frame: int) -> Doubles:
        return np.asarray(self._db[max(frame - PAST_MS, 0) : frame + FUTURE_MS : _WINDOW])


def _running_max(values: Doubles, reach: int) -> Doubles:
    """The greatest within `reach` of each."""
    padded = np.pad(values, reach, "edge")
    return np.asarray(sliding_window_view(padded, len(values)).max(axis=0))
