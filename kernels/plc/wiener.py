"""Wiener interpolation for any pattern of arrivals (Chen–Chen, appendix A). Jayant's is its order 2."""

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags, Integers
from voxmend.kernels.dsp.banded import cholesky, solve
from voxmend.kernels.jit import kernel

# Keeps the Wiener–Hopf equations solvable for tones and DC.
_NOISE_FLOOR = 1e-9


@kernel
def _nearest_arrivals(missing: Flags, start: int, k: int, interleave: int, order: int) -> Integers:
    """Offsets from k of the `order` nearest samples that arrive, half on each side (22)."""
    offsets = np.empty(order, np.int64)
    for step, slot in ((-1, order // 2 - 1), (1, order // 2)):
        offset = 0
        while 0 <= slot < order:
            offset += step
            if not missing[start + (k - start + offset) % interleave]:
                offsets[slot] = offset
                slot += step
    return offsets


@kernel
def _wiener_hopf(r: Doubles, offsets: Integers) -> Doubles:
    """Solve Rh = r (25) for the taps at these offsets."""
    size = len(offsets)
    matrix, taps = np.zeros((size, size)), np.empty(size)
    for i in range(size):
        taps[i] = r[abs(offsets[i])]
        for j in range(i, size):
            matrix[i, j - i] = r[offsets[j] - offsets[i]]
        matrix[i, 0] *= 1 + _NOISE_FLOOR
    cholesky(matrix)
    solve(matrix, taps)
    return taps


@kernel
def interpolate_wiener(x: Doubles, missing: Flags, start: int, r: Doubles, interleave: int, order: int) -> None:
    """Estimate the missing samples of x[start:] in place. They recur every `interleave` samples, and some arrived.

    The autocorrelation `r` and the samples before `start` must reach order × interleave lags. At the segment's end,
    the filter is designed again for the taps that are left.
    """
    for first in range(start, start + interleave):
        if not missing[first]:
            continue
        offsets = _nearest_arrivals(missing, start, first, interleave, order)
        taps = _wiener_hopf(r, offsets)
        for k in range(first, len(x), interleave):
            while k + offsets[-1] >= len(x):
                offsets = offsets[:-1]
                taps = _wiener_hopf(r, offsets)
            x[k] = 0
            for i in range(len(offsets)):
                x[k] += taps[i] * x[k + offsets[i]]
