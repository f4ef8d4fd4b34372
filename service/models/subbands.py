"""The amplitude and phase of eight bands, each 500 Hz wide and sampled at 500 Hz, in frames of 20 ms at 8 kHz."""

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Doubles, Integers

FRAME_SAMPLES, BANDS, PHASORS = 160, 8, 10
SCALE_BITS, AMPLITUDE_BITS, PHASE_BITS = 6, 3, 5
WIDTHS = np.repeat([SCALE_BITS, AMPLITUDE_BITS, PHASE_BITS], [BANDS, BANDS * PHASORS, BANDS * PHASORS])

Phasors = NDArray[np.complex128]

_SCALE_DB = 1.6
_SCALES = 10 ** (_SCALE_DB * (np.arange(1 << SCALE_BITS) - 59) / 20) * (np.arange(1 << SCALE_BITS) > 0)
# Half a bin up, so that 160 real samples are exactly 80 complex values.
_HALF_BIN = np.exp(-1j * np.pi * np.arange(FRAME_SAMPLES) / FRAME_SAMPLES)


def split(frame: Doubles) -> Phasors:
    """Split a frame into a row for each band, moved down to baseband."""
    bins = np.fft.fft(frame * _HALF_BIN)[: BANDS * PHASORS].reshape(BANDS, PHASORS)
    return np.asarray(np.fft.ifft(bins) * 2 * PHASORS / FRAME_SAMPLES)


def join(phasors: Phasors) -> Doubles:
    bins = np.fft.fft(phasors).ravel() * FRAME_SAMPLES / PHASORS
    return np.asarray((np.fft.ifft(bins, FRAME_SAMPLES) / _HALF_BIN).real)


def quantise(phasors: Phasors) -> Integers:
    """The scales, the amplitudes and the phases, as values of WIDTHS."""
    scales = np.minimum(np.searchsorted(_SCALES, np.abs(phasors).max(axis=1) - _SCALES[1] / 2), len(_SCALES) - 1)
    shares = np.abs(phasors) / np.maximum(_SCALES[scales], _SCALES[1])[:, None]
    amplitudes = np.minimum(shares * (1 << AMPLITUDE_BITS), (1 << AMPLITUDE_BITS) - 1)
    phases = np.rint(np.angle(phasors) / (2 * np.pi) * (1 << PHASE_BITS)) % (1 << PHASE_BITS)
    return np.concatenate((scales, amplitudes.ravel(), phases.ravel())).astype(np.int64)


def restore(values: Integers) -> Phasors:
    amplitudes, phases = values[BANDS:].reshape(2, BANDS, PHASORS)
    lengths = _SCALES[values[:BANDS], None] * (amplitudes + 0.5) / (1 << AMPLITUDE_BITS)
    return np.asarray(lengths * np.exp(2j * np.pi * phases / (1 << PHASE_BITS)))
