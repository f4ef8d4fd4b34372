"""Markov chains in noise."""

import numpy as np

from voxmend.kernels.arrays import Doubles

PAPER_LEVELS = np.array([0, 0.8, 1.4, 1.8])


def noisy_chain(levels: Doubles, stay: float, steps: int, seed: int) -> Doubles:
    """It leaves its state for any other alike, and the noise has unit variance."""
    rng = np.random.default_rng(seed)
    jumps = (rng.random(steps) > stay) * rng.integers(1, len(levels), steps)
    return np.asarray(levels[np.cumsum(jumps) % len(levels)] + rng.standard_normal(steps))
