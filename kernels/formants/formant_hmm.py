"""A hidden Markov filter for each formant, over a grid of log frequencies."""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place
from voxmend.kernels.quick_math import quick_exp

FORMANTS, GRID_POINTS = 4, 64
_RANGES_HZ = np.array([(180, 1400), (500, 3800), (1200, 4800), (2400, 6200)])
GRID_START = np.log(_RANGES_HZ[:, 0])
GRID_STEP = np.log(_RANGES_HZ[:, 1] / _RANGES_HZ[:, 0]) / (GRID_POINTS - 1)

# The probability of a move in one frame falls by e over these distances in ln f.
_MOVES = np.array([0.09, 0.09, 0.06, 0.06])


class Dynamics(NamedTuple):
    mobility: float  # a factor on those distances
    jump_probabilities: tuple[float, float, float, float]  # of each formant, to anywhere on its grid
    # Neighbouring frames see much the same audio, so the network's word on each is less than a whole observation.
    evidence: float


LIVE = Dynamics(1.4, (1e-3, 1e-3, 1e-3, 1e-3), 0.6)
# With both sides to go by, a track can keep to one choice through a whole vowel. But F1 does jump, where a
# nasal meets an open vowel, and a short /r/ must be able to pay for the way to its low F3 and back.
SMOOTHED = Dynamics(0.6, (4e-2, 1e-4, 1e-2, 1e-3), 0.42)

_MOST_SURPRISE = np.float32(25)
_MEAN_REACH, _MEAN_ROUNDS = 3, 3
_DOUBT = 0.5
_new_sums = on_stack(np.float32, GRID_POINTS)


@in_place
def predict(beliefs: Samples, dynamics: Dynamics) -> None:
    """Spread each belief by a two-sided exponential, in a recursion each way."""
    upwards, downwards = _new_sums(), _new_sums()
    for formant in range(FORMANTS):
        belief, decay = beliefs[formant], quick_exp(-GRID_STEP[formant] / (dynamics.mobility * _MOVES[formant]))
        from_below = from_above = np.float32(0)
        for n in range(GRID_POINTS):
            back = GRID_POINTS - 1 - n
            upwards[n] = from_below = belief[n] + decay * from_below
            downwards[back] = from_above = belief[back] + decay * from_above
        gain, jump = np.float32((1 - decay) / (1 + decay)), np.float32(dynamics.jump_probabilities[formant])
        for n in range(GRID_POINTS):
            belief[n] = gain * (upwards[n] + downwards[n] - belief[n]) + jump / np.float32(GRID_POINTS)


@in_place
def weigh(logits: Samples, votes: Samples, evidence: float, likelihood: Samples) -> None:
    """One formant's likelihood at each grid point, from the network and from linear prediction."""
    largest = logits[0]
    for n in range(GRID_POINTS):
        largest = max(largest, logits[n])
    for n in range(GRID_POINTS):
        likelihood[n] = quick_exp(-min(np.float32(evidence) * (largest - logits[n]), _MOST_SURPRISE)) * votes[n]


@in_place
def update(beliefs: Samples, likelihoods: Samples) -> None:
    for formant in range(FORMANTS):
        belief, likelihood, total = beliefs[formant], likelihoods[formant], np.float32(0)
        for n in range(GRID_POINTS):
            belief[n] *= likelihood[n]
            total += belief[n]
        for n in range(GRID_POINTS):
            belief[n] /= total


@in_place
def _quantile(belief: Samples, share: float) -> float:
    """A belief's quantile in grid steps, with each point's probability spread evenly over its cell."""
    for n in range(GRID_POINTS):
        if belief[n] >= share:
            return float(n - 0.5 + share / belief[n])
        share -= belief[n]
    return GRID_POINTS - 0.5


@in_place
def estimate(belief: Samples, formant: int, low: float, near: float, high: float) -> tuple[float, float]:
    """The mean log frequency that is close to `near` and between the bounds, and how far the belief spreads from it."""
    start, step = GRID_START[formant], GRID_STEP[formant]
    mean = near
    for _ in range(_MEAN_ROUNDS):  # Each round moves it further up the nearest peak.
        centre, mass, moment = round((mean - start) / step), 1e-30, 0.0
        for n in range(max(centre - _MEAN_REACH, 0), min(centre + _MEAN_REACH + 1, GRID_POINTS)):
            if low < start + step * n < high:
                mass += belief[n]
                moment += (start + step * n - mean) * belief[n]
        mean += moment / mass
        if round((mean - start) / step) == centre:
            break
    lower, upper = start + step * _quantile(belief, 0.16), start + step * _quantile(belief, 0.84)
    return mean, (max(upper, mean) - min(lower, mean)) / 2


@in_place
def doubt_outside(belief: Samples, formant: int, low: float, high: float) -> None:
    """Lower a belief where other formants now are, so that the next frame starts from the joint choice."""
    for n in range(GRID_POINTS):
        if not low < GRID_START[formant] + GRID_STEP[formant] * n < high:
            belief[n] *= _DOUBT
