"""Resonances from linear prediction below several ceilings, since the right one for the speaker is not known."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.dsp.linear_prediction import raise_order
from voxmend.kernels.dsp.polynomial_roots import DEGREE, POLYNOMIALS, find_roots
from voxmend.kernels.dsp.vectors import TINY, dot
from voxmend.kernels.jit import kernel

CEILINGS = POLYNOMIALS
MOST_RESONANCES = DEGREE // 2

_NOISE_FLOOR = 1e-6
_LOWEST_HZ = 90
_LEAST_RADIUS = 0.5
_SHARP_BANDWIDTH_HZ = 300


class Ceilings(NamedTuple):
    hertz: Doubles
    orders: Integers
    cosines: Samples  # (ceiling, lag, bin): from a spectrum to the autocorrelation of its part below the ceiling


class Resonances(NamedTuple):
    """The resonances found, with a row for each ceiling, in rising frequency."""

    counts: Integers
    log_hz: Doubles
    bandwidth_hz: Doubles
    weight: Doubles  # near 1 for a sharp resonance, near 0 for a broad one


def new_resonances() -> Resonances:
    return Resonances(np.zeros(CEILINGS, np.int64), *np.zeros((3, CEILINGS, MOST_RESONANCES)))


@kernel
def _fit(power: Samples, ceilings: Ceilings) -> Samples:
    """Levinson's recursion for each ceiling. The filters are the columns of the result.

    `linear_prediction.levinson` would allocate for each, which costs as much as the recursion.
    """
    filters, r, a = np.zeros((DEGREE + 1, CEILINGS), np.float32), np.empty(DEGREE + 1), np.empty(DEGREE + 1)
    for ceiling in range(CEILINGS):
        for lag in range(DEGREE + 1):
            r[lag], a[lag] = dot(ceilings.cosines[ceiling, lag], power), lag == 0
        error = r[0] * (1 + _NOISE_FLOOR) + TINY
        for m in range(1, ceilings.orders[ceiling] + 1):
            reflection = 0.0
            for i in range(m):
                reflection -= a[i] * r[m - i] / error
            if not abs(reflection) < 1:
                break
            raise_order(a, m, reflection)
            error *= 1 - reflection * reflection
        for lag in range(DEGREE + 1):
            filters[lag, ceiling] = a[lag]
    return filters


@kernel
def find_resonances(power: Samples, ceilings: Ceilings, found: Resonances) -> None:
    re, im = find_roots(_fit(power, ceilings))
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
            slot, position = count, math.log(hertz)
            while slot and log_hz[ceiling, slot - 1] > position:
                log_hz[ceiling, slot] = log_hz[ceiling, slot - 1]
                bandwidth_hz[ceiling, slot] = bandwidth_hz[ceiling, slot - 1]
                slot -= 1
            log_hz[ceiling, slot] = position
            bandwidth_hz[ceiling, slot] = abs(math.log(x * x + y * y)) * top_hz / math.pi
            count += 1
        counts[ceiling] = count
        for slot in range(count):
            weight[ceiling, slot] = 1 / (1 + (bandwidth_hz[ceiling, slot] / _SHARP_BANDWIDTH_HZ) ** 2)
