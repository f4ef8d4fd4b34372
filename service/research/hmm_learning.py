"""Passes of an OnlineHMM over a whole recording: Baum-Welch, and the learning of unknown levels."""

from collections import deque
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.service.stream import checks
from voxmend.service.stream.online_hmm import OnlineHMM

_LAGS, _MEMORY, _FIRST_STAY = (5, 10), 500, 0.8
_REFINING_PASSES, _REFINING_STAY = 6, 0.95
_COARSE_SPACING = 0.5
_RIVER_DEVIATIONS, _RIVER_BANK = 1.0, 0.4
# Loops whose lengths are multiples of this vectorise with nothing left over.
_RIVER_STEP = 8
_GRID_QUANTILE, _MOST_STATES = 0.001, 2000
# A peak of the histogram is a level if it holds this share of the time.
_LEAST_OCCUPANCY = 0.02
_CHUNK = 1024


class Levels(NamedTuple):
    levels: Doubles
    grid: Doubles  # the candidates
    histogram: Doubles  # the share of the time at each


def baum_welch(
    observations: ArrayLike,
    transitions: ArrayLike,
    *,
    passes: int,
    learn: Collection[str] = ("transitions", "start"),
    **model: Any,
) -> OnlineHMM:
    """The baseline: forward-backward over all the observations at once. `model` is as for OnlineHMM."""
    values = np.asarray(observations)
    hmm = OnlineHMM(transitions, lag=(0, len(values)), learn=learn, **model)
    for _ in range(checks.integer("passes", passes, 0, 10**6)):
        hmm.push(values)
        hmm.reestimate()
    return hmm


def learn_levels(
    observations: ArrayLike, noise: float, *, spacing: float = 0.1, passes: int = 3, restricted: bool = True
) -> Levels:
    """Find the levels of a Markov chain in Gaussian noise of a known standard deviation (section 5).

    Candidates lie `spacing` × `noise` apart. `restricted` first runs a coarse model, and then searches only near its
    path. The peaks of the histogram are refined in a model of their own, since one level may leave two.
    """
    found = search_levels(observations, noise, spacing, passes, restricted)
    y = np.asarray(observations, np.float64)
    return found._replace(levels=_refine(y, found.levels, noise))


def search_levels(observations: ArrayLike, noise: float, spacing: float, passes: int, restricted: bool) -> Levels:
    y = np.asarray(observations, np.float64)
    if y.ndim != 1 or not np.isfinite(y).any():
        raise ValueError(f"observations must be a list of numbers, not of shape {y.shape} or all missing")
    noise, passes = checks.number("noise", noise, 1e-50, 1e50), checks.integer("passes", passes, 1, 1000)
    grid = _grid(y, noise * checks.number("spacing", spacing, 0.01, 10))
    ranges = _river(y, noise, grid) if restricted else None
    hmm = _learner(grid, noise)
    for _ in range(passes):
        deque(_run(hmm, y, ranges), maxlen=0)
    return Levels(grid[histogram_peaks(hmm.histogram)], grid, hmm.histogram)


def sticky_transitions(states: int, stay: float) -> Doubles:
    """Each state is kept with the probability `stay`, and otherwise left for any other."""
    if states == 1:
        return np.ones((1, 1))
    return np.where(np.eye(states, dtype=bool), stay, (1 - stay) / (states - 1))


def histogram_peaks(histogram: Doubles) -> Integers:
    padded = np.pad(histogram, 1)
    is_peak = (histogram > padded[:-2]) & (histogram >= padded[2:])
    return np.flatnonzero(is_peak & (padded[:-2] + histogram + padded[2:] >= min(_LEAST_OCCUPANCY, histogram.max())))


def _fit(y: Doubles, levels: Doubles, noise: float) -> tuple[Doubles, float]:
    """Better levels, in order, and their log-likelihood."""
    stay = _REFINING_STAY
    for _ in range(_REFINING_PASSES):
        hmm = OnlineHMM(
            sticky_transitions(len(levels), stay), levels=levels, noise=noise, learn=["levels", "transitions"]
        )
        deque(_run(hmm, y, None), maxlen=0)
        log_likelihood, shares = hmm.log_likelihood, hmm.histogram
        hmm.reestimate()
        levels, stay = hmm.levels, min(float(shares @ hmm.transitions.diagonal()), 1 - 1e-9)
    return np.sort(levels), log_likelihood


def _refine(y: Doubles, levels: Doubles, noise: float) -> Doubles:
    """Merge the nearest two for as long as the likelihood loses less than a level is worth."""
    levels, log_likelihood = _fit(y, levels, noise)
    while len(levels) > 1:
        nearest = int(np.diff(levels).argmin())
        merged = np.append(np.delete(levels, [nearest, nearest + 1]), levels[nearest : nearest + 2].mean())
        fewer, its_likelihood = _fit(y, merged, noise)
        if its_likelihood < log_likelihood - np.log(len(y)):
            break
        levels, log_likelihood = fewer, its_likelihood
    return levels


def _grid(y: Doubles, step: float) -> Doubles:
    low, high = np.quantile(y[np.isfinite(y)], [_GRID_QUANTILE, 1 - _GRID_QUANTILE]) / step
    if high - low > _MOST_STATES:
        raise ValueError(f"the observations span over {_MOST_STATES} candidate levels; raise spacing, or check noise")
    return np.asarray(step * np.arange(np.floor(low), np.floor(high) + 2))


def _run(hmm: OnlineHMM, y: Doubles, ranges: Integers | None) -> Iterator[Doubles]:
    hmm.restart()
    for start in range(0, len(y), _CHUNK):
        part = slice(start, start + _CHUNK)
        yield hmm.push(y[part], None if ranges is None else ranges[part]).posteriors
    yield hmm.flush().posteriors


def _learner(grid: Doubles, noise: float) -> OnlineHMM:
    transitions = sticky_transitions(len(grid), _FIRST_STAY)
    return OnlineHMM(transitions, levels=grid, noise=noise, lag=_LAGS, learn=["transitions"], memory=_MEMORY)


def _river(y: Doubles, noise: float, grid: Doubles) -> Integers:
    """For each step, the fine states about the coarse model's estimate.

    Banks that followed the coarse states themselves would leave a ripple in the histogram, with a peak for each.
    """
    coarse, spacing = _grid(y, _COARSE_SPACING * noise), grid[1] - grid[0]
    moments = np.column_stack((coarse - grid[0], (coarse - grid[0]) ** 2))
    mean, power = np.concatenate([posteriors @ moments for posteriors in _run(_learner(coarse, noise), y, None)]).T
    reach = _RIVER_DEVIATIONS * np.sqrt(np.abs(power - mean**2)) + _RIVER_BANK * noise
    width = np.minimum(_RIVER_STEP * np.ceil(2 * reach / spacing / _RIVER_STEP), len(grid))
    first = np.clip(np.rint(mean / spacing - (width - 1) / 2), 0, len(grid) - width)
    return np.column_stack((first, first + width)).astype(np.int64)
