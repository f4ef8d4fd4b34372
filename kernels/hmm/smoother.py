"""Sawtooth-lag smoothing of a hidden Markov model: sections 3 and 5.2 of Krishnamurthy, Moore and Xia.

Observations gather in a window. When it is full, β runs back over all of it, and α runs on over the oldest `stride`,
which then leave. A stride of one is the fixed-lag smoother. Both are rescaled at each step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.hmm.model import Learning, Model, Sums, count_emission, emit, fade_transitions, update_model
from voxmend.kernels.jit import Plain, in_place, kernel

Ranges = NDArray[np.uint64]

HELD, STEPS, _BEST = range(3)
_PRODUCT, _LOG = range(2)


class Window(NamedTuple):
    """The smoother's buffer. Row 0 is the last step that left, and the rows from 1 are those that are held."""

    observations: Doubles
    likelihoods: Doubles
    log_scales: Doubles  # of the likelihoods
    ranges: Ranges  # the first and the end of the states that are searched
    beta: Doubles
    alpha: Doubles  # two rows: that of the last step, and the next
    ahead: Doubles  # b·β
    histogram: Doubles  # (2.4), not yet divided
    likelihood: Doubles  # of the steps that have left, as a product and the log of the rest
    counters: Integers  # the steps held, those that have left, and the last one's best state
    stride: int


def new_window(states: int, dimensions: int, longest_lag: int, stride: int) -> Window:
    rows = longest_lag + 2
    return Window(
        np.zeros((rows, dimensions)), np.zeros((rows, states)), np.zeros(rows), np.zeros((rows, 2), np.uint64),
        np.zeros((rows, states)), np.zeros((2, states)), np.zeros(states), np.zeros(states), np.array([1.0, 0.0]),
        np.zeros(3, np.int64), stride,
    )  # fmt: skip


def log_likelihood(window: Window) -> float:
    return float(math.log(window.likelihood[_PRODUCT]) + window.likelihood[_LOG])


@in_place
def _backward(model: Model, window: Window) -> None:
    """One step of the backward recursion, (3.5) and (5.1)."""
    beta, ahead, ranges, held = window.beta, window.ahead, window.ranges, window.counters[HELD]
    for j in range(ranges[held, 0], ranges[held, 1]):
        beta[held, j] = 1
    for back in range(held - 1):
        k, before, total = np.uint64(held - back), np.uint64(held - back - 1), 0.0
        first, end = ranges[k, 0], ranges[k, 1]
        for j in range(first, end):
            ahead[j] = window.likelihoods[k, j] * beta[k, j]
            total += ahead[j]
        scale = 1 / total
        for i in range(ranges[before, 0], ranges[before, 1]):
            reach = 0.0
            for j in range(first, end):
                reach += model.transitions[i, j] * ahead[j]
            beta[before, i] = reach * scale + 1e-150


@in_place
def _forward(model: Model, window: Window, k: int) -> None:
    """(2.7) and (5.1): put the probabilities of step k, before its observation, in α's second row."""
    alpha, first, end = window.alpha, window.ranges[k, 0], window.ranges[k, 1]
    if not window.counters[STEPS]:
        for j in range(first, end):
            alpha[1, j] = model.start[j]
        return
    earliest = window.ranges[k - 1, 0]
    for i in range(earliest, window.ranges[k - 1, 1]):
        probability = alpha[0, i]
        for j in range(first, end):
            alpha[1, j] = probability * model.transitions[i, j] + (alpha[1, j] if i > earliest else 0.0)


@in_place
def _weigh(window: Window, k: int, floor: float) -> tuple[float, float]:
    """The probability of step k's observation, and the sum of α·β."""
    alpha, ahead, evidence, total = window.alpha, window.ahead, 0.0, 0.0
    for j in range(window.ranges[k, 0], window.ranges[k, 1]):
        prior = alpha[1, j] = alpha[1, j] + floor
        ahead[j] = window.likelihoods[k, j] * window.beta[k, j]
        evidence, total = evidence + prior * window.likelihoods[k, j], total + prior * ahead[j]
    return evidence, total


@in_place
def _count_transition(model: Model, sums: Sums, learning: Learning, window: Window, k: int, total: float) -> None:
    """Add ζ (4.2), whose sum is `total`, to the transition counts."""
    ahead, first, end = window.ahead, window.ranges[k, 0], window.ranges[k, 1]
    if learning.by_best_state:  # (4.3) and (4.7)
        best, row_total = window.counters[_BEST], 1e-300
        for j in range(first, end):
            row_total += model.transitions[best, j] * ahead[j]
        for state in range(len(ahead)):
            sums.transitions[best, state] *= learning.keep
        for j in range(first, end):
            sums.transitions[best, j] += model.transitions[best, j] * ahead[j] / row_total
        return
    fade_transitions(sums, learning.keep)
    for i in range(window.ranges[k - 1, 0], window.ranges[k - 1, 1]):
        weight = sums.weight[0] * window.alpha[0, i] / total
        for j in range(first, end):
            sums.transitions[i, j] += weight * model.transitions[i, j] * ahead[j]


