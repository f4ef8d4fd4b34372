"""A hidden Markov model, and its re-estimation on line: section 4 of Krishnamurthy, Moore and Xia."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.jit import Plain, in_place

# A likelihood is never less than this share of the best, so that no observation can leave every path impossible.
LEAST_LIKELIHOOD = 1e-100
_MOST_DECAY, _SQUARINGS = -math.log(LEAST_LIKELIHOOD), 9
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_LEAST_VARIANCE = 1e-200
# A transition that is learned to be impossible could never be learned again.
_LEAST_TRANSITION = 1e-9
_HEAVIEST_WEIGHT = 1e4


class Model(NamedTuple):
    """The model λ. The emissions are Gaussian if `table` has no columns."""

    transitions: Doubles  # from the row's state to the column's
    start: Doubles
    levels: Doubles  # a row for each state
    variance: Doubles  # σ², the same in every state and dimension; and the log of the density's peak
    table: Doubles  # each state's probability of each symbol


class Sums(NamedTuple):
    """The sufficient statistics for the next model. In a recursive update, old terms fade."""

    transitions: Doubles
    start: Doubles
    occupancy: Doubles  # a row like those of `levels`, of the weights in `observations`
    observations: Doubles
    errors: Doubles  # [Σ squared error, Σ weight]
    table: Doubles
    weight: Doubles  # [that of a new transition]: it grows, which fades the old ones at no cost


class Learning(NamedTuple):
    transitions: bool
    start: bool
    levels: bool  # or the table
    variance: bool
    by_best_state: bool  # the paper's rule (4.3); otherwise Baum and Welch's, which weighs every state
    keep: float  # 1 − 1/K in (4.7); 1 for a batch update
    keep_errors: float


@in_place
def _decay(x: float) -> float:
    """exp(−x) to eleven digits, for x up to _MOST_DECAY. Unlike the library's, it vectorises."""
    small, value = x * -(2.0**-_SQUARINGS), 0.0
    for term in _TAYLOR:
        value = value * small + term
    for _ in range(_SQUARINGS):
        value *= value
    return value


@in_place
def set_variance(model: Model, variance: float) -> None:
    model.variance[0], model.variance[1] = variance, -0.5 * math.log(2 * math.pi * variance)


@in_place
def emit(model: Model, observations: Doubles, k: int, first: np.uint64, end: np.uint64, likelihoods: Doubles) -> float:
    """Set likelihoods[k] for these states, and return the log of the factor that was taken out. NaN says nothing."""
    if model.table.shape[1]:
        symbol = observations[k, 0]
        for j in range(first, end):
            likelihoods[k, j] = 1.0 if math.isnan(symbol) else max(model.table[j, int(symbol)], LEAST_LIKELIHOOD)
        return 0.0
    nearest, heard = math.inf, 0
    for j in range(first, end):
        distance, heard = 0.0, 0
        for d in range(observations.shape[1]):
            if not math.isnan(observations[k, d]):
                distance, heard = distance + (observations[k, d] - model.levels[j, d]) ** 2, heard + 1
        likelihoods[k, j], nearest = distance, min(nearest, distance)
    sharpness = 0.5 / model.variance[0]
    for j in range(first, end):
        likelihoods[k, j] = _decay(min((likelihoods[k, j] - nearest) * sharpness, _MOST_DECAY))
    return float(-nearest * sharpness + heard * model.variance[1])


@in_place
def count_emission(
    model: Model, sums: Sums, learning: Learning, y: Doubles, posterior: Doubles, first: np.uint64, end: np.uint64
) -> None:
    """Add an observation to the emission statistics: (4.5), and its like for Gaussian emissions."""
    if model.table.shape[1]:
        if learning.levels and not math.isnan(y[0]):
            best = np.argmax(posterior)
            for j in range(len(posterior)):
                if not learning.by_best_state or j == best:
                    for symbol in range(sums.table.shape[1]):
                        sums.table[j, symbol] *= learning.keep
                    sums.table[j, int(y[0])] += 1.0 if learning.by_best_state else posterior[j]
        return
    error = heard = 0.0
    for d in range(len(y)):
        if not math.isnan(y[d]):
            heard += 1
            for j in range(first, end):
                error += posterior[j] * (y[d] - model.levels[j, d]) ** 2
            for j in range(len(posterior) if learning.levels else 0):
                sums.occupancy[j, d] = learning.keep * sums.occupancy[j, d] + posterior[j]
                sums.observations[j, d] = learning.keep * sums.observations[j, d] + posterior[j] * y[d]
    if heard:
        sums.errors[0] = learning.keep_errors * sums.errors[0] + error
        sums.errors[1] = learning.keep_errors * sums.errors[1] + heard


@in_place
def fade_transitions(sums: Sums, keep: float) -> None:
    sums.weight[0] /= keep
    if sums.weight[0] > _HEAVIEST_WEIGHT:
        for row in sums.transitions:
            least = _LEAST_TRANSITION * max(row.sum() / sums.weight[0], 1e-50)
            for j in range(len(row)):
                row[j] = max(row[j] / sums.weight[0], least) if row[j] else 0.0
        sums.weight[0] = 1


@in_place
def _normalise_rows(counts: Doubles, first: np.uint64, end: np.uint64, probabilities: Doubles) -> None:
    for i in range(first, end):
        total = 0.0
        for j in range(counts.shape[1]):
            total += counts[i, j]
        if total > 1e-200:  # A state that was never visited stays as it is.
            for j in range(counts.shape[1]):
                probabilities[i, j] = counts[i, j] / total


@in_place
def update_model(model: Model, sums: Sums, learning: Learning, first: np.uint64, end: np.uint64) -> None:
    """Re-estimate the model. Only the transitions from the states `first` to `end` have new counts."""
    if learning.transitions:
        _normalise_rows(sums.transitions, first, end, model.transitions)
    if learning.start and sums.start.sum() > 0:
        for j in range(len(model.start)):
            model.start[j] = sums.start[j]
    if learning.levels:
        _normalise_rows(sums.table, np.uint64(0), np.uint64(len(sums.table)), model.table)
        for j in range(len(model.levels)):
            for d in range(model.levels.shape[1]):
                if sums.occupancy[j, d] > 1e-200:
                    model.levels[j, d] = sums.observations[j, d] / sums.occupancy[j, d]
    if learning.variance and sums.errors[1] > 0:
        set_variance(model, max(sums.errors[0] / sums.errors[1], _LEAST_VARIANCE))


@in_place
def update_whole_model(model: Plain, sums: Plain, learning: Plain) -> None:
    """Re-estimate every parameter (4.6)."""
    update_model(Model(*model), Sums(*sums), Learning(*learning), np.uint64(0), np.uint64(len(model[0])))


@in_place
def mark_missing(values: Doubles, largest: float, symbols: int) -> bool:
    """Replace what is too large by NaN. If there are `symbols`, returns whether the rest are all among them."""
    is_valid = True
    for n in range(len(values)):
        if not abs(values[n]) < largest:
            values[n] = math.nan
        elif symbols:
            is_valid &= 0 <= values[n] < symbols and values[n] == math.floor(values[n])
    return is_valid
