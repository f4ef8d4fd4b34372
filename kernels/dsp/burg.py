"""Burg's method with a weight for each error. It resolves harmonics from short records, and is always stable."""

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.lanes import WIDTH, aligned_zeros
from voxmend.kernels.dsp.vectors import TINY, dot
from voxmend.kernels.jit import kernel

# As a share of the signal's energy. Without it, a pure tone leaves only rounding error to fit.
_NOISE_FLOOR = 1e-7


@kernel
def _next_stage(forward: Samples, backward: Samples, weights: Samples, reflection: float) -> tuple[float, float]:
    """Pass both errors through one lattice stage, pair them up a sample further apart, and sum for the next stage.

    It is one pass, since memory traffic limits the speed. The energy is summed afresh, as its usual recursion drifts.
    """
    k = np.float32(reflection)
    cross = energy = np.float32(0)
    for n in range(len(weights)):
        f, b = forward[n + 1] + k * backward[n + 1], backward[n] + k * forward[n]
        forward[n], backward[n] = f, b
        cross += weights[n] * f * b
        energy += weights[n] * (f * f + b * b)
    return float(cross), float(energy)


@kernel
def _raise_order(a: Doubles, reversed_a: Doubles, reflection: float) -> None:
    """Levinson's step. With a reversed copy of the filter, the loop runs forwards and vectorises."""
    for n in range(len(reversed_a)):
        a[n], reversed_a[n] = a[n] + reflection * reversed_a[n], reversed_a[n] + reflection * a[n]


@kernel
def burg(x: Samples, weights: Samples, order: int) -> Doubles:
    """The whitening filter. Each error takes the weight of the middle one of the samples that it spans."""
    size = len(x)
    forward, backward = aligned_zeros(size + WIDTH, np.float32), aligned_zeros(size + WIDTH, np.float32)
    padded_weights = np.zeros(size + WIDTH, np.float32)
    for n in range(size):
        forward[n] = backward[n] = x[n]
        padded_weights[n] = weights[n]
    floor = _NOISE_FLOOR * dot(x, x) + TINY

    a, reversed_a = np.zeros(order + 1), np.zeros(order + 1)
    a[0], reversed_a[order], reflection = 1, 1, 0.0
    for m in range(1, order + 1):
        padded_weights[m // 2 + size - m] = 0  # One error fewer at each order.
        # The loop runs over whole vectors, since a scalar tail would cost as much as all the rest.
        length = (size - m + WIDTH - 1) // WIDTH * WIDTH
        cross, energy = _next_stage(forward, backward, padded_weights[m // 2 : m // 2 + length], reflection)
        reflection = -2 * cross / (energy + floor)
        _raise_order(a, reversed_a[order - m :], reflection)
    return a
