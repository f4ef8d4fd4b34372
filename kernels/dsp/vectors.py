"""Small loops that other kernels share. They take slices and count from zero, which lets LLVM vectorise them."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples
from voxmend.kernels.jit import in_place, kernel

Real = TypeVar("Real", np.float32, np.float64)

# Far below the energy of one 16-bit step. It keeps ratios finite in digital silence.
TINY = 1e-20


@in_place
def dot(x: NDArray[Real], y: NDArray[Real]) -> float:
    """The sum of products over the length of `x`, in the arrays' own precision."""
    total = x.dtype.type(0)
    for n in range(len(x)):
        total += x[n] * y[n]
    return float(total)


@in_place
def add_scaled(total: NDArray[Real], scale: float, x: NDArray[Real]) -> None:
    """total += scale · x, over the length of `total`."""
    factor = total.dtype.type(scale)
    for n in range(len(total)):
        total[n] += factor * x[n]


@in_place
def mean_power(x: NDArray[Real]) -> float:
    return dot(x, x) / max(len(x), 1)


@in_place
def peak(x: NDArray[Real]) -> float:
    largest = 0.0
    for n in range(len(x)):
        largest = max(largest, abs(x[n]))
    return largest


@in_place
def clip(x: Samples, limit: float) -> None:
    """Clip in place. For a packet, NumPy's own takes five times as long."""
    highest = np.float32(limit)
    for n in range(len(x)):
        x[n] = min(max(x[n], -highest), highest)


@kernel
def rise(n: int, length: int) -> float:
    """Step n of a smooth rise from 0 to 1 over `length` samples. It and its mirror image sum to one."""
    t = min((n + 0.5) / length, 1.0)
    return t * t * (3 - 2 * t)


@in_place
def fade_in_over(incoming: Samples, outgoing: Samples) -> None:
    """Cross-fade, in place, from `outgoing` into the start of `incoming`."""
    length = min(len(incoming), len(outgoing))
    for n in range(length):
        incoming[n] = outgoing[n] + rise(n, length) * (incoming[n] - outgoing[n])


@kernel
def taper(length: int, rising: int, falling: int) -> NDArray[np.float64]:
    """A flat window whose ends are quarter sines."""
    window = np.ones(length)
    for n in range(rising):
        window[n] *= math.sin(math.pi / 2 * (n + 0.5) / rising)
    for n in range(falling):
        window[length - 1 - n] *= math.sin(math.pi / 2 * (n + 0.5) / falling)
    return window


@kernel
def white_noise(index: int) -> float:
    """Noise of unit variance as a hash of the sample's index, so that it does not depend on how a gap is cut up."""
    bits = (index + 1) * 0x9E3779B1 & 0xFFFFFFFF
    bits = (bits ^ bits >> 16) * 0x45D9F3B & 0xFFFFFFFF
    bits = (bits ^ bits >> 16) * 0x45D9F3B & 0xFFFFFFFF
    return (bits / 2**32 - 0.5) * math.sqrt(12)


@kernel
def samples_in(duration_ms: float, sample_rate: int) -> int:
    return int(duration_ms * sample_rate / 1000 + 0.5)


@kernel
def join(first: Samples, second: Samples) -> Samples:
    """As numpy.concatenate, which is slow to compile."""
    joined = np.empty(len(first) + len(second), np.float32)
    for n in range(len(first)):
        joined[n] = first[n]
    for n in range(len(second)):
        joined[np.uint64(len(first) + n)] = second[n]
    return joined


@kernel
def sanitise(x: Samples) -> Samples:
    """A copy that is safe to compute with: no NaN, infinity or denormals, and nothing whose square would overflow."""
    clean = np.empty(len(x), np.float32)
    for n in range(len(x)):
        clean[n] = min(max(x[n], -32768), 32768) if 1e-12 < abs(x[n]) < math.inf else 0
    return clean


@kernel
def to_16_bits(x: Samples) -> NDArray[np.int16]:
    """Rounded, and clipped at full scale."""
    levels = np.empty(len(x), np.int16)
    for n in range(len(x)):
        levels[n] = min(max(np.rint(x[n] * np.float32(32768)), np.float32(-32768)), np.float32(32767))
    return levels
