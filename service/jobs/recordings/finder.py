"""Finding the dropouts in one channel of a recording: runs of one value, and holes that a lossy codec has blurred."""

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.service.jobs.recordings.levels import LONGEST_MS, Levels
from voxmend.service.stream import checks
from voxmend.service.stream.playout.keys.detection import key_before

# A run up to the second of these is a dropout in any sound. A longer one may be a pause, so it must cut loud sound.
_SHORTEST_MS, _LONGEST_BRIEF_MS = 2.5, 120
_KEY_PAST_MS, _TONE_MS, _EDGE_MS = 64, 40, 1.5
# Low sounds, and clipped ones, have flat stretches too. A flat top is as high as anything within _NEARBY_MS.
_SHORTEST_CONSTANT_MS, _NEARBY_MS = 5, 15
# Faint sound rounds to zero by itself, so beside a dropout it must be this many steps, and more beside a short one.
_LEAST_EDGE_STEPS, _SURE_MS = 1.5, 10
# A-law has no zero, and its silence is the level next to it.
_STEPS = {"PCM_S8": 2**-7, "PCM_U8": 2**-7, "ULAW": 2**-12, "ALAW": 2**-11}
_SILENCE = {"ALAW": 2**-12}
_SILENCES_TO_SHOW_GATE = 3
# Silences are losses if this share follow sound so near the loudest, or the last share follow sound above any gate.
_LOUD_SHARE, _LOUD_DB, _ABOVE_GATE_SHARE = 0.34, 13, 0.15
# A blurred hole's fill also replaces this much on each side, which the codec has smeared.
_SMEAR_MS = 2
# A run within a hole is the dropout itself if the sound right beside it has this share of the hole's sides' level.
_SHARP_SHARE = 0.05
# A signalling tone has this share of its power within a few bins of three frequencies.
_TONE_SHARE, _MOST_TONES, _TONE_BINS = 0.999, 3, 3

Span = tuple[int, int]


