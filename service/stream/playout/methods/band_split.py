"""Concealment at any sample rate. A method fills the band below 8 kHz, and the rest is carried along."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.pitch import best_lag
from voxmend.kernels.dsp.resampling import resample
from voxmend.kernels.dsp.vectors import TINY, mean_power
from voxmend.kernels.plc.background import predict
from voxmend.service.models.resampling_filters import polyphase_filters
from voxmend.service.stream.playout.methods.mixer import MADE_MS, NO_FUTURE, PAST_MS, WIDE_RATE, Mixer

# The filters reach into the gap, where linear prediction stands in for the audio. So they must be short.
_REACH_MS = 1
_REACH = _REACH_MS * WIDE_RATE // 1000
_PREDICTOR_ORDER, _PREDICTOR_WINDOW_MS = 24, 8
# The high band repeats its last few milliseconds. A shorter loop would buzz.
_HIGH_BAND_MS, _SHORTEST_LOOP_SHARE, _MATCH_SHARE = 12, 0.6, 0.1


class Sides(NamedTuple):
    """The audio on each side of a gap. The low band is at 16 kHz, and the high band at the stream's rate."""

    distance: int  # to the future, or 0 if that is not known
    low_distance: int
    low_past: Samples
    high_past: Samples
    low_future: Samples
    high_future: Samples  # backwards


class BandSplit:
    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self._down = polyphase_filters(sample_rate, WIDE_RATE, _REACH_MS)
        self._up = polyphase_filters(WIDE_RATE, sample_rate, _REACH_MS)
        self.past_length = self._samples(PAST_MS + 2 * _REACH_MS)
        self._overrun = self._samples(2 * _REACH_MS) + 4

    def split(self, past: Samples, distance: int = 0, future: Samples = NO_FUTURE) -> Sides:
        low_future = high_future = NO_FUTURE
        if len(future):
            # Seen backwards from its first sample, the future is a past.
            backwards = np.concatenate((np.zeros(self._overrun, np.float32), future[::-1]))
            low_future, high_future = self._split(backwards, len(future) * WIDE_RATE // self._rate, ends_on_last=True)
        low_distance = math.ceil(distance * WIDE_RATE / self._rate)
        low_past, high_past = self._split(past, PAST_MS * WIDE_RATE // 1000)
        return Sides(distance, low_distance, low_past, high_past, low_future[::-1].copy(), high_future)

    def join(self, sides: Sides, low: Samples, after: Samples, count: int) -> Samples:
        """The gap's first `count` samples, given its `low` band and what comes `after` that."""
        distance = sides.distance
        line = np.concatenate((sides.low_past[1 - _REACH :], low, after[: 2 * _REACH]))
        # A gap that is not a whole number of samples at 16 kHz is stretched a little, so that both ends join.
        step, unit = (sides.low_distance, distance) if distance == count else (WIDE_RATE, self._rate)
        fill = resample(line, self._up, 0, step, unit)[:count]

        high, surroundings = _loop(sides.high_past, count), _brightness(sides.low_past[-len(low) :])
        if len(sides.low_future):
            share = (np.arange(count, dtype=np.float32) + 0.5) / distance
            high = np.sqrt(1 - share) * high + np.sqrt(share) * _loop(sides.high_future, distance)[::-1][:count]
            surroundings = (surroundings + _brightness(sides.low_future)) / 2
        return fill + min(math.sqrt(_brightness(low) / surroundings), 1) * high

    def _split(self, x: Samples, low_count: int, *, ends_on_last: bool = False) -> tuple[Samples, Samples]:
        """The last `low_count` samples of the low band, at 16 kHz, and the end of the high band, at the full rate.

        The low band's next sample falls where that of `x` would, or else its last sample falls on the last of `x`.
        """
        rate, recent = self._rate, x[-self._samples(_PREDICTOR_WINDOW_MS) :]
        extended = np.concatenate((x, predict(recent, _PREDICTOR_ORDER, self._overrun)))
        # Times are in 1 / (rate · 16000) of a second, in which the samples of both rates are whole numbers.
        low_start = (len(x) - ends_on_last) * WIDE_RATE - (low_count - ends_on_last) * rate
        first_tap = low_start - (self._down.shape[1] // 2 - 1) * WIDE_RATE
        low = resample(extended, self._down, first_tap, rate, WIDE_RATE)

        high_count = min(self._samples(_HIGH_BAND_MS), (low_count - _REACH - 1) * rate // WIDE_RATE)
        first_tap = (len(x) - high_count) * WIDE_RATE - low_start - (_REACH - 1) * rate
        restored = resample(low, self._up, first_tap, WIDE_RATE, rate)
        return low[:low_count], x[-high_count:] - restored[:high_count]

    def _samples(self, duration_ms: int) -> int:
        return duration_ms * self._rate // 1000


class BandSplitMixer:
    """A Mixer's `step` at another rate."""

    def __init__(self, mixer: Mixer, sample_rate: int) -> None:
        self._mixer, self._rate = mixer, sample_rate
        self._bands = BandSplit(sample_rate)
        self.past_length = self._bands.past_length

    def step(self, past: Samples, age: int, distance: int = 0, future: Samples = NO_FUTURE) -> Samples:
        sides = self._bands.split(past, distance, future)
        low = self._mixer.step(sides.low_past, age * WIDE_RATE // self._rate, sides.low_distance, sides.low_future)
        made = MADE_MS * self._rate // 1000
        count = min(made, distance) if len(future) else made
        return self._bands.join(sides, low, self._mixer.first_candidate[len(low) :], count)


def _brightness(low: Samples) -> float:
    """The power of the low band's upper part, which the high band's level follows."""
    return mean_power(low[1:] - low[:-1]) + TINY


def _loop(high: Samples, count: int) -> Samples:
    """Continue by repeating the end, from where it joins best, so that a tone keeps its phase."""
    window = max(int(_MATCH_SHARE * len(high)), 1)
    start = len(high) - window
    lag = best_lag(high, start, window, int(_SHORTEST_LOOP_SHARE * len(high)), start, -1)[0]
    return np.resize(high[-lag:], count)
