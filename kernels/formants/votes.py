"""What linear prediction says of each formant, and how much the network's word counts beside it."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH, Lanes, clamp, load, spread, store
from voxmend.kernels.formants.formant_hmm import GRID_POINTS, GRID_START, GRID_STEP
from voxmend.kernels.formants.resonances import CEILINGS, Resonances
from voxmend.kernels.jit import in_place

# In ln f: the width of a root's vote, and of the region that a sharp root favours.
_VOTE_WIDTH, _SHARP_WIDTH = 0.04, 0.16
_GRIDS = (GRID_START[:, None] + GRID_STEP[:, None] * np.arange(GRID_POINTS)).astype(np.float32)
# For each formant: the vote of a place with no root, and the odds for a region in which every ceiling has a sharp one.
_VOTE_FLOORS = np.array([0.25, 0.07, 0.25, 0.25])
_SHARP_ODDS = np.array([40.0, 0.0, 10.0, 0.0])
_EVIDENCE_SHARES = np.array([1.0, 0.83, 0.83, 1.0])

# Above this pitch the harmonics are too sparse to place a formant, which may lie anywhere between two of them.
SPARSE_PITCH_HZ = 280
# Up to this one, the network wavers between the harmonics on either side of F1, but a root still lies between them.
# Above it, the roots are only harmonics.
_HIGH_NOTE_HZ, _RAMP_HZ = 450, 60
_WAVERING_DISCOUNT = 0.7


@in_place
def _ramp(above_hz: float) -> float:
    return min(max(above_hz / _RAMP_HZ, 0.0), 1.0)


@in_place
def sparseness(pitch_hz: float) -> float:
    """0 up to SPARSE_PITCH_HZ, and rising to 1 just above it."""
    return _ramp(pitch_hz - SPARSE_PITCH_HZ)


@in_place
def wavering(pitch_hz: float) -> float:
    """1 for a pitch at which F1 is drawn to the nearest harmonic, and falling to 0 for lower and higher ones."""
    return sparseness(pitch_hz) - _ramp(pitch_hz - _HIGH_NOTE_HZ)


@in_place
def network_share(formant: int, pitch_hz: float) -> float:
    """A factor on the network's evidence."""
    return float(_EVIDENCE_SHARES[formant] * (1 - (formant == 0) * _WAVERING_DISCOUNT * wavering(pitch_hz)))


@in_place
def _bell(squares: Lanes) -> Lanes:
    """Nearly exp(−x² / 2), as (1 − x² / 32)¹⁶. It is held just above zero, to keep denormals out."""
    bell = clamp(spread(1) - squares * spread(1 / 32), spread(0.3), spread(1))
    for _ in range(4):
        bell = bell * bell
    return bell


@in_place
def vote(found: Resonances, formant: int, pitch_hz: float, votes: Samples) -> None:
    """Fill in a factor for each point of a formant's grid. Each ceiling votes for its own resonance of this rank.

    A track must not pass over a sharp one. But noise moves a root, so that counts for a region, and not for a place.
    """
    odds = _SHARP_ODDS[formant] * (1 - _ramp(pitch_hz - _HIGH_NOTE_HZ))
    for row in range(GRID_POINTS // WIDTH):
        grid, total, agreement = load(_GRIDS[formant], row), spread(_VOTE_FLOORS[formant]), spread(0)
        for ceiling in range(CEILINGS):
            if formant < found.counts[ceiling]:
                weight, distance = found.weight[ceiling, formant], grid - spread(found.log_hz[ceiling, formant])
                squares = distance * distance
                total += spread(weight / CEILINGS) * _bell(squares * spread(_VOTE_WIDTH**-2))
                if odds:
                    remoteness = spread(1) + squares * squares * spread(_SHARP_WIDTH**-4)
                    agreement += spread(weight**3 / CEILINGS) / remoteness
        store(votes, row, total * (spread(1) + spread(odds) * agreement * agreement))
