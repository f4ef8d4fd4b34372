"""The exponential and the logarithm in single precision. Unlike the C library's, these vectorise in a loop."""

import math

import numpy as np

from voxmend.kernels.jit import in_place

_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_MOST_EXPONENT = np.float32(80)
_LN_2 = np.float32(math.log(2))
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


@in_place
def quick_exp(x: float | np.float32) -> np.float32:
    """exp(x), with x held to ±80, so that the result is neither denormal nor infinite."""
    held = min(max(np.float32(x), -_MOST_EXPONENT), _MOST_EXPONENT)
    octaves = np.rint(held / _LN_2)
    rest, series = held - octaves * _LN_2, np.float32(1)
    for order in (6, 5, 4, 3, 2, 1):
        series = np.float32(1) + series * (rest / np.float32(order))
    return np.float32(series * np.int32((np.int32(octaves) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float32))


@in_place
def quick_log(x: float | np.float32) -> np.float32:
    """ln x, for a positive x that is not denormal. It is split into a power of two and a mantissa near 1."""
    bits = np.float32(x).view(np.int32)
    octaves = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - (octaves << _MANTISSA_BITS)).view(np.float32)
    ratio, series = (mantissa - np.float32(1)) / (mantissa + np.float32(1)), np.float32(0)
    for order in (7, 5, 3, 1):
        series = np.float32(2 / order) + series * (ratio * ratio)
    return np.float32(np.float32(octaves) * _LN_2 + ratio * series)
