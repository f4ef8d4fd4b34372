"""Estimates the formants once a frame. The network labels the peaks, and linear prediction places them exactly."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants import formant_hmm as hmm
from voxmend.kernels.formants.assignment import assign
from voxmend.kernels.formants.formant_features import FEATURES, NEXT, PRESENT, PREVIOUS, FeatureState, describe_frame
from voxmend.kernels.formants.formant_hmm import FORMANTS, GRID_POINTS
from voxmend.kernels.formants.network import Network, evaluate
from voxmend.kernels.formants.resonances import CEILINGS, Ceilings, Resonances, find_resonances
from voxmend.kernels.formants.spectrum import BIN_HZ, BINS
from voxmend.kernels.formants.votes import SPARSE_PITCH_HZ, network_share, vote
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place
from voxmend.kernels.quick_math import quick_exp, quick_log

UNCERTAINTY_CUES = 6

_USUAL_PITCH_HZ = 160.0
_NEUTRAL_HZ = (550.0, 1600.0, 2700.0, 3800.0)
_USUAL_BANDWIDTHS_HZ = np.array([90.0, 120.0, 170.0, 230.0])
_MOST_UNCERTAINTY = 0.3  # as a share of the frequency
# Where harmonics are sparse, the least uncertainty rises, over the ramp, to this share of the pitch.
_SPARSE_RAMP_HZ, _SPARSE_SHARE = 170, 0.36
# A formant takes belief and resonances from this share of the way to each neighbour.
_TERRITORY = 0.48
_NEIGHBOUR_SHARE = 0.2
# Telephone speech, at whatever rate it comes, falls off a cliff between these bands.
_BELOW_CLIFF, _ABOVE_CLIFF = (int(2400 / BIN_HZ), int(3400 / BIN_HZ)), (int(4400 / BIN_HZ), int(5400 / BIN_HZ))
_CLIFF_RATIO = 1e-4
# In ln f: how near to each formant a root must be to count as it.
_SNAP_WIDTHS = np.array([0.1, 0.05, 0.04, 0.04])
_SNAP_RELUCTANCE = 0.28
_new_power, _new_features = on_stack(np.float32, BINS), on_stack(np.float32, FEATURES)
_new_logits, _new_votes = on_stack(np.float32, FORMANTS * GRID_POINTS), on_stack(np.float32, GRID_POINTS)
_new_formants, _new_trust = on_stack(np.float64, FORMANTS), on_stack(np.float64, CEILINGS)


class EstimatorModel(NamedTuple):
    network: Network
    calibration: Doubles  # (formant, cue): weights that give the log of the uncertainty
    wide_band: Ceilings
    narrow_band: Ceilings


class EstimatorState(NamedTuple):
    beliefs: Samples  # (formant, grid point)
    # The latest estimates, in hertz.
    frequency: Doubles
    bandwidth: Doubles
    uncertainty: Doubles


def new_estimator_state() -> EstimatorState:
    beliefs = np.full((FORMANTS, GRID_POINTS), 1 / GRID_POINTS, np.float32)
    return EstimatorState(beliefs, np.array(_NEUTRAL_HZ), _USUAL_BANDWIDTHS_HZ.copy(), np.zeros(FORMANTS))


@in_place
def forget(state: EstimatorState) -> None:
    """Handle a silent frame: keep the frequencies, but mark them as uncertain."""
    state.beliefs.fill(1 / GRID_POINTS)
    for formant in range(FORMANTS):
        state.uncertainty[formant] = _MOST_UNCERTAINTY * state.frequency[formant]


@in_place
def _find_resonances(spectra: Samples, model: EstimatorModel, found: Resonances) -> None:
    power = _new_power()
    for k in range(BINS):
        power[k] = spectra[PRESENT, k] + np.float32(_NEIGHBOUR_SHARE) * (spectra[PREVIOUS, k] + spectra[NEXT, k])
    below, above = power[_BELOW_CLIFF[0] : _BELOW_CLIFF[1]].sum(), power[_ABOVE_CLIFF[0] : _ABOVE_CLIFF[1]].sum()
    find_resonances(power, model.narrow_band if above < _CLIFF_RATIO * below else model.wide_band, found)


@in_place
def _trust_in_ceilings(found: Resonances, log_hz: Doubles, trust: Doubles) -> None:
    """Fill in a weight for each ceiling. One suits the speaker if its first resonances are the formants, in order."""
    for ceiling in range(CEILINGS):
        misfit = 0.0
        for formant in range(FORMANTS):
            distance = (found.log_hz[ceiling, formant] - log_hz[formant]) / _SNAP_WIDTHS[formant]
            misfit += min(distance * distance, 4.0) if formant < found.counts[ceiling] else 4.0
        trust[ceiling] = quick_exp(-0.5 * misfit)
    total = trust.sum()
    for ceiling in range(CEILINGS):
        trust[ceiling] /= total


@in_place
def _snap(
    found: Resonances, trust: Doubles, formant: int, log_hz: float, low: float, high: float
) -> tuple[float, float, float]:
    """Move an estimate towards nearby resonances: returns the shift in ln f, their bandwidth, and their support."""
    support = shift = 0.0
    bandwidth = _SNAP_RELUCTANCE * _USUAL_BANDWIDTHS_HZ[formant]
    for ceiling in range(CEILINGS):
        for slot in range(found.counts[ceiling]):
            distance = found.log_hz[ceiling, slot] - log_hz
            if abs(distance) < 4 * _SNAP_WIDTHS[formant] and low < log_hz + distance < high:
                # Noise both broadens a resonance and moves it, so only a sharp one pulls hard.
                nearness = quick_exp(-0.5 * (distance / _SNAP_WIDTHS[formant]) ** 2)
                pull = trust[ceiling] * found.weight[ceiling, slot] ** 3 * nearness
                support += pull
                shift += pull * distance
                bandwidth += pull * found.bandwidth_hz[ceiling, slot]
    return shift / (support + _SNAP_RELUCTANCE), bandwidth / (support + _SNAP_RELUCTANCE), support


@in_place
def observe(
    front: FeatureState,
    model: EstimatorModel,
    evidence: float,
    pitch_hz: float,
    likelihoods: Samples,
    found: Resonances,
) -> None:
    """All that the present frame says by itself: each formant's likelihood on its grid, and the resonances."""
    features, logits = _new_features(), _new_logits()
    describe_frame(front, features)
    evaluate(model.network, features, logits)
    _find_resonances(front.spectra, model, found)
    votes = _new_votes()
    for formant in range(FORMANTS):
        vote(found, formant, pitch_hz, votes)
        own = logits[formant * GRID_POINTS : (formant + 1) * GRID_POINTS]
        hmm.weigh(own, votes, evidence * network_share(formant, pitch_hz), likelihoods[formant])


