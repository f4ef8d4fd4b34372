"""The whole formant tracker, frame by frame, at 16 kHz."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.vectors import join
from voxmend.kernels.formants.demodulation import DemodulatorState, demodulate, new_demodulator_state, rest
from voxmend.kernels.formants.formant_features import (
    BEFORE,
    HOP,
    PRESENT,
    FeatureState,
    new_feature_state,
    take_spectrum,
)
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.formants.frame_estimator import (
    EstimatorModel,
    EstimatorState,
    estimate_frame,
    forget,
    new_estimator_state,
)
from voxmend.kernels.formants.network import Network
from voxmend.kernels.formants.phasor_ekf import PhasorState
from voxmend.kernels.formants.resonances import Ceilings, Resonances
from voxmend.kernels.formants.voicing import REACH, new_voicing_state, track_pitch
from voxmend.kernels.jit import Plain, kernel, plain

FRAME = np.dtype(
    [
        ("time", np.float64),
        ("voiced", np.bool_),
        ("pitch", np.float32),
        *((name, np.float32, (FORMANTS,)) for name in ("frequency", "bandwidth", "uncertainty", "amplitude")),
    ]
)
Frames = NDArray[Any]

# Far below one 16-bit step.
_SILENT_POWER = 1e-12
_USUAL_PITCH_HZ = 160.0


class TrackerState(NamedTuple):
    front: FeatureState
    voicing: Doubles
    estimator: EstimatorState
    demodulator: DemodulatorState


def new_tracker_state() -> Plain:
    return plain(TrackerState(new_feature_state(), new_voicing_state(), new_estimator_state(), new_demodulator_state()))


@kernel
def _name_fields(state: Plain, model: Plain) -> tuple[TrackerState, EstimatorModel]:
    front, voicing, (beliefs, found, frequency, bandwidth, uncertainty), filter_state = state
    estimator_state = EstimatorState(beliefs, Resonances(*found), frequency, bandwidth, uncertainty)
    demodulator = DemodulatorState(PhasorState(*filter_state[0]), *filter_state[1:])
    network, calibration, wide, narrow = model
    return (
        TrackerState(FeatureState(*front), voicing, estimator_state, demodulator),
        EstimatorModel(Network(*network), calibration, Ceilings(*wide), Ceilings(*narrow)),
    )


@kernel
def _variance(x: Samples) -> float:
    total = squares = 0.0
    for n in range(len(x)):
        total += x[n]
        squares += np.float64(x[n]) ** 2
    return squares / len(x) - (total / len(x)) ** 2


@kernel
def track(
    plain_state: Plain, plain_model: Plain, held: Samples, new: Samples, frames: Frames, rows: Samples
) -> Samples:
    """Fill all but the times of `frames`, from `held` and then `new`. Returns the samples to hold for the next call.

    The first frame's centre is at BEFORE. `rows` is empty, or has one for each sample from half a hop before that.
    """
    (state, model), x = _name_fields(plain_state, plain_model), join(held, new)
    estimates, amplitudes = state.estimator, np.empty(FORMANTS, np.float32)
    for index in range(len(frames)):
        frame, around, output = frames[index], x[index * HOP :], rows[index * HOP : (index + 1) * HOP]
        take_spectrum(state.front, around)
        spectrum = state.front.spectra[PRESENT]
        pitch_hz = track_pitch(state.voicing, around[BEFORE - REACH :], spectrum)
        if not pitch_hz and _variance(around[BEFORE - HOP : BEFORE + HOP]) < _SILENT_POWER:
            forget(estimates)
            rest(state.demodulator, estimates.frequency, amplitudes, output)
        else:
            estimate_frame(estimates, state.front, model, pitch_hz if pitch_hz else _USUAL_PITCH_HZ)
            samples = around[BEFORE - HOP // 2 - 1 :]
            demodulate(state.demodulator, samples, spectrum, estimates.frequency, amplitudes, output)
        frame["voiced"], frame["pitch"] = pitch_hz > 0, pitch_hz
        for formant in range(FORMANTS):
            frame["frequency"][formant] = estimates.frequency[formant]
            frame["bandwidth"][formant] = estimates.bandwidth[formant]
            frame["uncertainty"][formant] = estimates.uncertainty[formant]
            frame["amplitude"][formant] = amplitudes[formant]
    return x[len(frames) * HOP :].copy()
