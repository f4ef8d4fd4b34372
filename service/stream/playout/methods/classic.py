"""Concealment by linear prediction: extrapolation from the past, bridging from both sides, and EM for holes."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.linear_prediction import filter_from_reflections
from voxmend.kernels.jit import Plain
from voxmend.kernels.plc import bridge, em, extrapolation
from voxmend.service.models import side_info
from voxmend.service.stream.history import History
from voxmend.service.stream.playout.methods.method import Method, Segment, example_noise, example_segments

_LOOK_AHEAD_MS, _BLOCK_MS = 16, 32
# Above this rate the same numbers of samples are used: oversampled speech is easy to interpolate, and costs stay even.
_HIGHEST_ANALYSIS_RATE = 16_000
_BACKWARD_ORDERS = np.array([10, 16, 32, 64, 96], np.int64)
_FORWARD_ORDERS = np.array([96], np.int64)


def _warm_up_bridge() -> None:
    Classic(8000).bridge(History(800), 8, 8, example_noise(), 0)


def _warm_up_extrapolation() -> None:
    Classic(8000).run_on(History(800), 0, 8)


def _warm_up_holes() -> None:
    for segment in example_segments():
        Classic(8000).interpolate(segment)


class Classic(Method):
    fills_gaps = True
    warm_ups = ((_warm_up_bridge,), (_warm_up_extrapolation,))
    hole_warm_ups = ((_warm_up_holes,),)

    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self._context = bridge.CONTEXT_MS * sample_rate // 1000
        self._continuation: Plain = ()

    def run_on(self, history: History, elapsed: int, count: int) -> Samples:
        if not elapsed:
            past = history.last(extrapolation.HISTORY_MS * self._rate // 1000)
            self._continuation = extrapolation.analyse(past, self._rate, extrapolation.RINGING_ORDER_MS)
        return extrapolation.extrapolate(self._continuation, elapsed, count, self._rate)

    def bridge(self, history: History, count: int, distance: int, future: Samples, age: int) -> Samples:
        past = history.last(2 * self._context)
        return bridge.bridge(past, distance, future[: self._context], self._rate, bridge.NO_GUESS)[:count]

    def interpolate(self, segment: Segment) -> None:
        """Run EM a block at a time, so that the model can change within a long group."""
        rate = min(segment.sample_rate, _HIGHEST_ANALYSIS_RATE)
        history, look_ahead, longest = (ms * rate // 1000 for ms in (em.HISTORY_MS, _LOOK_AHEAD_MS, _BLOCK_MS))
        length = segment.end - segment.start
        block = -(-length // -(-length // longest))
        sent = filter_from_reflections(side_info.reflections(segment.model)) if segment.model else None
        for start in range(segment.start, segment.end, block):
            end = min(start + block, segment.end)
            window = slice(start - history, end + look_ahead)
            x, missing = segment.x[window].copy(), segment.missing[window].copy()
            missing[:history] = False
            if sent is None:
                em.interpolate_em(x, missing, history, em.first_model(x, missing, history), _BACKWARD_ORDERS, rate)
            else:
                em.interpolate_em(x, missing, history, sent, _FORWARD_ORDERS, rate)
            segment.x[start:end] = x[history : history + end - start]
