"""Burg's method with a weight for each error. It resolves harmonics from short records, and is always stable."""

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.jit import kernel
from voxmend.kernels.linear_prediction import raise_order
from voxmend.kernels.vectors import TINY, lattice_step

# As a share of the signal's energy. Without it, a pure tone leaves only rounding error to fit.
_NOISE_FLOOR = 1e-7
# Loops run over whole vectors of this many samples; a scalar tail would cost as much as all the rest.
_LANES = 16


@kernel
def _weighted_sums(forward: Samples, backward: Samples, weights: Samples) -> tuple[float, float]:
    cross = energy = np.float32(0)
    for n in range(len(forward)):
        cross += weights[n] * forward[n] * backward[n]
        energy += weights[n] * (forward[n] * forward[n] + backward[n] * backward[n])
    return float(cross), float(energy)


@kernel
def burg(x: Samples, weights: Samples, order: int) -> Doubles:
    """The whitening filter. Each error takes the weight of the middle one of the samples that it spans."""
    size = len(x)
    forward, backward = np.zeros(size + _LANES, np.float32), np.zeros(size + _LANES, np.float32)
    padded_weights = np.zeros(size + _LANES, np.float32)
    for n in range(size):
        forward[n] = backward[n] = x[n]
        padded_weights[n] = weights[n]
    floor = _NOISE_FLOOR * _weighted_sums(x, x, weights)[1] + TINY

    a = np.zeros(order + 1)
    a[0] = 1
    for m in range(1, order + 1):
        padded_weights[m // 2 + size - m] = 0  # One error fewer at each order.
        length = (size - m + _LANES - 1) // _LANES * _LANES
        errors = forward[m : m + length]
        # The energy is summed afresh: the usual recursion for it drifts negative.
        cross, energy = _weighted_sums(errors, backward, padded_weights[m // 2 :])
        reflection = -2 * cross / (energy + floor)
        lattice_step(errors, backward, reflection)
        raise_order(a, m, reflection)
    return a
