"""The mix of the candidates' spectra for a batch, and its gradient, in the layout of kernels/neural/spectra.py."""

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH
from voxmend.kernels.jit import in_place
from voxmend.kernels.neural.spectra import FRAMES, GROUPS

Spectra = NDArray[np.complex64]


@in_place
def mix(gains: Samples, spectra: Samples, mixed: Spectra) -> None:
    """`mixed` is by example, frame and bin, with one more bin, which stays empty."""
    for example in range(len(gains)):
        for frame in range(FRAMES):
            mixed[example, frame, -1] = 0
        for k in range(gains.shape[1]):
            g, s = gains[example, k], spectra[example, k]
            for frame in range(FRAMES):
                real = imaginary = np.float32(0)
                for half in range(2 * GROUPS):
                    at = half // 2 * 2 * WIDTH + half % 2 * FRAMES + frame
                    real += g[at] * s[at] - g[at + WIDTH] * s[at + WIDTH]
                    imaginary += g[at] * s[at + WIDTH] + g[at + WIDTH] * s[at]
                mixed[example, frame, k] = complex(real, imaginary)


@in_place
def gradient(by_mixed: Spectra, spectra: Samples, by_gain: Samples) -> None:
    for example in range(len(spectra)):
        for k in range(spectra.shape[1]):
            s, g = spectra[example, k], by_gain[example, k]
            for frame in range(FRAMES):
                real, imaginary = by_mixed[example, frame, k].real, by_mixed[example, frame, k].imag
                for half in range(2 * GROUPS):
                    at = half // 2 * 2 * WIDTH + half % 2 * FRAMES + frame
                    g[at] = real * s[at] + imaginary * s[at + WIDTH]
                    g[at + WIDTH] = imaginary * s[at] - real * s[at + WIDTH]
