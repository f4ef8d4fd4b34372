"""A hidden Markov filter for each formant, over a grid of log frequencies."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.jit import kernel

FORMANTS, GRID_POINTS = 4, 64
_RANGES_HZ = np.array([(180, 1400), (500, 3800), (1200, 4800), (2400, 6200)])
GRID_START = np.log(_RANGES_HZ[:, 0])
GRID_STEP = np.log(_RANGES_HZ[:, 1] / _RANGES_HZ[:, 0]) / (GRID_POINTS - 1)

# The probability of a move in one frame falls by e over these distances in ln f.
_MOVE_DECAY = np.exp(-GRID_STEP / np.array([0.09, 0.09, 0.06, 0.06]))
_JUMP_PROBABILITY = 0.001
# Neighbouring frames see much the same audio, so each counts for less than a whole observation.
_EVIDENCE = 0.6
_VOTE_FLOOR = 0.1
_MOST_SURPRISE = 25.0
_MEAN_REACH = 3


@kernel
def fall_off(x: float) -> np.float32:
    """exp(−x) for x from 0 to 25, to 0.1 %. Unlike the library's, it vectorises."""
    t = np.float32(x) * np.float32(-1 / 64)
    y = np.float32(1)
    for order in (5, 4, 3, 2, 1):
        y = np.float32(1) + y * t / np.float32(order)
    for _ in range(6):
        y *= y
    return y


@kernel
def predict(beliefs: Samples) -> None:
    """Spread each belief by a two-sided exponential, in a recursion each way. The formants' recursions overlap."""
    upwards, downwards = np.zeros((GRID_POINTS + 1, FORMANTS)), np.zeros((GRID_POINTS + 1, FORMANTS))
    for n in range(GRID_POINTS):
        back = GRID_POINTS - 1 - n
        for formant in range(FORMANTS):
            upwards[n + 1, formant] = beliefs[formant, n] + _MOVE_DECAY[formant] * upwards[n, formant]
            downwards[back, formant] = beliefs[formant, back] + _MOVE_DECAY[formant] * downwards[back + 1, formant]
    for formant in range(FORMANTS):
        decay = _MOVE_DECAY[formant]
        for n in range(GRID_POINTS):
            spread = upwards[n + 1, formant] + decay * downwards[n + 1, formant]
            beliefs[formant, n] = spread * (1 - decay) / (1 + decay) + _JUMP_PROBABILITY / GRID_POINTS


@kernel
def update(belief: Samples, logits: Samples, votes: Samples) -> None:
    largest, total = logits.max(), 0.0
    for n in range(GRID_POINTS):
        belief[n] *= fall_off(min(_EVIDENCE * (largest - logits[n]), _MOST_SURPRISE)) * (votes[n] + _VOTE_FLOOR)
        total += belief[n]
    for n in range(GRID_POINTS):
        belief[n] /= total


@kernel
def _quantile(belief: Samples, share: float) -> float:
    """A belief's quantile in grid steps, with each point's probability spread evenly over its cell."""
    for n in range(GRID_POINTS):
        if belief[n] >= share:
            return float(n - 0.5 + share / belief[n])
        share -= belief[n]
    return GRID_POINTS - 0.5


@kernel
def estimate(belief: Samples, formant: int) -> tuple[float, float]:
    """The log frequency, as the mean near the median, and half the width of the middle 68 % of the belief."""
    median = round(_quantile(belief, 0.5))
    mass = moment = 0.0
    for n in range(max(median - _MEAN_REACH, 0), min(median + _MEAN_REACH + 1, GRID_POINTS)):
        mass += belief[n]
        moment += n * belief[n]
    spread = (_quantile(belief, 0.84) - _quantile(belief, 0.16)) / 2
    return GRID_START[formant] + GRID_STEP[formant] * moment / mass, GRID_STEP[formant] * spread
