"""Lu and Doerschuk's other bound on a filter's error, by Monte Carlo (appendix B)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from voxmend.kernels.arrays import Doubles

METHODS = ("sequential", "shifted", "plain")
_GRID_POINTS = 801


@dataclass(frozen=True)
class ScalarSystem:
    """x(k + 1) = a·x(k) + b·w(k), and y(k) = g(x(k)) + noise·v(k). The defaults are the paper's example."""

    a: float = 0.5
    b: float = 0.5
    g: Callable[[Doubles], Doubles] = lambda x: 2 * x
    noise: float = 1.0
    start_variance: float = 20.0

    def rate_distortion_bound(
        self, k: int = 50, *, outer: int = 1000, inner: int = 1000, method: str = "sequential", seed: int = 0
    ) -> float:
        """(B.4): no estimate of x(k) from y(0) … y(k) has a smaller mean squared error.

        The inner means of (B.5) take `inner` paths for each of `outer` runs. They are drawn from the prior ("plain"),
        with their mean moved towards the data as in the paper ("shifted"), or a step at a time with resampling
        ("sequential"). Only the last comes near convergence on a long path.
        """
        if method not in METHODS or min(k, outer, inner) < 1 or min(abs(self.b), self.noise, self.start_variance) <= 0:
            raise ValueError(
                f"method must be one of {', '.join(METHODS)}, and k, outer, inner and the noises above zero"
            )
        rng, steps = np.random.default_rng(seed), np.arange(k + 1)
        shaping = np.tril(self.a ** np.abs(steps[:, None] - steps)) * np.append(self.start_variance**0.5, [self.b] * k)
        x = rng.standard_normal((outer, k + 1)) @ shaping.T
        y, covariance = self.g(x) + self.noise * rng.standard_normal(x.shape), shaping @ shaping.T
        if method == "sequential":
            gains = self._sequential_gains(x[:, -1], y, covariance[-1, -1], inner, rng)
        else:
            gains = self._path_gains(x[:, -1], y, covariance, inner, rng, is_shifted=method == "shifted")
        return float(covariance[-1, -1] * np.exp(-2 * gains.mean()))

    def _fit(self, x: Doubles, y: Doubles) -> Doubles:
        """The terms of ζ (B.6), but for one that cancels."""
        return np.asarray(-0.5 * ((y - self.g(x)) / self.noise) ** 2)

    def _sequential_gains(
        self, ends: Doubles, y: Doubles, variance: float, inner: int, rng: np.random.Generator
    ) -> Doubles:
        """The ratio in (B.5) is also p(x(k) | y) / p(x(k)), which a particle filter gives."""
        gains = np.empty(len(y))
        for run, (end, observed) in enumerate(zip(ends, y, strict=True)):
            particles = self.start_variance**0.5 * rng.standard_normal(inner)
            for value, noise in zip(observed[:-1], rng.standard_normal((len(observed) - 1, inner)), strict=True):
                fit = self._fit(particles, value)
                bounds = np.cumsum(np.exp(fit - fit.max()))
                centres = self.a * particles[np.searchsorted(bounds, bounds[-1] * (np.arange(inner) + 0.5) / inner)]
                particles = centres + self.b * noise
            predicted = _log_mean_exp(-0.5 * ((end - centres) / self.b) ** 2) - np.log(abs(self.b))
            evidence = _log_mean_exp(self._fit(particles, observed[-1]))
            gains[run] = (
                self._fit(end, observed[-1]) + predicted - evidence + 0.5 * (end**2 / variance + np.log(variance))
            )
        return gains

    def _path_gains(
        self, ends: Doubles, y: Doubles, covariance: Doubles, inner: int, rng: np.random.Generator, *, is_shifted: bool
    ) -> Doubles:
        regression = covariance[:-1, -1] / covariance[-1, -1]
        given_end = covariance[:-1, :-1] - np.outer(regression, covariance[-1, :-1])
        free, tied = (_Paths(one, inner, rng) for one in (covariance, given_end))
        grid = 4 * np.sqrt(covariance.diagonal().max()) * np.linspace(-1, 1, _GRID_POINTS)
        gains = np.empty(len(y))
        for run, (end, observed) in enumerate(zip(ends, y, strict=True)):
            fits = self._fit(grid, observed[:, None])
            best, top = grid[fits.argmax(axis=1)], fits.max(axis=1, keepdims=True)
            widths = (
                (fits >= top - 2).sum(axis=1) * (grid[1] - grid[0]) / 2 if is_shifted else np.full(len(best), np.inf)
            )
            paths, weights = tied.draw(regression * end, best[:-1], widths[:-1])
            above = _log_mean_exp(self._fit(paths, observed[:-1]).sum(axis=1) + weights) + self._fit(end, observed[-1])
            paths, weights = free.draw(0 * best, best, widths)
            gains[run] = above - _log_mean_exp(self._fit(paths, observed).sum(axis=1) + weights)
        return gains


class _Paths:
    def __init__(self, covariance: Doubles, count: int, rng: np.random.Generator) -> None:
        self._variances, self._precision = covariance.diagonal(), np.linalg.inv(covariance)
        self._deviations = rng.standard_normal((count, len(covariance))) @ np.linalg.cholesky(covariance).T

    def draw(self, mean: Doubles, best: Doubles, widths: Doubles) -> tuple[Doubles, Doubles]:
        """Paths about a compromise between the prior's mean and the best fit, and the logs of their weights."""
        shift = (best - mean) * self._variances / (widths**2 + self._variances)
        return mean + shift + self._deviations, -(self._deviations + shift / 2) @ (self._precision @ shift)


def _log_mean_exp(values: Doubles) -> float:
    return float(values.max() + np.log(np.mean(np.exp(values - values.max()))))
