"""One power spectrum by Pease's FFT, whose stages all have the same shape and so all vectorise."""

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH, Lanes, interleave, load, store
from voxmend.kernels.jit import in_place


def hann_window(length: int, size: int) -> Samples:
    """A window that is scaled so that the bins of a transform of `size` points sum to the frame's mean power."""
    hann = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return np.asarray(hann * np.sqrt(2 / (size * np.sum(hann**2))), np.float32)


def new_tables(size: int) -> tuple[Samples, Samples, NDArray[np.uint16]]:
    """For a power of two: the cosines and sines of each stage, and the place at which each bin ends up."""
    stages = size.bit_length() - 1
    angles = np.array([-2 * np.pi * (np.arange(size // 2) >> stage << stage) / size for stage in range(stages)])
    cosines, sines = (function(angles).astype(np.float32).reshape(-1, WIDTH) for function in (np.cos, np.sin))
    return cosines, sines, np.array([int(f"{k:0{stages}b}"[::-1], 2) for k in range(size // 2 + 1)], np.uint16)


@in_place
def _put_pairs(target: Samples, row: int, even: Lanes, odd: Lanes) -> None:
    first, second = interleave(even, odd)
    store(target, row, first)
    store(target, row + 1, second)


@in_place
def _butterflies(cosines: Samples, sines: Samples, source: Samples, target: Samples) -> None:
    rows, half = len(source) // (2 * WIDTH), len(source) // (4 * WIDTH)
    for row in range(half):
        re, im = load(source, row), load(source, row + rows)
        other_re, other_im = load(source, row + half), load(source, row + rows + half)
        cos, sin = load(cosines, row), load(sines, row)
        _put_pairs(target, 2 * row, re + other_re, (re - other_re) * cos - (im - other_im) * sin)
        _put_pairs(target, 2 * row + rows, im + other_im, (re - other_re) * sin + (im - other_im) * cos)


@in_place
def powers(cosines: Samples, sines: Samples, places: NDArray[np.uint16], scratch: Samples, power: Samples) -> None:
    """Fill `power` with the first bins. `scratch` has the real parts, the imaginary parts, and as much room again."""
    size = 2 * (len(places) - 1)
    source, target = scratch[: 2 * size], scratch[2 * size : 4 * size]
    for first in range(0, len(cosines), size // 2 // WIDTH):
        _butterflies(cosines[first:], sines[first:], source, target)
        source, target = target, source
    for k in range(len(power)):
        power[k] = source[places[k]] ** 2 + source[places[k] + size] ** 2