class DropoutFinder:
    """`subtype` is the kind of sample that the recording had, by libsndfile's name."""

    def __init__(self, sample_rate: int, subtype: str) -> None:
        self._rate = sample_rate
        self._is_lossy = subtype == "FLOAT"  # as lossy codecs decode
        self._step = _STEPS.get(subtype, 2**-15)
        self._silence = _SILENCE.get(subtype, 0.0)

    def find(self, x: Doubles, first: int, stop: int) -> list[Span]:
        """The dropouts that start from `first` up to `stop`, in order. The rest of `x` helps to judge them."""
        levels = Levels(x, self._rate)
        frame, smear = levels.frame, self._samples(_SMEAR_MS)
        values = np.where(np.abs(x) <= self._silence, 0, x) if self._silence else x  # A-law's two zeros are one.
        runs = self._runs(values)
        longest_brief = self._samples(_LONGEST_BRIEF_MS)
        is_gated = self._is_gated(levels, [run for run in runs if run[0] and not values[run[0]]])
        holes = [
            (start * frame - smear, end * frame + smear)
            for start, end in levels.holes(
                -(-(first + smear) // frame), -(-(stop + smear) // frame), is_lossy=self._is_lossy
            )
            if self._is_blurred(x, start * frame, end * frame, runs)
        ]
        found = []
        for start, end in runs:
            if not max(first, 1) <= start < stop or end == len(x) or end - start > self._samples(LONGEST_MS):
                continue
            if any(start < hole[1] and hole[0] < end for hole in holes) or not self._is_abrupt(x, values, start, end):
                continue
            if end - start > longest_brief:
                fits = levels.cuts_loud_sound(start // frame, end // frame) and not self._is_in_tone(x, start, end)
            else:
                fits = not is_gated or levels.is_above_any_gate(start // frame)
            if fits and not self._is_pause_of_keys(x, start, end):
                found.append((start, end))
        apart: list[Span] = []
        for span in sorted(found + holes):
            apart += [span] * (not apart or span[0] >= apart[-1][1])
        return apart

    def _is_gated(self, levels: Levels, silences: list[Span]) -> bool:
        """Whether there is a long silence or several short ones, and few of them cut sound as losses would."""
        longest = max((end - start for start, end in silences), default=0)
        if longest <= self._samples(_LONGEST_BRIEF_MS) and len(silences) < _SILENCES_TO_SHOW_GATE:
            return False
        starts = [start // levels.frame for start, _ in silences]
        if sum(levels.below_loudest_db(start) < _LOUD_DB for start in starts) >= _LOUD_SHARE * len(starts):
            return False
        return sum(map(levels.is_above_any_gate, starts)) < _ABOVE_GATE_SHARE * len(starts)

    def _runs(self, values: Doubles) -> list[Span]:
        """Of one value, and long enough to be dropouts."""
        edges = np.flatnonzero(np.diff(values[1:] == values[:-1], prepend=False, append=False))
        starts, ends = edges[::2], edges[1::2] + 1
        fits = (ends - starts) * 1000 / self._rate >= np.where(values[starts] == 0, _SHORTEST_MS, _SHORTEST_CONSTANT_MS)
        return list(zip(starts[fits].tolist(), ends[fits].tolist(), strict=True))

    def _is_abrupt(self, x: Doubles, values: Doubles, start: int, end: int) -> bool:
        """Whether sound stops at a run and starts after it, and it is no part of that sound."""
        sides = self._sides(x, start, end, _EDGE_MS)
        level = min(np.sqrt(np.mean((side - values[start]) ** 2)) for side in sides)
        if level < _LEAST_EDGE_STEPS * self._step * max(_SURE_MS * self._rate / 1000 / (end - start), 1) ** 2:
            return False
        # Beside a square wave's level, or a pause between two dropouts, lies another flat stretch.
        is_a_step = any(np.ptp(side) == 0 and abs(side[0]) > abs(x[start]) / 2 for side in sides)
        return not is_a_step and not (values[start] and self._is_flat_top(x, start, end))

    def _is_blurred(self, x: Doubles, start: int, end: int, runs: list[Span]) -> bool:
        """Whether a hole is a dropout that no run shows exactly."""
        least = _SHARP_SHARE * min(side.std() for side in self._sides(x, start, end, _SURE_MS))
        inside = (run for run in runs if 0 < run[0] < end and start < run[1] < len(x))
        if any(side.std() > least for run in inside for side in self._sides(x, *run, _EDGE_MS)):
            return False
        smear = self._samples(_SMEAR_MS)
        return not self._is_in_tone(x, start - smear, end + smear) and not self._is_pause_of_keys(x, start, end)

    def _is_in_tone(self, x: Doubles, start: int, end: int) -> bool:
        """Whether a gap follows a tone, as the pauses of a busy tone or a beep do."""
        past = self._sides(x, start, end, _TONE_MS)[0]
        powers = np.abs(np.fft.rfft((past - past.mean()) * np.hanning(len(past)))) ** 2
        total = powers.sum()
        for _ in range(_MOST_TONES):
            peak = int(powers.argmax())
            powers[max(peak - _TONE_BINS, 0) : peak + _TONE_BINS + 1] = 0
        return bool(powers.sum() < (1 - _TONE_SHARE) * total)

    def _is_pause_of_keys(self, x: Doubles, start: int, end: int) -> bool:
        """Whether an in-band key ends or starts at a run. A dropout within one press leaves its phases unbroken."""
        past = checks.samples(self._sides(x, start, end, _KEY_PAST_MS)[0])
        future = checks.samples(self._sides(x, start, end, _TONE_MS)[1])
        if key := key_before(past, self._rate):
            return not key.goes_on_in(future, end - start, self._rate)
        return key_before(future[::-1].copy(), self._rate) is not None

    def _is_flat_top(self, x: Doubles, start: int, end: int) -> bool:
        """Whether a run is clipping, in which case the sound nearby just reaches it."""
        value = x[start]
        around = np.concatenate(self._sides(x, start, end, _NEARBY_MS))
        is_top = (around / value).max() <= 1
        is_approached = max(abs(x[start - 1] / value - 1), abs(x[end] / value - 1)) < 0.25 and abs(value) > 0.05
        return bool(is_top and (is_approached or (np.abs(np.abs(around / value) - 1) < 0.001).any()))

    def _sides(self, x: Doubles, start: int, end: int, duration_ms: float) -> tuple[Doubles, Doubles]:
        count = self._samples(duration_ms)
        return x[max(start - count, 0) : start], x[end : end + count]

    def _samples(self, duration_ms: float) -> int:
        return int(duration_ms * self._rate / 1000 + 0.5)
