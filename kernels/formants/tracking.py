"""The whole formant tracker, frame by frame, at 16 kHz."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import join
from voxmend.kernels.formants import formant_hmm
from voxmend.kernels.formants.formant_features import (
    BEFORE,
    HOP,
    PRESENT,
    FeatureState,
    new_feature_state,
    take_spectrum,
)
from voxmend.kernels.formants.formant_hmm import FORMANTS, GRID_POINTS, LIVE
from voxmend.kernels.formants.frame_estimator import (
    EstimatorModel,
    EstimatorState,
    forget,
    new_estimator_state,
    observe,
    place,
)
from voxmend.kernels.formants.levels import SILENT_POWER, is_silent, power_of, share_out
from voxmend.kernels.formants.network import Network
from voxmend.kernels.formants.resonances import Ceilings, Resonances, new_resonances
from voxmend.kernels.formants.rivals import admit_rivals
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import Plain, in_place, kernel, plain
from voxmend.kernels.voicing import analysis, level_gate, pitch_hmm
from voxmend.kernels.voicing.cues import CUES, NO_PEAK
from voxmend.kernels.voicing.pitch_candidates import REACH
from voxmend.kernels.voicing.sparse_harmonics import f1_between_harmonics

FRAME = np.dtype(
    [
        ("time", np.float64),
        ("voiced", np.bool_),
        ("pitch", np.float32),
        *((name, np.float32, (FORMANTS,)) for name in ("frequency", "bandwidth", "uncertainty", "amplitude")),
        ("voicing", np.float32),
        ("level_db", np.float32),
    ]
)
Frames = NDArray[Any]

_new_sources, _new_cues = on_stack(np.int64, pitch_hmm.STATES), on_stack(np.float32, CUES)
_new_formants, _new_amplitudes = on_stack(np.float64, FORMANTS), on_stack(np.float32, FORMANTS)
_new_likelihoods = on_stack(np.float32, FORMANTS, GRID_POINTS)


class TrackerState(NamedTuple):
    front: FeatureState
    resonances: Resonances
    estimator: EstimatorState


def new_tracker_state() -> Plain:
    return plain(TrackerState(new_feature_state(), new_resonances(), new_estimator_state()))


@kernel
def name_fields(state: Plain, model: Plain) -> tuple[TrackerState, EstimatorModel]:
    front, found, estimator = state
    network, calibration, wide, narrow = model
    return (
        TrackerState(FeatureState(*front), Resonances(*found), EstimatorState(*estimator)),
        EstimatorModel(Network(*network), calibration, Ceilings(*wide), Ceilings(*narrow)),
    )


@in_place
def track_pitch(
    state: analysis.VoicingState,
    model: analysis.VoicingModel,
    front: FeatureState,
    around: Samples,
    candidates: Samples,
    cues: Samples,
) -> tuple[float, float, float]:
    """The live pitch at around[BEFORE], or 0 if it is unvoiced, and the level gate's power and periodicity.

    The last two arguments get what it was judged from.
    """
    analysis.listen(around[BEFORE - REACH :], front.coarse, model.floor_hz, model.ceiling_hz, candidates, cues)
    analysis.judge(state, model, cues, NO_PEAK)
    power = level_gate.level_of(front.spectra[PRESENT])
    periodicity = level_gate.periodicity_of(front.spectra[PRESENT], power, candidates)
    if level_gate.may_be_voice(state.levels, power, periodicity):
        pitch_hmm.favour_usual_pitch(state.pitch, candidates)
    else:
        candidates.fill(0)
    pitch_hmm.step(state.pitch, candidates, state.memory.logits[0], _new_sources())
    pitch_hz = pitch_hmm.decide(state.pitch)
    if pitch_hz:
        level_gate.note_voice(state.levels, power)
    return pitch_hz, power, periodicity


@in_place
def write_estimates(frames: Frames, index: int, estimates: EstimatorState, pitch_hz: float, logit: float) -> None:
    frame = frames[index]
    frame["voiced"], frame["pitch"] = pitch_hz > 0, pitch_hz
    frame["voicing"] = pitch_hmm.probability(logit, pitch_hz)
    for formant in range(FORMANTS):
        frame["frequency"][formant] = estimates.frequency[formant]
        frame["bandwidth"][formant] = estimates.bandwidth[formant]
        frame["uncertainty"][formant] = estimates.uncertainty[formant]


@in_place
def finish_frame(frames: Frames, index: int, around: Samples, spectrum: Samples) -> None:
    """Once a frame has its pitch and formants, refine a high voice's F1, and write the level and the amplitudes."""
    frame, power, hertz, amplitudes = frames[index], power_of(around), _new_formants(), _new_amplitudes()
    for formant in range(FORMANTS):
        hertz[formant], amplitudes[formant] = frame["frequency"][formant], 0
    frame["frequency"][0] = hertz[0] = f1_between_harmonics(spectrum, np.float64(frame["pitch"]), hertz)
    frame["level_db"] = 10 * math.log10(max(power, SILENT_POWER))
    if power >= SILENT_POWER:
        share_out(spectrum, hertz, amplitudes)
    for formant in range(FORMANTS):
        frame["amplitude"][formant] = amplitudes[formant]


@kernel
def track(states: Plain, models: Plain, held: Samples, new: Samples, frames: Frames, extras: Plain) -> Samples:
    """Fill all but the times of `frames`, from `held` and then `new`. Returns the samples to hold for the next call.

    `states` and `models` are the formants' and the voicing's. The first frame's centre is at BEFORE. `extras` are
    two arrays to fill: each frame's candidates, and its logits.
    """
    state, model = name_fields(states[0], models[0])
    voicing, voicing_model = analysis.name_fields(states[1], models[1])
    candidates, logits = extras
    x = join(held, new)
    estimates = state.estimator
    likelihoods, cues = _new_likelihoods(), _new_cues()
    for index in range(len(frames)):
        around = x[index * HOP :]
        take_spectrum(state.front, around)
        pitch_hz = track_pitch(voicing, voicing_model, state.front, around, candidates[index], cues)[0]
        for lag in range(logits.shape[1]):
            logits[index, lag] = voicing.memory.logits[lag]
        if not pitch_hz and is_silent(around):
            forget(estimates)
        else:
            observe(state.front, model, LIVE.evidence, pitch_hz, likelihoods, state.resonances)
            formant_hmm.predict(estimates.beliefs, LIVE)
            formant_hmm.update(estimates.beliefs, likelihoods)
            place(estimates, state.resonances, model.calibration, pitch_hz)
            admit_rivals(estimates, likelihoods, state.resonances, LIVE.evidence)
        write_estimates(frames, index, estimates, pitch_hz, logits[index, 0])
        finish_frame(frames, index, around, state.front.spectra[PRESENT])
    return x[len(frames) * HOP :].copy()
