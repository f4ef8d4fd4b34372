"""What linear prediction says of each formant, and how much the network's word counts beside it."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.formants.formant_hmm import GRID_POINTS, GRID_START, GRID_STEP, fall_off
from voxmend.kernels.formants.resonances import CEILINGS, Resonances
from voxmend.kernels.jit import in_place, kernel

# In ln f: the width of a root's vote, and of the region that a sharp root favours.
_VOTE_WIDTH, _SHARP_WIDTH = 0.04, 0.16
# For each formant: the vote of a place with no root, and the odds for a region in which every ceiling has a sharp one.
_VOTE_FLOORS = np.array([0.25, 0.07, 0.25, 0.25])
_SHARP_ODDS = np.array([25.0, 0.0, 5.0, 0.0])
_EVIDENCE_SHARES = np.array([1.0, 0.83, 0.83, 1.0])

# Above this pitch the harmonics are too sparse to place a formant, which may lie anywhere between two of them.
SPARSE_PITCH_HZ = 280
# Up to this one, the network wavers between the harmonics on either side of F1, but a root still lies between them.
# Above it, the roots are only harmonics.
_HIGH_NOTE_HZ, _RAMP_HZ = 450, 60
_WAVERING_DISCOUNT = 0.7


@kernel
def bell(deviations: float) -> float:
    return float(fall_off(0.5 * deviations * deviations))


@in_place
def _ramp(above_hz: float) -> float:
    return min(max(above_hz / _RAMP_HZ, 0.0), 1.0)


@in_place
def wavering(pitch_hz: float) -> float:
    """1 for a pitch at which F1 is drawn to the nearest harmonic, and falling to 0 for lower and higher ones."""
    return _ramp(pitch_hz - SPARSE_PITCH_HZ) - _ramp(pitch_hz - _HIGH_NOTE_HZ)


@in_place
def network_share(formant: int, pitch_hz: float) -> float:
    """A factor on the network's evidence."""
    return float(_EVIDENCE_SHARES[formant] * (1 - (formant == 0) * _WAVERING_DISCOUNT * wavering(pitch_hz)))


@kernel
def _favour_sharp_roots(found: Resonances, formant: int, odds: float, votes: Samples) -> None:
    """A track must not pass over a sharp resonance. Noise moves a root, so it chooses the peak and not the place."""
    agreement, scale = np.zeros(GRID_POINTS, np.float32), np.float32(GRID_STEP[formant] / _SHARP_WIDTH)
    for ceiling in range(CEILINGS):
        if formant < found.counts[ceiling]:
            centre = np.float32((found.log_hz[ceiling, formant] - GRID_START[formant]) / GRID_STEP[formant])
            sharpness = np.float32(found.weight[ceiling, formant] ** 3 / CEILINGS)
            for n in range(GRID_POINTS):
                distance = (np.float32(n) - centre) * scale
                agreement[n] += sharpness / (np.float32(1) + (distance * distance) * (distance * distance))
    for n in range(GRID_POINTS):
        votes[n] *= np.float32(1) + np.float32(odds) * agreement[n] * agreement[n]


@kernel
def vote(found: Resonances, formant: int, pitch_hz: float, votes: Samples) -> None:
    """Fill in a factor for each point of a formant's grid. Each ceiling votes for its own resonance of this rank."""
    votes.fill(_VOTE_FLOORS[formant])
    width = _VOTE_WIDTH / GRID_STEP[formant]
    for ceiling in range(CEILINGS):
        if formant < found.counts[ceiling]:
            centre = (found.log_hz[ceiling, formant] - GRID_START[formant]) / GRID_STEP[formant]
            for n in range(max(int(centre - 2.5 * width) + 1, 0), min(int(centre + 2.5 * width) + 1, GRID_POINTS)):
                votes[n] += found.weight[ceiling, formant] / CEILINGS * bell((n - centre) / width)
    if _SHARP_ODDS[formant]:
        _favour_sharp_roots(found, formant, _SHARP_ODDS[formant] * (1 - _ramp(pitch_hz - _HIGH_NOTE_HZ)), votes)
