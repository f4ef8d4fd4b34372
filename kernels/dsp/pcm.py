"""Samples to and from the bytes of a payload. The caller makes the arrays, since returning one costs more than this."""

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import to_16_bits
from voxmend.kernels.jit import in_place, kernel


@kernel
def to_codes(x: Samples, table: NDArray[np.uint8], codes: NDArray[np.uint8]) -> None:
    """Fill `codes` with the table's entry for the bit pattern of each sample's 16-bit level."""
    levels = to_16_bits(x)
    for n in range(len(codes)):
        codes[n] = table[np.uint16(levels[n])]


@kernel
def to_byte_pairs(x: Samples, high: int, data: NDArray[np.uint8]) -> None:
    """Fill `data` with 16-bit levels. `high` is the place, 0 or 1, of each one's more significant byte."""
    levels = to_16_bits(x)
    for n in range(len(levels)):
        data[np.uint64(2 * n + high)] = levels[n] >> 8 & 0xFF
        data[np.uint64(2 * n + 1 - high)] = levels[n] & 0xFF


@in_place
def from_codes(codes: bytes, table: Samples, x: Samples) -> None:
    """Fill `x` with the table's entry for each code."""
    for n in range(len(x)):
        x[n] = table[codes[n]]


@in_place
def from_byte_pairs(data: bytes, high: int, x: Samples) -> None:
    """Fill `x` from 16-bit levels. `high` is as for `to_byte_pairs`."""
    for n in range(len(x)):
        x[n] = np.int16(data[np.uint64(2 * n + high)] << 8 | data[np.uint64(2 * n + 1 - high)]) * np.float32(1 / 32768)


@in_place
def copy_within_scale(source: Samples, x: Samples) -> None:
    """Fill `x`, clipping at full scale. NaN becomes zero."""
    for n in range(len(x)):
        x[n] = min(max(source[n], np.float32(-1)), np.float32(1)) if source[n] == source[n] else 0
