"""Concealment by linear prediction: extrapolation from the past, bridging from both sides, and EM for holes."""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.dsp.linear_prediction import filter_from_reflections
from voxmend.kernels.dsp.pitch import best_lag
from voxmend.kernels.dsp.vectors import mean_power
from voxmend.kernels.jit import Plain
from voxmend.kernels.plc import bridge, em, extrapolation
from voxmend.service.models import side_info
from voxmend.service.stream.history import History
from voxmend.service.stream.playout.methods.band_split import BandSplit
from voxmend.service.stream.playout.methods.method import Method, Segment, example_noise, example_segments
from voxmend.service.stream.playout.methods.mixer import WIDE_RATE

_LOOK_AHEAD_MS = 16
# Above this rate, holes are filled from the same numbers of samples, since oversampled speech is easy to interpolate.
_HIGHEST_ANALYSIS_RATE = 16_000
# Above this rate, gaps are filled at 16 kHz, since the cost of a model grows with the square of the rate.
_HIGHEST_FULL_BAND_RATE = 24_000
# No voice recurs this well after this long. It is a tone or a note, which linear prediction continues exactly.
_STEADY_MATCH, _STEADY_WINDOW_MS, _STEADY_LAGS_MS = 0.99, 16, (22, 38)
_STEADY_POWER_CHANGE = 0.3


class _Schedule(NamedTuple):
    """How EM works through a group."""

    block_ms: int  # at the rate of the analysis
    orders: Integers  # of each fit in turn. With side information, only the last is made.


_NARROW_SCHEDULE = _Schedule(32, np.array([10, 16, 32, 64, 96], np.int64))
# At 48 kHz this gives up 0.3 dB of 34, for a sixth of the cost.
_OVERSAMPLED_SCHEDULE = _Schedule(64, np.array([12, 32], np.int64))


def _warm_up_bridge() -> None:
    Classic(8000).bridge(History(800), 8, 8, example_noise(), 0)


def _warm_up_extrapolation() -> None:
    Classic(8000).run_on(History(800), 0, 8)


def _warm_up_band_split() -> None:
    history = History(4800)
    history.append(np.tile(example_noise(), 6))
    Classic(48_000).bridge(history, 48, 48, example_noise(), 0)
    is_steady(np.ones(800, np.float32), 8000)


def _warm_up_holes() -> None:
    for segment in example_segments():
        Classic(8000).interpolate(segment)


class Classic(Method):
    fills_gaps = True
    warm_ups = ((_warm_up_bridge,), (_warm_up_extrapolation,), (_warm_up_band_split,))
    hole_warm_ups = ((_warm_up_holes,),)

    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self._context = bridge.CONTEXT_MS * sample_rate // 1000
        self._continuation: Plain = ()
        self._bands = BandSplit(sample_rate) if sample_rate > _HIGHEST_FULL_BAND_RATE else None

    def run_on(self, history: History, elapsed: int, count: int) -> Samples:
        if not elapsed:
            self._continuation = self._analyse(history)
        return extrapolation.extrapolate(self._continuation, elapsed, count, self._rate)

    def bridge(self, history: History, count: int, distance: int, future: Samples, age: int) -> Samples:
        future = future[: self._context]
        if not self._bands or is_steady(past := history.last(self._bands.past_length), self._rate):
            return bridge.bridge(history.last(2 * self._context), distance, future, self._rate, bridge.NO_GUESS)[:count]
        sides = self._bands.split(past, distance, future)
        low_past = sides.low_past[-2 * bridge.CONTEXT_MS * WIDE_RATE // 1000 :]
        low = bridge.bridge(low_past, sides.low_distance, sides.low_future, WIDE_RATE, bridge.NO_GUESS)
        return self._bands.join(sides, low, sides.low_future, distance)[:count].clip(-1, 1)

    def interpolate(self, segment: Segment) -> None:
        """Run EM a block at a time, so that the model can change within a long group."""
        rate = min(segment.sample_rate, _HIGHEST_ANALYSIS_RATE)
        block_ms, orders = _OVERSAMPLED_SCHEDULE if self._bands else _NARROW_SCHEDULE
        history, look_ahead, longest = (ms * rate // 1000 for ms in (em.HISTORY_MS, _LOOK_AHEAD_MS, block_ms))
        length = segment.end - segment.start
        block = -(-length // -(-length // longest))
        sent = filter_from_reflections(side_info.reflections(segment.model)) if segment.model else None
        for start in range(segment.start, segment.end, block):
            end = min(start + block, segment.end)
            window = slice(start - history, end + look_ahead)
            x, missing = segment.x[window].copy(), segment.missing[window].copy()
            missing[:history] = False
            if sent is None:
                em.interpolate_em(x, missing, history, em.first_model(x, missing, history), orders, rate)
            else:
                em.interpolate_em(x, missing, history, sent, orders[-1:], rate)
            segment.x[start:end] = x[history : history + end - start]

    def _analyse(self, history: History) -> Plain:
        recent = history.last(extrapolation.HISTORY_MS * self._rate // 1000)
        if not self._bands or is_steady(past := history.last(self._bands.past_length), self._rate):
            return extrapolation.analyse(recent, self._rate, extrapolation.RINGING_ORDER_MS)
        # Only the ringing needs a high order, so the rest is analysed at the full rate.
        silence, *rest = extrapolation.analyse(recent, self._rate, 0)
        sides = self._bands.split(past)
        low_past = sides.low_past[-extrapolation.HISTORY_MS * WIDE_RATE // 1000 :]
        low = extrapolation.analyse(low_past, WIDE_RATE, extrapolation.RINGING_ORDER_MS)[0].astype(np.float32)
        return self._bands.join(sides, low, np.zeros_like(low), len(silence)).astype(np.float64), *rest


def is_steady(past: Samples, sample_rate: int) -> bool:
    """Whether the audio before a gap is a tone or a note."""
    window, shortest, longest = (ms * sample_rate // 1000 for ms in (_STEADY_WINDOW_MS, *_STEADY_LAGS_MS))
    first, last = mean_power(past[window // 2 : window // 2 + window]), mean_power(past[-window:])
    if abs(last - first) >= _STEADY_POWER_CHANGE * last:  # Most speech is ruled out here, at little cost.
        return False
    # Aliasing does not change whether a sound recurs, so a high rate is simply thinned out.
    stride = max(sample_rate // WIDE_RATE, 1)
    x = np.ascontiguousarray(past[::stride])
    window, shortest, longest = window // stride, shortest // stride, longest // stride
    return best_lag(x, len(x) - window, window, shortest, longest, -1)[1] > _STEADY_MATCH
