"""Symmetric positive definite Toeplitz systems, by Levinson's recursion in O(n²)."""

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.jit import kernel
from voxmend.kernels.vectors import add_scaled, dot, lattice_step


@kernel
def solve_toeplitz(first_row: Doubles, right_side: Doubles) -> Doubles:
    size = len(right_side)
    last = size - 1
    # The predictor is also kept reversed, growing leftwards, so that no loop runs backwards.
    forward, backward, x = np.zeros(size), np.zeros(size), np.zeros(size)
    reversed_row = first_row[::-1].copy()
    forward[0] = backward[last] = 1
    error = first_row[0]
    x[0] = right_side[0] / error
    for m in range(1, size):
        lags = reversed_row[last - m : last]
        reflection = -dot(lags, forward) / error
        lattice_step(forward[: m + 1], backward[last - m :], reflection)
        error *= 1 - reflection * reflection
        add_scaled(x[: m + 1], (right_side[m] - dot(lags, x)) / error, backward[last - m :])
    return x
