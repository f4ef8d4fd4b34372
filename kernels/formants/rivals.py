"""Widening the uncertainty of a track that may be on the wrong resonance."""

import math

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import peak
from voxmend.kernels.formants.formant_hmm import FORMANTS, GRID_POINTS, GRID_START, GRID_STEP
from voxmend.kernels.formants.frame_estimator import EstimatorState
from voxmend.kernels.formants.resonances import CEILINGS, Resonances
from voxmend.kernels.jit import in_place

# A rival lies this far off in ln f. It is favoured at these odds, and possible at these log odds by the network.
_RIVAL_DISTANCE, _FAVOURED_ODDS, _POSSIBLE_LOG_ODDS = 0.2, 2.0, -2.5
# The uncertainty as a share of its distance: two deviations reach a favoured rival, and three a possible one.
_FAVOURED_SHARE, _POSSIBLE_SHARE = 0.6, 0.38
# Linear prediction has a rival if neighbouring ceilings give it the formant's rank, this sharp and this alike in ln f.
_SHARP_WEIGHT, _SAME_ROOT = 0.45, 0.06
# The higher ceilings are not asked, since they merge close formants even in a clean voice.
_ASKED_CEILINGS = 5
# A back vowel's F2 may hide in F1's peak. This many ceilings then have a second root near F1, but the track is far off.
_HIDING_CEILINGS, _NEAR_RATIO, _FAR_RATIO = 2, 1.9, 2.5


@in_place
def _widen(state: EstimatorState, formant: int, rival_hz: float, share: float) -> None:
    state.uncertainty[formant] = max(state.uncertainty[formant], share * abs(rival_hz - state.frequency[formant]))


@in_place
def _admit_likeliest(state: EstimatorState, formant: int, likelihood: Samples, possible_odds: float) -> None:
    start, step = GRID_START[formant], GRID_STEP[formant]
    own, reach = (math.log(state.frequency[formant]) - start) / step, _RIVAL_DISTANCE / step
    first, end = max(math.floor(own - reach) + 1, 0), min(math.ceil(own + reach), GRID_POINTS)
    best_near = peak(likelihood[first : max(end, first)])
    best_far, rival = possible_odds * best_near, -1
    for n in range(GRID_POINTS):
        if (likelihood[n] > best_far) & ((n < first) | (n >= end)):
            best_far, rival = likelihood[n], n
    if rival >= 0:
        share = _FAVOURED_SHARE if best_far > _FAVOURED_ODDS * best_near else _POSSIBLE_SHARE
        _widen(state, formant, math.exp(start + step * rival), share)


@in_place
def _admit_roots(state: EstimatorState, formant: int, found: Resonances) -> None:
    """A sharp resonance that no track explains may be a formant, and then each one above it has another rank."""
    own = math.log(state.frequency[formant])
    for ceiling in range(_ASKED_CEILINGS - 1):
        if formant < min(found.counts[ceiling], found.counts[ceiling + 1]):
            one, other = found.log_hz[ceiling, formant], found.log_hz[ceiling + 1, formant]
            is_sharp = min(found.weight[ceiling, formant], found.weight[ceiling + 1, formant]) > _SHARP_WEIGHT
            # F1 errs downwards, to the voice bar. The others err upwards, when they pass over a resonance.
            is_far = (own - max(one, other) if formant else min(one, other) - own) > _RIVAL_DISTANCE
            if is_far and is_sharp and abs(one - other) < _SAME_ROOT:
                _widen(state, formant, math.exp((one + other) / 2), _POSSIBLE_SHARE)


@in_place
def admit_rivals(state: EstimatorState, likelihoods: Samples, found: Resonances, evidence: float) -> None:
    """Widen each uncertainty until it reaches another resonance that the frame's own evidence allows."""
    possible_odds = math.exp(_POSSIBLE_LOG_ODDS * evidence)
    for formant in range(FORMANTS):
        _admit_likeliest(state, formant, likelihoods[formant], possible_odds)
        _admit_roots(state, formant, found)

    f1_hz, hiding = state.frequency[0], 0
    near = math.log(_NEAR_RATIO * f1_hz)
    for ceiling in range(CEILINGS):
        hiding += found.counts[ceiling] > 1 and found.log_hz[ceiling, 1] < near
    if hiding >= _HIDING_CEILINGS and state.frequency[1] > _FAR_RATIO * f1_hz:
        _widen(state, 1, f1_hz, _POSSIBLE_SHARE)
