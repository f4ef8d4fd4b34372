"""A frame's pitch candidates, and the odds that it is voiced."""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import Plain, in_place, kernel, plain
from voxmend.kernels.voicing import cues as cue
from voxmend.kernels.voicing import level_gate, recurrent
from voxmend.kernels.voicing.pitch_candidates import LAGS, LOW_LENGTH, correlate, find_candidates, low_band
from voxmend.kernels.voicing.pitch_hmm import PitchState, new_pitch_state

_new_low, _new_matches = on_stack(np.float32, LOW_LENGTH), on_stack(np.float64, LAGS)
_new_inputs = on_stack(np.float32, cue.INPUTS)


class VoicingModel(NamedTuple):
    network: recurrent.VoicingNetwork
    floor_hz: float
    ceiling_hz: float


class VoicingState(NamedTuple):
    levels: Doubles
    pitch: PitchState
    context: cue.Context
    memory: recurrent.Memory
    least_logits: Doubles  # by lag


def new_voicing_state() -> Plain:
    parts = level_gate.new_levels(), new_pitch_state(), cue.new_context(), recurrent.new_memory()
    least_logits = np.full(recurrent.MOST_LAG_FRAMES + 1, -np.inf)
    return plain(VoicingState(*parts, least_logits))


@kernel
def name_fields(state: Plain, model: Plain) -> tuple[VoicingState, VoicingModel]:
    levels, pitch, context, memory, least = state
    named = VoicingState(levels, PitchState(*pitch), cue.Context(*context), recurrent.Memory(*memory), least)
    return named, VoicingModel(recurrent.VoicingNetwork(*model[0]), model[1], model[2])


@in_place
def listen(x: Samples, coarse: Samples, floor_hz: float, ceiling_hz: float, candidates: Samples, cues: Samples) -> None:
    """Fill in the candidates and the cues of the frame at x[REACH]."""
    low, matches = _new_low(), _new_matches()
    low_band(x, low)
    correlate(low, matches)
    candidates.fill(0)
    find_candidates(matches, floor_hz, ceiling_hz, candidates)
    cue.measure(low, matches, candidates, coarse, cues)


@in_place
def judge(state: VoicingState, model: VoicingModel, cues: Samples, peak_to_come: float) -> None:
    """Move the network on by a frame. Its logits are then in `state.memory`."""
    inputs = _new_inputs()
    cue.put_in_context(state.context, cues, peak_to_come, inputs)
    recurrent.advance(model.network, state.memory, inputs)
    for lag in range(recurrent.MOST_LAG_FRAMES, -1, -1):
        state.least_logits[lag] = (
            state.least_logits[lag - 1] if lag else cue.least_logit(state.context, cues, peak_to_come)
        )
        state.memory.logits[lag] = max(state.memory.logits[lag], state.least_logits[lag])


@kernel
def peaks_to_come(cues: Samples) -> Doubles:
    """For each frame of a recording, the level of the loudest sound from there on, less what its distance takes."""
    peaks = np.empty(len(cues))
    peak = cue.NO_PEAK
    for frame in range(len(cues) - 1, -1, -1):
        peak = peaks[frame] = max(peak - cue.PEAK_FALL, cue.loudness(cues[frame]))
    return peaks
