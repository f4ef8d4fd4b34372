"""The quantised model that travels in each packet of a group, for forward adaptation."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.linear_prediction import autocorrelate, levinson
from voxmend.kernels.dsp.vectors import taper

# These two tables are part of version 1 of the interleaved payload. Each reflection coefficient k is sent as
# arcsin k, in even steps over ± its range. That puts the finest steps near ±1, where the spectrum is most sensitive.
_BITS = (7, 7, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 4, 4, 4, 4, 4, 4, 4, 4)
_RANGES = (math.pi / 2,) * 2 + (1.2,) * 2 + (0.95,) * 16

_LEVELS = 1 << np.array(_BITS)
_STEPS = 2 * np.array(_RANGES) / _LEVELS
_SHIFTS = [sum(_BITS[index + 1 :]) for index in range(len(_BITS))]
_NOISE_FLOOR = 1e-5


def describe(samples: Samples) -> bytes:
    """Fit and quantise the model of one group."""
    edge = len(samples) // 8
    r = autocorrelate(samples * taper(len(samples), edge, edge), len(_BITS))
    angles = np.arcsin(levinson(r, _NOISE_FLOOR)[1])
    indices = np.clip(np.floor(angles / _STEPS) + _LEVELS // 2, 0, _LEVELS - 1)
    return sum(int(index) << shift for index, shift in zip(indices, _SHIFTS, strict=True)).to_bytes(sum(_BITS) // 8)


def reflections(model: bytes) -> Doubles:
    """The reflection coefficients. Any bytes give a stable model."""
    packed = int.from_bytes(model)
    indices = np.array([packed >> shift & (1 << bits) - 1 for shift, bits in zip(_SHIFTS, _BITS, strict=True)])
    return np.asarray(np.sin((indices - _LEVELS // 2 + 0.5) * _STEPS))
