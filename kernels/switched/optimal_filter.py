"""Krishnamurthy and Poor's optimal filter and smoother, for speech from a bank of predictors that a Markov chain picks.

The state may switch only between segments; the paper's model has segments of one sample. Transitions run from the row's
state to the column's, the reverse of the paper's. Arrays are float32, with a column for each state. The number of
states is a multiple of WIDTH: pad a smaller chain with states that are never reached.
"""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH, load, spread, store, sum_lanes
from voxmend.kernels.jit import in_place, kernel


class Bank(NamedTuple):
    taps: Samples  # ζ in (2): row i − 1 weighs the sample i before
    gains: Samples  # F in (2), of the excitation


class Filter(NamedTuple):
    """The filter's state. Both arrays are divided by σ(1), so that nothing underflows."""

    probabilities: Samples  # σ(X(i)) in (20)
    memory: Samples  # σ(s·X(i)) in (12), the oldest sample first


@kernel
def _lanes(array: Samples) -> Samples:
    return array.reshape(-1, WIDTH)


@in_place
def _mix(vector: Samples, matrix: Samples, weights: Samples, mixed: Samples) -> None:
    """(vector · matrix) × weights. All but the first are in lanes."""
    blocks = len(mixed)
    for block in range(blocks):
        even = odd = spread(0)
        for j in range(0, blocks * WIDTH, 2):
            even = even + spread(vector[np.uint64(j)]) * load(matrix, j * blocks + block)
            odd = odd + spread(vector[np.uint64(j + 1)]) * load(matrix, (j + 1) * blocks + block)
        store(mixed, block, (even + odd) * load(weights, block))


@kernel
def switch(state: Filter, transitions: Samples, likelihood: Samples) -> None:
    """The sums over j in (12) and (20), and the next segment's observation. It costs O(S²p)."""
    probabilities, memory = state
    matrix, weights, mixed = _lanes(transitions), _lanes(likelihood), np.empty_like(probabilities)
    _mix(probabilities, matrix, weights, _lanes(mixed))
    scale = 1 / mixed.sum()
    for i in range(len(probabilities)):
        probabilities[i] = mixed[i] * scale
    for row in range(len(memory)):
        _mix(memory[row], matrix, weights, _lanes(mixed))
        for i in range(len(probabilities)):
            memory[row, i] = mixed[i] * scale


@kernel
def look_ahead(transposed: Samples, likelihoods: Samples) -> Samples:
    """How likely these later segments' observations are from each state, up to a factor."""
    beta, ahead = np.ones(len(transposed), np.float32), np.empty(len(transposed), np.float32)
    matrix, scales = _lanes(transposed), np.empty_like(_lanes(beta))
    for k in range(len(likelihoods) - 1, -1, -1):
        total = np.float32(0)
        for j in range(len(beta)):
            ahead[j] = beta[j] * likelihoods[k, j]
            total += ahead[j]
        for block in range(len(scales)):
            store(scales, block, spread(1 / total))
        _mix(ahead, matrix, scales, _lanes(beta))
    return beta


@in_place
def _ring(rows: Samples, taps: Samples, drive: Samples, beta: Samples, excitation: Samples, output: Samples) -> None:
    """Run each state's synthesis filter. The first four arguments are in lanes, and `rows` starts with the memory."""
    blocks = len(drive)
    order = len(taps) // blocks
    for n in range(len(excitation)):
        estimate = spread(0)
        for block in range(blocks):
            sample = spread(excitation[n]) * load(drive, block)
            for i in range(order):
                sample = sample + load(taps, (order - 1 - i) * blocks + block) * load(rows, (n + i) * blocks + block)
            store(rows, (n + order) * blocks + block, sample)
            estimate = estimate + sample * load(beta, block)
        output[n] = sum_lanes(estimate)


@kernel
def run_segment(state: Filter, bank: Bank, excitation: Samples, beta: Samples, output: Samples) -> None:
    """The rest of (12), where C is a companion matrix and so costs O(Sp) a sample; and (19).

    Weighing each state by `beta` gives Corollary 1's estimate: (24) is linear, so it may run backwards, once for all
    the samples.
    """
    probabilities, memory = state
    order, states = memory.shape
    rows = np.empty((order + len(excitation), states), np.float32)
    for row in range(order):
        for j in range(states):
            rows[row, j] = memory[row, j]
    weights = beta / (probabilities * beta).sum()
    _ring(_lanes(rows), _lanes(bank.taps), _lanes(probabilities * bank.gains), _lanes(weights), excitation, output)
    for row in range(order):
        for j in range(states):
            memory[row, j] = rows[np.uint64(len(excitation) + row), j]


@kernel
def reconstruct(
    state: Filter, bank: Bank, transitions: Samples, likelihoods: Samples, excitation: Samples, length: int, lag: int
) -> Samples:
    """E{s | observations}, in segments of this `length`. Each also uses up to `lag` later rows of `likelihoods`."""
    output, transposed = np.empty_like(excitation), transitions.T.copy() if lag else transitions
    for k in range(-(-len(excitation) // length)):
        switch(state, transitions, likelihoods[k])
        beta = look_ahead(transposed, likelihoods[k + 1 : k + 1 + lag])
        run_segment(state, bank, excitation[k * length : (k + 1) * length], beta, output[k * length :])
    return output
