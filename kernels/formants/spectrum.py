"""The power spectrum of one frame of pre-emphasised speech at 16 kHz."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.formants.pease_fft import hann_window, new_tables, powers
from voxmend.kernels.jit import in_place

RATE = 16_000
SIZE = 512
BINS = SIZE // 2 + 1
BIN_HZ = RATE / SIZE
PRE_EMPHASIS = 0.97

_WINDOW = hann_window(SIZE, SIZE)
_COS, _SIN, _BIT_REVERSED = new_tables(SIZE)


@in_place
def emphasised(x: Samples, window: Samples, target: Samples) -> None:
    """Write x[1 : len(window) + 1], less its mean, pre-emphasised and windowed. The rest of `target` is zeroed."""
    total = np.float32(0)
    for n in range(len(window)):
        total += x[n]
    offset = np.float32(total / len(window))
    for n in range(len(window)):
        target[n] = (x[n + 1] - offset - np.float32(PRE_EMPHASIS) * (x[n] - offset)) * window[n]
    target[len(window) :].fill(0)


@in_place
def power_spectrum(x: Samples, power: Samples, scratch: Samples) -> None:
    """The Hann-windowed spectrum of x[1 : SIZE + 1], less its mean. `scratch` holds 4 × SIZE values."""
    emphasised(x, _WINDOW, scratch[: 2 * SIZE])
    powers(_COS, _SIN, _BIT_REVERSED, scratch, power)
