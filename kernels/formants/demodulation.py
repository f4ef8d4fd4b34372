"""The per-sample filter, steered by the frame estimator: amplitudes, frequencies and the resynthesis."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.lanes import aligned_rows
from voxmend.kernels.formants import phasor_ekf as ekf
from voxmend.kernels.formants.formant_features import BEFORE, HOP
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.levels import (
    NOISE_SHARE,
    SILENT_POWER,
    de_emphasis,
    driving_noise,
    is_silent,
    present_spectrum,
)
from voxmend.kernels.formants.spectrum import BINS, PRE_EMPHASIS, SIZE
from voxmend.kernels.formants.tracking import Frames
from voxmend.kernels.jit import Plain, kernel, plain

# The columns of the per-sample output.
AMPLITUDES, FREQUENCIES, RESYNTHESIS, COLUMNS = 0, FORMANTS, 2 * FORMANTS, 2 * FORMANTS + 1

_STEER_EVERY = 16
_MOST_GLIDE_HZ = 150
_MOST_PLAUSIBLE = 1e7
# The noises fall by at most this in a frame. A covariance that shrank faster would lose all its float32 digits.
_FASTEST_FALL = 1e-2


class DemodulatorState(NamedTuple):
    phasors: ekf.PhasorState
    last_hz: Doubles  # the frame estimator's frequencies a frame ago
    last_power: Doubles
    last_output: Doubles  # of the de-emphasis
    estimates: Samples  # the filter's state at each sample of the frame


def new_demodulator_state() -> Plain:
    phasors = ekf.new_phasor_state()
    return plain(DemodulatorState(phasors, np.zeros(FORMANTS), np.zeros(1), np.zeros(1), aligned_rows(HOP)))


@kernel
def _rest(state: DemodulatorState, frequency_hz: Doubles, output: Samples) -> None:
    """Reset the demodulator for a silent frame, in which the filter would only decay into denormals."""
    ekf.reset(state.phasors, frequency_hz)
    state.last_power[0] = state.last_output[0] = 0
    output.fill(0)
    for k in range(len(output)):
        for formant in range(FORMANTS):
            output[k, FREQUENCIES + formant] = frequency_hz[formant]


@kernel
def _filter(state: DemodulatorState, x: Samples, power: Samples, frequency_hz: Doubles) -> None:
    total = state.last_power[0] = max(float(power.sum()), _FASTEST_FALL * state.last_power[0], SILENT_POWER)
    drive, target_hz = np.empty(FORMANTS), np.empty(FORMANTS)
    for formant in range(FORMANTS):
        drive[formant] = driving_noise(power, total, frequency_hz[formant])
    ekf.prepare(state.phasors, drive, frequency_hz)

    y = np.empty(HOP, np.float32)
    for k in range(HOP):
        y[k] = x[k + 1] - np.float32(PRE_EMPHASIS) * x[k]
    for first in range(0, HOP, _STEER_EVERY):
        for formant in range(FORMANTS):
            glide_hz = min(max(frequency_hz[formant] - state.last_hz[formant], -_MOST_GLIDE_HZ), _MOST_GLIDE_HZ)
            target_hz[formant] = frequency_hz[formant] + glide_hz * (first / HOP - 0.5)
        ekf.steer(state.phasors, target_hz)
        ekf.run(state.phasors, y[first : first + _STEER_EVERY], NOISE_SHARE**2 * total, state.estimates[first:])


@kernel
def _write_rows(state: DemodulatorState, frequency_hz: Doubles, output: Samples) -> None:
    estimates = state.estimates
    for formant in range(FORMANTS):
        state.last_hz[formant], gain = frequency_hz[formant], de_emphasis(frequency_hz[formant])
        for k in range(HOP):
            magnitude = math.sqrt(estimates[k, ekf.RE + formant] ** 2 + estimates[k, ekf.IM + formant] ** 2)
            output[k, AMPLITUDES + formant] = gain * magnitude
            output[k, FREQUENCIES + formant] = estimates[k, ekf.FREQUENCY + formant]
    for k in range(HOP):
        state.last_output[0] = PRE_EMPHASIS * state.last_output[0] + estimates[k, ekf.RE : ekf.IM].sum()
        output[k, RESYNTHESIS] = state.last_output[0]


@kernel
def demodulate(fields: Plain, x: Samples, frames: Frames, rows: Samples) -> None:
    """Fill a row for each sample, from half a hop before the first frame's centre, which is at x[BEFORE]."""
    state = DemodulatorState(ekf.PhasorState(*fields[0]), *fields[1:])
    hertz, power, scratch = np.empty(FORMANTS), np.empty(BINS, np.float32), np.empty(4 * SIZE, np.float32)
    for index in range(len(frames)):
        around, output = x[index * HOP :], rows[index * HOP : (index + 1) * HOP]
        for formant in range(FORMANTS):
            hertz[formant] = frames[index]["frequency"][formant]
        has_sound = not is_silent(around)
        if has_sound:
            present_spectrum(around, power, scratch)
            _filter(state, around[BEFORE - HOP // 2 - 1 :], power, hertz)
        # If rounding has broken the filter, one frame is lost, and not all.
        if has_sound and np.abs(state.estimates[-1]).sum() < _MOST_PLAUSIBLE:
            _write_rows(state, hertz, output)
        else:
            _rest(state, hertz, output)