@in_place
def _territory(chosen: Doubles, formant: int, share: float) -> tuple[float, float]:
    at = chosen[formant]
    low = at + share * (chosen[formant - 1] - at) if formant else -math.inf
    return low, at + share * (chosen[formant + 1] - at) if formant + 1 < FORMANTS else math.inf


@in_place
def place(state: EstimatorState, found: Resonances, calibration: Doubles, pitch_hz: float) -> None:
    """Update the estimates in `state` from its beliefs. `pitch_hz` is 0 if the frame is unvoiced."""
    assign(state.beliefs, found, state.frequency)
    chosen, log_hz, spreads, trust = _new_formants(), _new_formants(), _new_formants(), _new_trust()
    for formant in range(FORMANTS):
        chosen[formant] = quick_log(state.frequency[formant])
    for formant in range(FORMANTS):
        low, high = _territory(chosen, formant, _TERRITORY)
        log_hz[formant], spreads[formant] = hmm.estimate(state.beliefs[formant], formant, low, chosen[formant], high)
        hmm.doubt_outside(state.beliefs[formant], formant, *_territory(chosen, formant, 0.5))

    _trust_in_ceilings(found, log_hz, trust)
    log_pitch = math.log(pitch_hz or _USUAL_PITCH_HZ)
    least_uncertainty_hz = _SPARSE_SHARE * pitch_hz * min((pitch_hz - SPARSE_PITCH_HZ) / _SPARSE_RAMP_HZ, 1.0)
    for formant in range(FORMANTS):
        low, high = _territory(chosen, formant, _TERRITORY)
        shift, state.bandwidth[formant], support = _snap(found, trust, formant, log_hz[formant], low, high)
        state.frequency[formant] = math.exp(log_hz[formant] + shift)
        cues = (1.0, math.log(spreads[formant]), support, log_hz[formant], log_pitch, abs(shift))
        log_uncertainty = 0.0
        for cue in range(UNCERTAINTY_CUES):
            log_uncertainty += calibration[formant, cue] * cues[cue]
        learned = min(math.exp(log_uncertainty), _MOST_UNCERTAINTY * state.frequency[formant])
        state.uncertainty[formant] = max(learned, least_uncertainty_hz)
