"""Resonances from linear prediction below several ceilings, since the right one for the speaker is not known."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.dsp.linear_prediction import raise_order
from voxmend.kernels.dsp.polynomial_roots import DEGREE, POLYNOMIALS, find_roots
from voxmend.kernels.dsp.vectors import TINY, dot
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place, kernel
from voxmend.kernels.quick_math import quick_log

CEILINGS = POLYNOMIALS
MOST_RESONANCES = DEGREE // 2

_NOISE_FLOOR = 1e-6
_LOWEST_HZ = 90
_LEAST_RADIUS = 0.5
_SHARP_BANDWIDTH_HZ = 300
_new_rows, _new_errors = on_stack(np.float64, CEILINGS, DEGREE + 1), on_stack(np.float64, CEILINGS)
_new_filters = on_stack(np.float32, DEGREE + 1, CEILINGS)


class Ceilings(NamedTuple):
    hertz: Doubles
    orders: Integers
    bands: Integers  # the index into `cosines`, which is shared by ceilings that differ only in their order
    cosines: Samples  # (band, lag, bin): from a spectrum to the autocorrelation of its part below the ceiling


class Resonances(NamedTuple):
    """The resonances found, with a row for each ceiling, in rising frequency."""

    counts: Integers
    log_hz: Doubles
    bandwidth_hz: Doubles
    weight: Doubles  # near 1 for a sharp resonance, near 0 for a broad one


def new_resonances() -> Resonances:
    return Resonances(np.zeros(CEILINGS, np.int64), *np.zeros((3, CEILINGS, MOST_RESONANCES)))


@in_place
def _fit(power: Samples, ceilings: Ceilings, filters: Samples) -> None:
    """Levinson's recursion, which fills a column of `filters` for each ceiling.

    Each step must wait for the one before it, so the ceilings take turns, and their waits overlap.
    """
    r, a, errors = _new_rows(), _new_rows(), _new_errors()
    for band in range(len(ceilings.cosines)):
        for lag in range(DEGREE + 1):
            r[band, lag] = dot(ceilings.cosines[band, lag], power)
    a.fill(0)
    for ceiling in range(CEILINGS):
        a[ceiling, 0], errors[ceiling] = 1, r[ceilings.bands[ceiling], 0] * (1 + _NOISE_FLOOR) + TINY
    for m in range(1, DEGREE + 1):
        for ceiling in range(CEILINGS):
            own, reflection = r[ceilings.bands[ceiling]], 0.0
            for i in range(m):
                reflection -= a[ceiling, i] * own[np.uint64(m - i)]
            reflection /= errors[ceiling]
            if m <= ceilings.orders[ceiling] and abs(reflection) < 1:
                raise_order(a[ceiling], m, reflection)
                errors[ceiling] *= 1 - reflection * reflection
            else:
                errors[ceiling] = math.inf  # That ends its recursion.
    for ceiling in range(CEILINGS):
        for lag in range(DEGREE + 1):
            filters[lag, ceiling] = a[ceiling, lag]


@kernel
def find_resonances(power: Samples, ceilings: Ceilings, found: Resonances) -> None:
    filters = _new_filters()
    _fit(power, ceilings, filters)
    re, im = find_roots(filters)
    counts, log_hz, bandwidth_hz, weight = found
    for ceiling in range(CEILINGS):
        top_hz, count = ceilings.hertz[ceiling], 0
        for root in range(DEGREE):
            x, y = re[root, ceiling], im[root, ceiling]
            if not (y > 0 and _LEAST_RADIUS**2 < x * x + y * y < 1.01) or count == MOST_RESONANCES:
                continue
            hertz = math.acos(x / math.sqrt(x * x + y * y)) * top_hz / math.pi
            if not _LOWEST_HZ < hertz < top_hz - _LOWEST_HZ:
                continue
            slot, position = count, quick_log(hertz)
            while slot and log_hz[ceiling, slot - 1] > position:
                log_hz[ceiling, slot] = log_hz[ceiling, slot - 1]
                bandwidth_hz[ceiling, slot] = bandwidth_hz[ceiling, slot - 1]
                slot -= 1
            log_hz[ceiling, slot] = position
            bandwidth_hz[ceiling, slot] = abs(quick_log(x * x + y * y)) * top_hz / math.pi
            count += 1
        counts[ceiling] = count
        for slot in range(count):
            weight[ceiling, slot] = 1 / (1 + (bandwidth_hz[ceiling, slot] / _SHARP_BANDWIDTH_HZ) ** 2)
