"""The methods that fill the holes in an interleave group which arrived in part."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from voxmend.kernels import em
from voxmend.kernels.arrays import Doubles, Flags
from voxmend.kernels.kalman import reconstruct
from voxmend.kernels.linear import interpolate_linear
from voxmend.kernels.linear_prediction import autocorrelate, filter_from_reflections, levinson, model_autocorrelation
from voxmend.kernels.vectors import TINY, mean_power
from voxmend.kernels.wiener import interpolate_jayant, interpolate_wiener
from voxmend.service.models import side_info

LOOK_AHEAD_MS = 16

# The paper's Wiener order. Its Kalman order was 4, to save time.
_KALMAN_ORDER, _WIENER_ORDER = 8, 6
_KALMAN_LAG_BLOCKS = 2
# The paper's ε, as a share of the power of the samples before the segment.
_INITIAL_ERROR = 1e-4
_NOISE_FLOOR = 1e-9

_BLOCK_MS = 32
# Above this rate the same numbers of samples are used: oversampled speech is easy to interpolate, and costs stay even.
_HIGHEST_ANALYSIS_RATE = 16_000
_BACKWARD_ORDERS = np.array([10, 16, 32, 64, 96], np.int64)
_FORWARD_ORDERS = np.array([96], np.int64)


class Segment(NamedTuple):
    """A group in its surroundings. A method fills x[start:end] in place."""

    x: Doubles  # the output so far, the group, and any look-ahead; zero where missing
    missing: Flags
    start: int
    end: int
    interleave: int
    model: bytes
    follows_fuller_group: bool  # M(j − 1) > M(j)
    sample_rate: int


def _auto(segment: Segment) -> None:
    """EM, a block at a time, so that the model can change within a long group."""
    rate = min(segment.sample_rate, _HIGHEST_ANALYSIS_RATE)
    history, look_ahead, longest = (ms * rate // 1000 for ms in (em.HISTORY_MS, LOOK_AHEAD_MS, _BLOCK_MS))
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


def _kalman(segment: Segment) -> None:
    """Steps 2 and 3."""
    x, missing, start = segment.x[: segment.end], segment.missing, segment.start
    if segment.model:
        reflections = side_info.reflections(segment.model)
        a = filter_from_reflections(reflections)
        q = float(np.prod(1 - reflections**2)) * mean_power(x[start:][~missing[start : segment.end]])
    else:
        a, _, q = levinson(_autocorrelation(segment, _KALMAN_ORDER), _NOISE_FLOOR)
    lag = _KALMAN_LAG_BLOCKS * segment.interleave
    epsilon = _INITIAL_ERROR * mean_power(x[start - lag - segment.interleave : start])
    # Only the ratio of the two variances matters. Bounding it keeps the filter precise when speech starts or stops.
    reconstruct(x, missing, start, a, 1.0, min(epsilon / (q + TINY), 1e6), segment.interleave, lag)


def _wiener(segment: Segment) -> None:
    r = _autocorrelation(segment, _WIENER_ORDER * segment.interleave)
    interpolate_wiener(segment.x[: segment.end], segment.missing, segment.start, r, segment.interleave, _WIENER_ORDER)


def _jayant(segment: Segment) -> None:
    r = _autocorrelation(segment, segment.interleave)
    interpolate_jayant(segment.x[: segment.end], segment.missing, segment.start, r, segment.interleave)


def _linear(segment: Segment) -> None:
    interpolate_linear(segment.x[: segment.end], segment.missing)


def _zero(segment: Segment) -> None:
    """The holes are zero already."""


def _autocorrelation(segment: Segment, max_lag: int) -> Doubles:
    """From the sender's model if it came; otherwise by step 1, from the better of this segment and the one before."""
    if segment.model:
        return model_autocorrelation(side_info.reflections(segment.model), max_lag)
    if segment.follows_fuller_group:
        chosen = segment.x[max(0, 2 * segment.start - segment.end) : segment.start]
    else:
        _linear(segment)
        chosen = segment.x[segment.start : segment.end]
    return autocorrelate(chosen, max_lag) / len(chosen)


INTERPOLATORS: dict[str, Callable[[Segment], None]] = {
    "auto": _auto,
    "kalman": _kalman,
    "wiener": _wiener,
    "jayant": _jayant,
    "linear": _linear,
    "zero": _zero,
}
