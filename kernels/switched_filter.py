"""Krishnamurthy and Poor's optimal filter and smoother, for speech from a bank of predictors that a Markov chain picks.

The state may switch only between segments; the paper's model has segments of one sample. Transitions run from the row's
state to the column's, the reverse of the paper's. Arrays have a column for each state.
"""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.jit import kernel


class Bank(NamedTuple):
    taps: Doubles  # ζ in (2): row i − 1 weighs the sample i before
    gains: Doubles  # F in (2), of the excitation


class Filter(NamedTuple):
    """Both are divided by σ(1), so that nothing underflows."""

    chances: Doubles  # σ(X(i)) in (20)
    memory: Doubles  # σ(s·X(i)) in (12), the oldest sample first


@kernel
def switch(state: Filter, transitions: Doubles, likelihood: Doubles) -> None:
    """The sums over j in (12) and (20), and the next segment's observation. It costs O(S²p)."""
    chances, memory = state
    mixed = np.zeros((len(memory) + 1, len(chances)))
    for row in range(len(mixed)):
        for j in range(len(chances)):
            share = memory[row, j] if row < len(memory) else chances[j]
            for i in range(len(chances)):
                mixed[row, i] += share * transitions[j, i]
    total = 0.0
    for i in range(len(chances)):
        total += mixed[len(memory), i] * likelihood[i]
    for i in range(len(chances)):
        chances[i] = mixed[len(memory), i] * likelihood[i] / total
    for row in range(len(memory)):
        for i in range(len(chances)):
            memory[row, i] = mixed[row, i] * likelihood[i] / total


@kernel
def look_ahead(transitions: Doubles, likelihoods: Doubles) -> Doubles:
    """How likely these later segments' observations are from each state, up to a factor."""
    beta, ahead = np.ones(len(transitions)), np.empty(len(transitions))
    for k in range(len(likelihoods) - 1, -1, -1):
        total = 0.0
        for j in range(len(beta)):
            ahead[j] = beta[j] * likelihoods[k, j]
            total += ahead[j]
        for i in range(len(beta)):
            reach = 0.0
            for j in range(len(beta)):
                reach += transitions[i, j] * ahead[j]
            beta[i] = reach / total
    return beta


@kernel
def run_segment(state: Filter, bank: Bank, excitation: Doubles, beta: Doubles, output: Doubles) -> None:
    """The rest of (12), where C is a companion matrix and so costs O(Sp) a sample; and (19).

    Weighing each state by `beta` gives Corollary 1's estimate: (24) is linear, so it may run backwards, once for all
    the samples.
    """
    chances, memory = state
    order, states = memory.shape
    rows, drive, total = np.empty((order + len(excitation), states)), chances * bank.gains, 0.0
    for j in range(states):
        total += chances[j] * beta[j]
    for row in range(order):
        for j in range(states):
            rows[row, j] = memory[row, j]
    sample = np.empty(states)
    for n in range(len(excitation)):
        for j in range(states):
            sample[j] = drive[j] * excitation[n]
        for i in range(order):
            tap, past = np.uint64(order - 1 - i), np.uint64(n + i)
            for j in range(states):
                sample[j] += bank.taps[tap, j] * rows[past, j]
        estimate = 0.0
        for j in range(states):
            rows[np.uint64(n + order), j] = sample[j]
            estimate += sample[j] * beta[j]
        output[n] = estimate / total
    for row in range(order):
        for j in range(states):
            memory[row, j] = rows[len(excitation) + row, j]


@kernel
def reconstruct(
    state: Filter, bank: Bank, transitions: Doubles, likelihoods: Doubles, excitation: Doubles, length: int, lag: int
) -> Doubles:
    """E{s | observations}, in segments of this `length`. Each also uses up to `lag` later rows of `likelihoods`."""
    output = np.empty(len(excitation))
    for k in range(-(-len(excitation) // length)):
        switch(state, transitions, likelihoods[k])
        beta = look_ahead(transitions, likelihoods[k + 1 : k + 1 + lag])
        run_segment(state, bank, excitation[k * length : (k + 1) * length], beta, output[k * length :])
    return output
