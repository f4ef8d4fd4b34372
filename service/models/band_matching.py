"""The vocoder's choice of predictor and gain: those whose sound has the speech's energy in each third of an octave.

A linear predictor's own measure would spend the bank on high frequencies, and ignore where the harmonics fall.
"""

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.dsp.linear_prediction import reflections_of
from voxmend.kernels.switched.dpcm import GAINS
from voxmend.kernels.switched.vocoder import BREATH, PERIODS, SEGMENT, SEGMENTS

_FFT_SIZE, _RATE = 512, 8000
_WINDOW = np.hanning(130)[1:-1]
_HERTZ = np.fft.rfftfreq(_FFT_SIZE, 1 / _RATE)
_EDGES_HZ = np.geomspace(134, 4000, 16)
_BANDS = ((_EDGES_HZ[:-1] <= _HERTZ[:, None]) & (_HERTZ[:, None] < _EDGES_HZ[1:])).astype(np.float64)
_HARMONIC_WIDTH_HZ = 0.6 * _RATE / len(_WINDOW)
# Energies are compared as loudness, and against each band's recent mean.
_LOUDNESS_POWER, _MEMORY_SEGMENTS, _FLOOR_SHARE = 0.25, 40, 1e-3
# A least-squares fit comes out quiet.
_MAKE_UP_GAIN = 1.2


def unit_power_gains(filters: Doubles) -> Doubles:
    """The gains that make every state equally loud, so that a wrong state does less harm."""
    return np.asarray(np.sqrt([np.prod(1 - reflections_of(a) ** 2) for a in filters]))


def templates_of(filters: Doubles) -> Doubles:
    """The loudness at a gain of one: for each pitch and lastly for noise, for each filter, in each band."""
    responses = (unit_power_gains(filters)[:, None] / np.abs(np.fft.rfft(filters, _FFT_SIZE))) ** 2
    sources = []
    for period in PERIODS:
        distances = (_HERTZ[:, None] - np.arange(1, period / 2) * _RATE / period) / _HARMONIC_WIDTH_HZ
        comb = np.exp(-0.5 * distances**2).sum(axis=1)
        sources.append(comb / comb.mean() + BREATH**2)
    return np.array([(responses * source @ _BANDS) ** _LOUDNESS_POWER for source in (*sources, 1.0)])


def nearest_gain(gains: Doubles) -> Integers:
    return np.asarray(np.abs(np.log((GAINS + 1e-5) / (gains[:, None] + 1e-5))).argmin(axis=1))


class BandMatcher:
    """Scores each segment against each filter. It takes two frames at a time, and scores the second."""

    def __init__(self, templates: Doubles) -> None:
        self._templates = templates
        self._recent = np.zeros(len(_EDGES_HZ) - 1)

    def match(self, signal: Doubles, pitch: int, voicing: Integers) -> tuple[Doubles, Doubles]:
        """The misfits, and the gains that give them."""
        errors, gains = self.errors(signal, pitch, voicing)
        return np.log(errors + 1e-6), gains

    def errors(self, signal: Doubles, pitch: int, voicing: Integers) -> tuple[Doubles, Doubles]:
        errors, gains = [], []
        for k, is_voiced in enumerate(voicing):
            end = min(len(signal) - (SEGMENTS - k) * SEGMENT + (SEGMENT + len(_WINDOW)) // 2, len(signal))
            piece = signal[end - len(_WINDOW) : end]
            spectrum = np.abs(np.fft.rfft((piece - piece.mean()) * _WINDOW, _FFT_SIZE)) ** 2 / (_WINDOW @ _WINDOW)
            energies = spectrum @ _BANDS
            self._recent += (energies - self._recent) / _MEMORY_SEGMENTS
            weights = (self._recent + _FLOOR_SHARE * self._recent.max() + 1e-20) ** (-2 * _LOUDNESS_POWER)
            loudness, templates = energies**_LOUDNESS_POWER, self._templates[pitch if is_voiced else -1]
            overlap = templates @ (weights * loudness)
            scale = overlap / (templates**2 @ weights)
            errors.append(np.maximum(weights @ loudness**2 - scale * overlap, 0))
            gains.append(_MAKE_UP_GAIN * scale ** (0.5 / _LOUDNESS_POWER))
        return np.array(errors), np.array(gains)
