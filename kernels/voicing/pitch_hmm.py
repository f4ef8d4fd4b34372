"""A hidden Markov model over each frame's pitch candidates and "unvoiced", decoded by Viterbi's recursion."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import Plain, in_place, kernel
from voxmend.kernels.voicing.pitch_candidates import CANDIDATES, OCTAVES, SCORE

UNVOICED, STATES = CANDIDATES, CANDIDATES + 1

# All are in the units of a correlation.
# "Unvoiced" scores as the best candidate does, less this much for each unit of the network's log odds.
_ODDS_WORTH = 0.2
# Above this the odds count for only a share, so that one unvoiced frame costs less than a leap of an octave.
_SURE_LOGIT, _SURE_SHARE = 1.0, 0.1
_VOICING_COST = 0.15
_JUMP_COST = 0.8  # for each octave
# A voice stays near its usual pitch. Beyond this many octaves from it, a candidate is charged for each, up to one.
_RANGE_OCTAVES, _RANGE_COST = 0.6, 0.1
_USUAL_PITCH_FRAMES = 50
# A live track cannot take back what it gave, so another path must lead by this much for each octave to replace it.
_LOYALTY = 0.4
# Neither habit counts once a frame's best score nears this. It is then periodic enough to speak for itself.
_CLEAR_SCORE, _CLEAR_RAMP = 1.12, 0.08
_new_scores = on_stack(np.float64, STATES)


class PitchState(NamedTuple):
    scores: Doubles  # of the best path into each state
    octaves: Doubles  # the last frame's candidates
    memory: Doubles


# The slots of the memory.
_GIVEN, _USUAL, _VOICED_FRAMES, _DOUBT = range(4)


def new_pitch_state() -> PitchState:
    return PitchState(np.append(np.full(CANDIDATES, -math.inf), 0), np.zeros(CANDIDATES), np.zeros(4))


@in_place
def _move_cost(state: PitchState, source: int, octaves: float) -> float:
    """From a state of the last frame to a pitch, or to "unvoiced" if `octaves` is 0."""
    if source == UNVOICED or not octaves:
        return 0.0 if source == UNVOICED and not octaves else _VOICING_COST
    return float(_JUMP_COST * abs(octaves - state.octaves[source]))


@in_place
def step(state: PitchState, candidates: Samples, logit: float, sources: Integers) -> None:
    """Extend the best paths by a frame. `sources` gets the state from which each came."""
    scores = _new_scores()
    scores.fill(-math.inf)
    unvoiced_score = 0.0
    for slot in range(CANDIDATES):
        unvoiced_score = max(unvoiced_score, candidates[slot, SCORE])
    unvoiced_score -= _ODDS_WORTH * min(logit, _SURE_LOGIT + _SURE_SHARE * (logit - _SURE_LOGIT))
    for target in range(STATES):
        octaves = 0.0 if target == UNVOICED else np.float64(candidates[target, OCTAVES])
        sources[target] = UNVOICED
        if octaves or target == UNVOICED:
            for source in range(STATES):
                score = state.scores[source] - _move_cost(state, source, octaves)
                if score > scores[target]:
                    scores[target], sources[target] = score, source
            scores[target] += candidates[target, SCORE] if octaves else unvoiced_score
    best = scores[np.argmax(scores)]
    for target in range(STATES):
        state.scores[target] = scores[target] - best
    for slot in range(CANDIDATES):
        state.octaves[slot] = candidates[slot, OCTAVES]


@in_place
def favour_usual_pitch(state: PitchState, candidates: Samples) -> None:
    best_score = candidates[np.argmax(candidates[:, SCORE]), SCORE]
    state.memory[_DOUBT] = min(max((_CLEAR_SCORE - best_score) / _CLEAR_RAMP, 0.0), 1.0)
    weight = state.memory[_DOUBT] * min(state.memory[_VOICED_FRAMES] / _USUAL_PITCH_FRAMES * 3, 1.0)
    for slot in range(CANDIDATES):
        excess = abs(candidates[slot, OCTAVES] - state.memory[_USUAL]) - _RANGE_OCTAVES
        candidates[slot, SCORE] -= weight * _RANGE_COST * min(max(excess, 0.0), 1.0)


@in_place
def decide(state: PitchState) -> float:
    """The pitch to give for the latest frame, in hertz, or 0."""
    memory, best_score, best = state.memory, state.scores[UNVOICED], 0.0
    loyalty = _LOYALTY * memory[_DOUBT] if memory[_GIVEN] else 0.0
    for slot in range(CANDIDATES):
        score = state.scores[slot] - loyalty * abs(state.octaves[slot] - memory[_GIVEN])
        if score > best_score:
            best_score, best = score, state.octaves[slot]
    memory[_GIVEN] = best
    if not best:
        return 0.0
    memory[_VOICED_FRAMES] = min(memory[_VOICED_FRAMES] + 1, _USUAL_PITCH_FRAMES)
    memory[_USUAL] += (best - memory[_USUAL]) / memory[_VOICED_FRAMES]
    return float(2.0**best)


@kernel
def best_path(state: PitchState, candidates: Samples, logits: Samples, pitches_hz: Doubles) -> None:
    """The pitches of all these frames, judged from both sides. `state` is that before them, and is changed."""
    sources = np.empty((len(candidates), STATES), np.int64)
    for frame in range(len(candidates)):
        step(state, candidates[frame], logits[frame], sources[frame])
    slot = np.argmax(state.scores)
    for frame in range(len(candidates) - 1, -1, -1):
        pitches_hz[frame] = 0 if slot == UNVOICED else 2.0 ** candidates[frame, slot, OCTAVES]
        slot = sources[frame, slot]


@in_place
def probability(logit: float, pitch_hz: float) -> float:
    """The probability of voicing. Where the path has overruled the network, it is just on the path's side of a half."""
    odds = 1 / (1 + math.exp(-logit))
    return max(odds, 0.501) if pitch_hz else min(odds, 0.499)


@kernel
def decide_late(fields: Plain, candidates: Samples, logits: Samples, pitches_hz: Doubles, voicing: Doubles) -> None:
    """Decide each frame once the few after it have come. `fields` are a PitchState's, from before the first.

    `candidates` has those few too. Row n of `logits` is what the network said, by lag, when frame n was decided.
    """
    state = PitchState(*fields)
    span = len(candidates) - len(pitches_hz) + 1
    path_hz, in_order = np.empty(span), np.empty(span, np.float32)
    for frame in range(len(pitches_hz)):
        for n in range(span):
            in_order[n] = logits[frame, span - 1 - n]
        trial = PitchState(state.scores.copy(), state.octaves.copy(), state.memory)
        best_path(trial, candidates[frame : frame + span], in_order, path_hz)
        pitches_hz[frame], voicing[frame] = path_hz[0], probability(in_order[0], path_hz[0])
        step(state, candidates[frame], in_order[0], np.empty(STATES, np.int64))
