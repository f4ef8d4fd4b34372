"""Chen and Chen's methods for the holes in an interleave group. As in their paper, whole gaps are left as zeros."""

from collections.abc import Callable

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.dsp.linear_prediction import (
    autocorrelate,
    filter_from_reflections,
    levinson,
    model_autocorrelation,
)
from voxmend.kernels.dsp.vectors import TINY, mean_power
from voxmend.kernels.plc.kalman import reconstruct
from voxmend.kernels.plc.linear import interpolate_linear
from voxmend.kernels.plc.wiener import interpolate_wiener
from voxmend.service.models import side_info
from voxmend.service.stream.playout.methods.method import Method, Segment, example_segments

# The paper's Wiener order. Its Kalman order was 4, to save time.
_KALMAN_ORDER, _WIENER_ORDER = 8, 6
_KALMAN_LAG_BLOCKS = 2
# The paper's ε, as a share of the power of the samples before the segment.
_INITIAL_ERROR = 1e-4
_NOISE_FLOOR = 1e-9


class HolesOnly(Method):
    def __init__(self, interpolator: Callable[[Segment], None], sample_rate: int) -> None:
        self._interpolator = interpolator
        self.hole_warm_ups = ((_warm_up, interpolator),)

    def interpolate(self, segment: Segment) -> None:
        self._interpolator(segment)


def _warm_up(interpolator: Callable[[Segment], None]) -> None:
    for segment in example_segments():
        interpolator(segment)


def kalman(segment: Segment) -> None:
    """The multirate Kalman reconstruction filter: the paper's steps 2 and 3."""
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


def wiener(segment: Segment) -> None:
    r = _autocorrelation(segment, _WIENER_ORDER * segment.interleave)
    interpolate_wiener(segment.x[: segment.end], segment.missing, segment.start, r, segment.interleave, _WIENER_ORDER)


def jayant(segment: Segment) -> None:
    """One neighbour on each side. For odd-even interleaving both weigh R(1) / (1 + R(2)), which is (13)."""
    r = _autocorrelation(segment, segment.interleave)
    interpolate_wiener(segment.x[: segment.end], segment.missing, segment.start, r, segment.interleave, 2)


def linear(segment: Segment) -> None:
    interpolate_linear(segment.x[: segment.end], segment.missing)


def zero(segment: Segment) -> None:
    """Leave the holes, which are zero already."""


def _autocorrelation(segment: Segment, max_lag: int) -> Doubles:
    """The autocorrelation: from the sender's model, or by step 1 from the better of this group and the last."""
    if segment.model:
        return model_autocorrelation(side_info.reflections(segment.model), max_lag)
    if segment.follows_fuller_group:
        chosen = segment.x[max(0, 2 * segment.start - segment.end) : segment.start]
    else:
        linear(segment)
        chosen = segment.x[segment.start : segment.end]
    return autocorrelate(chosen, max_lag) / len(chosen)