@in_place
def _step(model: Model, sums: Sums, learning: Learning, window: Window, k: int, posteriors: Doubles, row: int) -> int:
    """Put γ (2.8) of step k in this row of `posteriors`, and return its best state (2.5)."""
    alpha, ahead, first, end = window.alpha, window.ahead, window.ranges[k, 0], window.ranges[k, 1]
    _forward(model, window, k)
    evidence, total = _weigh(window, k, 0.0)
    if evidence < 1e-150:  # The search has left out every state that could follow.
        evidence, total = _weigh(window, k, 1e-50)
    if learning.transitions and window.counters[STEPS]:
        _count_transition(model, sums, learning, window, k, total)
    best, highest = first, -1.0
    for j in range(first, end):
        probability = posteriors[row, j] = alpha[1, j] * ahead[j] / total
        window.histogram[j] += probability
        alpha[0, j] = alpha[1, j] * window.likelihoods[k, j] / evidence
        if probability > highest:
            best, highest = j, probability
    if learning.levels or learning.variance:
        count_emission(model, sums, learning, window.observations[k], posteriors[row], first, end)
    if not window.counters[STEPS]:  # (4.4)
        for state in range(len(ahead)):
            sums.start[state] = posteriors[row, state]
    window.likelihood[_PRODUCT] *= evidence
    window.likelihood[_LOG] += window.log_scales[k]
    if window.likelihood[_PRODUCT] < 1e-100:
        window.likelihood[_LOG] += math.log(window.likelihood[_PRODUCT])
        window.likelihood[_PRODUCT] = 1
    window.counters[STEPS] += 1
    window.counters[_BEST] = best
    return int(window.counters[_BEST])


@in_place
def _drop(window: Window, count: int) -> None:
    window.counters[HELD] -= count
    for k in range(window.counters[HELD] + 1):
        old = np.uint64(k + count)
        window.log_scales[k] = window.log_scales[old]
        window.ranges[k, 0], window.ranges[k, 1] = window.ranges[old, 0], window.ranges[old, 1]
        for d in range(window.observations.shape[1]):
            window.observations[k, d] = window.observations[old, d]
        for j in range(window.ranges[k, 0], window.ranges[k, 1]):
            window.likelihoods[k, j] = window.likelihoods[old, j]


@in_place
def _admit(model: Model, window: Window, observations: Doubles, ranges: Ranges, n: int) -> None:
    window.counters[HELD] += 1
    k = window.counters[HELD]
    for d in range(observations.shape[1]):
        window.observations[k, d] = observations[n, d]
    first, end = (ranges[n, 0], ranges[n, 1]) if len(ranges) else (np.uint64(0), np.uint64(len(model.start)))
    window.ranges[k, 0], window.ranges[k, 1] = first, end
    window.log_scales[k] = emit(model, window.observations, k, first, end, window.likelihoods)


@in_place
def _run(fields: Plain, observations: Doubles, ranges: Ranges, posteriors: Doubles, best_states: Integers) -> None:
    model, sums, learning, window = Model(*fields[0]), Sums(*fields[1]), Learning(*fields[2]), Window(*fields[3])
    admitted = row = 0
    while True:
        while admitted < len(observations) and window.counters[HELD] < len(window.beta) - 1:
            _admit(model, window, observations, ranges, admitted)
            admitted += 1
        if row == len(posteriors):
            return
        count = window.stride if window.counters[HELD] == len(window.beta) - 1 else window.counters[HELD]
        _backward(model, window)
        lowest, highest = np.uint64(len(model.start)), np.uint64(0)
        for k in range(1, count + 1):
            best_states[row] = _step(model, sums, learning, window, k, posteriors, row)
            lowest, highest = min(lowest, window.ranges[k - 1, 0]), max(highest, window.ranges[k - 1, 1])
            row += 1
        if learning.keep < 1:
            update_model(model, sums, learning, lowest, highest)
        _drop(window, count)


@kernel
def smooth(fields: Plain, observations: Doubles, ranges: Ranges, flushes: bool) -> tuple[Doubles, Integers]:
    """The posteriors and best states of the steps that leave. With no rows in `ranges`, every state is searched.

    `fields` are those of a Model, Sums, Learning and Window.
    """
    window = Window(*fields[3])
    coming, capacity = window.counters[HELD] + len(observations), len(window.beta) - 1
    leaving = coming if flushes else max((coming - capacity) // window.stride + 1, 0) * window.stride
    posteriors, best_states = np.zeros((leaving, len(window.ahead))), np.empty(leaving, np.int64)
    _run(fields, observations, ranges, posteriors, best_states)
    return posteriors, best_states
