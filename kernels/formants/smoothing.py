"""The tracker for recordings, in three passes: gather each frame's evidence, judge it from both sides, finish it."""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags, Integers, Samples
from voxmend.kernels.dsp.lanes import aligned_zeros
from voxmend.kernels.formants import formant_hmm as hmm
from voxmend.kernels.formants.formant_features import HOP, take_spectrum
from voxmend.kernels.formants.formant_hmm import FORMANTS, GRID_POINTS, SMOOTHED
from voxmend.kernels.formants.frame_estimator import forget, observe, place
from voxmend.kernels.formants.levels import is_silent, present_spectrum
from voxmend.kernels.formants.resonances import CEILINGS, MOST_RESONANCES, Resonances
from voxmend.kernels.formants.rivals import admit_rivals
from voxmend.kernels.formants.spectrum import BINS, SIZE
from voxmend.kernels.formants.tracking import Frames, finish_frame, name_fields, track_pitch, write_estimates
from voxmend.kernels.jit import Plain, in_place, kernel
from voxmend.kernels.voicing import analysis, level_gate, pitch_hmm
from voxmend.kernels.voicing.cues import CUES
from voxmend.kernels.voicing.pitch_candidates import CANDIDATES
from voxmend.kernels.voicing.recurrent import MOST_LAG_FRAMES


class Evidence(NamedTuple):
    """Each has a row for each frame."""

    likelihoods: Samples
    counts: Integers
    resonances: Doubles  # the other three arrays of a Resonances
    candidates: Samples
    cues: Samples
    powers: Doubles
    periodicities: Doubles
    is_voiced: Flags  # as the live tracker judged it
    is_silent: Flags


def new_evidence(frames: int) -> Evidence:
    return Evidence(
        np.ones((frames, FORMANTS, GRID_POINTS), np.float32),
        np.zeros((frames, CEILINGS), np.int64),
        np.zeros((frames, 3, CEILINGS, MOST_RESONANCES)),
        np.zeros((frames, CANDIDATES, 2), np.float32),
        np.zeros((frames, CUES), np.float32),
        np.zeros(frames),
        np.zeros(frames),
        np.zeros(frames, np.bool_),
        np.zeros(frames, np.bool_),
    )


@kernel
def _resonances_at(evidence: Evidence, frame: int) -> Resonances:
    arrays = evidence.resonances[frame]
    return Resonances(evidence.counts[frame], arrays[0], arrays[1], arrays[2])


@kernel
def gather(states: Plain, models: Plain, x: Samples, fields: Plain) -> None:
    """Fill a new Evidence. The first frame's centre is at x[BEFORE]. The rest are as for `track`."""
    (state, model), evidence = name_fields(states[0], models[0]), Evidence(*fields)
    voicing, voicing_model = analysis.name_fields(states[1], models[1])
    for frame in range(len(evidence.powers)):
        around = x[frame * HOP :]
        take_spectrum(state.front, around)
        candidates, cues = evidence.candidates[frame], evidence.cues[frame]
        pitch_hz, power, periodicity = track_pitch(voicing, voicing_model, state.front, around, candidates, cues)
        evidence.is_voiced[frame] = pitch_hz > 0
        evidence.powers[frame], evidence.periodicities[frame] = power, periodicity
        evidence.is_silent[frame] = is_silent(around) and not evidence.is_voiced[frame]
        if not evidence.is_silent[frame]:
            found = _resonances_at(evidence, frame)
            observe(state.front, model, SMOOTHED.evidence, pitch_hz, evidence.likelihoods[frame], found)


@kernel
def _logits(evidence: Evidence, state: analysis.VoicingState, model: analysis.VoicingModel) -> Samples:
    """Each frame's log odds of voicing, as the network last judged them."""
    peaks = analysis.peaks_to_come(evidence.cues)
    logits = np.empty(len(peaks), np.float32)
    for frame in range(len(peaks)):
        analysis.judge(state, model, evidence.cues[frame], peaks[frame])
        for lag in range(min(frame, MOST_LAG_FRAMES) + 1):
            logits[frame - lag] = state.memory.logits[lag]
    return logits


@kernel
def _pitches(evidence: Evidence, state: analysis.VoicingState, logits: Samples) -> Doubles:
    """The level of the voice to come counts too, so a buzz before the first word is no voice either."""
    candidates, pitches_hz = evidence.candidates.copy(), np.empty(len(evidence.powers))
    for frame in range(len(candidates) - 1, -1, -1):
        if not level_gate.may_be_voice(state.levels, evidence.powers[frame], evidence.periodicities[frame]):
            candidates[frame].fill(0)
        elif evidence.is_voiced[frame]:
            level_gate.note_voice(state.levels, evidence.powers[frame])
    pitch_hmm.best_path(state.pitch, candidates, logits, pitches_hz)
    return pitches_hz


@in_place
def _advance(beliefs: Samples, likelihoods: Samples) -> None:
    """Take in a frame, and predict its neighbour."""
    hmm.update(beliefs, likelihoods)
    hmm.predict(beliefs, SMOOTHED)


@kernel
def smooth(states: Plain, models: Plain, fields: Plain, frames: Frames) -> None:
    """Fill all but the times and levels of `frames`, by the forward-backward algorithm. The states are new ones."""
    (state, model), evidence = name_fields(states[0], models[0]), Evidence(*fields)
    voicing, voicing_model = analysis.name_fields(states[1], models[1])
    logits = _logits(evidence, voicing, voicing_model)
    pitches_hz, estimates = _pitches(evidence, voicing, logits), state.estimator
    from_future, beliefs = np.empty_like(evidence.likelihoods), estimates.beliefs.copy()
    for frame in range(len(frames) - 1, -1, -1):
        for formant in range(FORMANTS):
            for n in range(GRID_POINTS):
                from_future[frame, formant, n] = beliefs[formant, n] * evidence.likelihoods[frame, formant, n]
        _advance(beliefs, evidence.likelihoods[frame])
    from_past = np.full((FORMANTS, GRID_POINTS), 1 / GRID_POINTS, np.float32)
    for frame in range(len(frames)):
        if evidence.is_silent[frame] and not pitches_hz[frame]:
            forget(estimates)
        else:
            estimates.beliefs.fill(1)
            hmm.update(estimates.beliefs, from_future[frame])
            hmm.update(estimates.beliefs, from_past)
            found = _resonances_at(evidence, frame)
            place(estimates, found, model.calibration, pitches_hz[frame])
            admit_rivals(estimates, evidence.likelihoods[frame], found, SMOOTHED.evidence)
        write_estimates(frames, frame, estimates, pitches_hz[frame], logits[frame])
        _advance(from_past, evidence.likelihoods[frame])


@kernel
def finish_frames(x: Samples, frames: Frames) -> None:
    """Add what needs each frame's spectrum again. The first frame's centre is at x[BEFORE]."""
    spectrum, scratch = np.empty(BINS, np.float32), aligned_zeros(4 * SIZE, np.float32)
    for index in range(len(frames)):
        present_spectrum(x[index * HOP :], spectrum, scratch)
        finish_frame(frames, index, x[index * HOP :], spectrum)
