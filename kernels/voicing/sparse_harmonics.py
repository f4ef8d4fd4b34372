"""F1 of a high voice, whose harmonics lie so far apart that every peak of the spectrum is a harmonic.

The levels of the first few harmonics still say where F1 lies between them. As in discrete all-pole modelling
(El-Jaroudi and Makhoul 1991), an all-pole tract is compared with the spectrum at the harmonics alone.
"""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.levels import SILENT_POWER, de_emphasis
from voxmend.kernels.formants.spectrum import BIN_HZ
from voxmend.kernels.formants.votes import sparseness, wavering
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place

_HARMONICS = 5
_OCTAVES = np.log2(np.arange(1, _HARMONICS + 1) / 2)
_BANDWIDTHS_HZ = np.array([80.0, 130.0, 170.0, 230.0])
# Fant's correction for the poles above F4, in dB at an even tube's F1. That tube's F4 is seven times as high.
_HIGHER_POLES_DB, _TUBE_F4 = 0.54, 7
# What is expected of the source, each with its deviation: its slope in dB an octave, H1's level over that line,
# and the other harmonics' levels about it.
_TILT_DB, _TILT_DEVIATION_DB = -6.0, 2.5
_H1_EXCESS_DB, _H1_DEVIATION_DB = -3.0, 3.0
_DEVIATION_DB = 1.2
# A nose, a room or a microphone spoils the fit. At this chi-squared, the model is as likely to be wrong as right.
_EVEN_MISFIT = 9.0
# The rest are shares of the pitch. The tracker draws F1 towards the nearest harmonic, and this much is undone.
_HARMONIC_PULL = 0.6 / (2 * math.pi)
# A harmonic's power is summed over this reach. F2 and F3 may be this far off, which matters most within the last.
_REACH, _UPPER_DEVIATION, _NEAR = 0.35, 0.2, 0.25
# The moves of F1 that are tried, and their prior probabilities.
_MOVES = np.linspace(-0.6, 0.6, 17)
_PRIORS = np.exp(-0.5 * (_MOVES / 0.25) ** 2) / np.exp(-0.5 * (_MOVES / 0.25) ** 2).sum()
_LOWEST_HZ, _LEAST_SPACING_HZ = 150, 50
_DB_IN_NEPER = 20 / math.log(10)
_new_harmonics = on_stack(np.float64, _HARMONICS)


@in_place
def resonator_gain(hertz: float, centre_hz: float, bandwidth_hz: float) -> float:
    """The power gain of one formant. It is 1 at 0 Hz."""
    damping = (bandwidth_hz / 2) ** 2
    below, above = (hertz - centre_hz) ** 2 + damping, (hertz + centre_hz) ** 2 + damping
    return (centre_hz**2 + damping) ** 2 / (below * above)


@in_place
def _measure(power: Samples, pitch_hz: float, formants_hz: Doubles, levels_db: Doubles, weights: Doubles) -> None:
    """Fill in what is left of each harmonic's level without the usual source and F2–F4, and its inverse variance."""
    for index in range(_HARMONICS):
        hertz, reach_hz = (index + 1) * pitch_hz, _REACH * pitch_hz
        band = power[math.ceil((hertz - reach_hz) / BIN_HZ) : int((hertz + reach_hz) / BIN_HZ) + 1]
        left = (float(band.sum()) + SILENT_POWER) * de_emphasis(hertz) ** 2
        variance = _DEVIATION_DB**2 + (index == 0) * _H1_DEVIATION_DB**2
        for formant in range(1, FORMANTS):
            left /= resonator_gain(hertz, formants_hz[formant], _BANDWIDTHS_HZ[formant])
        for formant in (1, 2):
            variance += (_DB_IN_NEPER * _UPPER_DEVIATION / (abs(hertz - formants_hz[formant]) / pitch_hz + _NEAR)) ** 2
        source_db = _TILT_DB * _OCTAVES[index] + (index == 0) * _H1_EXCESS_DB
        higher_db = _HIGHER_POLES_DB * (_TUBE_F4 * hertz / formants_hz[-1]) ** 2
        levels_db[index], weights[index] = 10 * math.log10(left) - source_db - higher_db, 1 / variance


@in_place
def _misfit(levels_db: Doubles, weights: Doubles, pitch_hz: float, f1_hz: float) -> float:
    """Chi-squared for this F1, with the source's level and slope fitted by weighted least squares."""
    total = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for index in range(_HARMONICS):
        x, weight = _OCTAVES[index], weights[index]
        y = levels_db[index] - 10 * math.log10(resonator_gain((index + 1) * pitch_hz, f1_hz, _BANDWIDTHS_HZ[0]))
        total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
        sum_xx, sum_xy, sum_yy = sum_xx + weight * x * x, sum_xy + weight * x * y, sum_yy + weight * y * y
    spread = sum_xx - sum_x**2 / total + _TILT_DEVIATION_DB**-2
    return sum_yy - sum_y**2 / total - (sum_xy - sum_x * sum_y / total) ** 2 / spread


@in_place
def f1_between_harmonics(power: Samples, pitch_hz: float, formants_hz: Doubles) -> float:
    """F1's posterior mean, given the tracker's formants. It is the tracker's own for a low or an unvoiced frame."""
    f1_hz = float(formants_hz[0])
    if not sparseness(pitch_hz):
        return f1_hz
    if f1_hz > pitch_hz:
        pull_hz = _HARMONIC_PULL * wavering(pitch_hz) * pitch_hz * math.sin(2 * math.pi * f1_hz / pitch_hz)
        f1_hz = min(f1_hz + pull_hz, (f1_hz + formants_hz[1]) / 2)
    levels_db, weights = _new_harmonics(), _new_harmonics()
    _measure(power, pitch_hz, formants_hz, levels_db, weights)
    mass, moment = math.exp(-_EVEN_MISFIT / 2), 0.0
    for index in range(len(_MOVES)):
        move_hz = _MOVES[index] * pitch_hz
        if _LOWEST_HZ < f1_hz + move_hz < formants_hz[1] - _LEAST_SPACING_HZ:
            probability = _PRIORS[index] * math.exp(-_misfit(levels_db, weights, pitch_hz, f1_hz + move_hz) / 2)
            mass, moment = mass + probability, moment + probability * move_hz
    return f1_hz + sparseness(pitch_hz) * moment / mass
