"""A frame's level, and each formant's share of it."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.formant_features import BEFORE, HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.phasor_ekf import BANDWIDTHS_HZ
from voxmend.kernels.formants.spectrum import BIN_HZ, BINS, PRE_EMPHASIS, RATE, SIZE, power_spectrum
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place

# Far below one step of 24 bits.
SILENT_POWER = 1e-16
# In the model of the formants, each one's driving noise is a share of the level near it, and the measurement noise is
# a share of the whole.
_DRIVE_SHARE, _DRIVE_REACH_HZ = 0.25, 200
NOISE_SHARE = 0.1
_HERTZ = (np.arange(BINS - 1) * BIN_HZ).astype(np.float32)
_new_densities, _new_bins = on_stack(np.float32, FORMANTS, len(_HERTZ)), on_stack(np.float32, len(_HERTZ))


@in_place
def power_of(around: Samples) -> float:
    """The variance of the 20 ms about around[BEFORE]."""
    x, total, squares = around[BEFORE - HOP : BEFORE + HOP], 0.0, 0.0
    for n in range(len(x)):
        total += np.float64(x[n]) - x[0]
        squares += (np.float64(x[n]) - x[0]) ** 2
    return squares / len(x) - (total / len(x)) ** 2


@in_place
def is_silent(around: Samples) -> bool:
    return power_of(around) < SILENT_POWER


@in_place
def present_spectrum(around: Samples, power: Samples, scratch: Samples) -> None:
    """The spectrum about around[BEFORE], for a pass that keeps no FeatureState."""
    power_spectrum(around[BEFORE - SIZE // 2 - 1 :], power, scratch)


@in_place
def driving_noise(power: Samples, total: float, hertz: float) -> float:
    """The deviation of the noise that drives a formant's phasor. `total` is the sum of `power`."""
    centre, reach = round(hertz / BIN_HZ), round(_DRIVE_REACH_HZ / BIN_HZ)
    return _DRIVE_SHARE * math.sqrt(power[max(centre - reach, 0) : centre + reach + 1].sum() + 1e-6 * total)


@in_place
def de_emphasis(hertz: float) -> float:
    return 1 / math.sqrt(1 + PRE_EMPHASIS**2 - 2 * PRE_EMPHASIS * math.cos(2 * math.pi * hertz / RATE))


@in_place
def share_out(power: Samples, frequency_hz: Doubles, amplitudes: Samples) -> None:
    """Fill in each formant's amplitude by Wiener's filter, which is the steady state of the per-sample one."""
    total = float(power.sum()) + SILENT_POWER
    densities, whole = _new_densities(), _new_bins()
    whole.fill(NOISE_SHARE**2)
    for formant in range(FORMANTS):
        centre_hz, damping = np.float32(frequency_hz[formant]), np.float32((BANDWIDTHS_HZ[formant] / 2) ** 2)
        drive = driving_noise(power, total, frequency_hz[formant])
        height = np.float32((drive * RATE / math.pi) ** 2 / (8 * total))
        for k in range(len(_HERTZ)):
            densities[formant, k] = height / (damping + (_HERTZ[k] - centre_hz) ** 2)
            whole[k] += densities[formant, k]
    for k in range(len(_HERTZ)):
        whole[k] = power[k] / whole[k] ** 2
    for formant in range(FORMANTS):
        own = np.float32(0)
        for k in range(len(_HERTZ)):
            own += densities[formant, k] ** 2 * whole[k]
        amplitudes[formant] = de_emphasis(frequency_hz[formant]) * math.sqrt(2 * own)
