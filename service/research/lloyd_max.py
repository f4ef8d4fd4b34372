"""Lloyd-Max quantisers for a Gaussian input, and their model as a gain plus noise: Arildsen (3)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from voxmend.kernels.arrays import Doubles

BITS = range(1, 9)
_NEWTON_STEPS = 20


@dataclass(frozen=True, eq=False)
class LloydMax:
    """A quantiser for an input of unit variance. Its output is `gain` × the input, plus uncorrelated noise."""

    levels: Doubles
    coding_loss: float  # β, the mean squared error

    @property
    def thresholds(self) -> Doubles:
        return (self.levels[1:] + self.levels[:-1]) / 2

    @property
    def gain(self) -> float:
        """The quantiser's gain, ρ."""
        return 1 - self.coding_loss

    @property
    def noise_share(self) -> float:
        """k, the noise's variance over the input's."""
        return self.coding_loss * (1 - self.coding_loss)


@cache
def lloyd_max(bits: int) -> LloydMax:
    """The quantiser with the least mean squared error: each level is the centroid of the inputs nearest to it."""
    from scipy.special import ndtr, ndtri  # Slow to import, and streams never need it.

    if bits not in BITS:
        raise ValueError(f"bits must be a whole number from {BITS[0]} to {BITS[-1]}, not {bits!r}")
    count = 1 << int(bits)
    levels = math.sqrt(3) * ndtri((np.arange(count) + 0.5) / count)  # The limit for many levels.
    # Lloyd's own iteration takes about count² rounds, so its fixed point is found by Newton's method.
    for _ in range(_NEWTON_STEPS):
        edges = (levels[1:] + levels[:-1]) / 2
        density = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
        probabilities = np.diff(ndtr(edges), prepend=0, append=1)
        centroids = -np.diff(density, prepend=0, append=0) / probabilities
        by_upper_edge = density * (edges - centroids[:-1]) / probabilities[:-1] / 2
        by_lower_edge = density * (centroids[1:] - edges) / probabilities[1:] / 2
        slopes = np.diag(np.append(by_upper_edge, 0) + np.append(0, by_lower_edge))
        slopes += np.diag(by_upper_edge, 1) + np.diag(by_lower_edge, -1)
        levels = levels + np.linalg.solve(np.eye(count) - slopes, centroids - levels)
    return LloydMax(levels, float(1 - probabilities @ levels**2))
