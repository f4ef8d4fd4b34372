from itertools import pairwise, product

import numpy as np
import pytest

from voxmend.kernels.switched.dpcm import _LEVELS, _PROBABILITIES, GAINS, dpcm_excitation
from voxmend.kernels.switched.optimal_filter import Bank, Filter, reconstruct
from voxmend.kernels.switched.soft_bits import Fields, filter_fields


def padded(array, rows=0):
    """With states that are never reached."""
    widths = [(0, rows)] * (np.ndim(array) - 1) + [(0, 16 - np.shape(array)[-1])]
    return np.pad(array, widths).astype(np.float32)


def path_probability(path, start, transitions, likelihoods):
    steps = [transitions[before, state] for before, state in pairwise(path)]
    return (start @ transitions)[path[0]] * np.prod(steps) * likelihoods[np.arange(len(path)), path].prod()


@pytest.mark.parametrize("lag", [0, 1, 4])
@pytest.mark.parametrize("length", [1, 3])
def test_filter_and_smoother_match_enumeration(length, lag):
    rng, states, order, segments = np.random.default_rng(lag), 3, 2, 5
    bank = Bank(rng.uniform(-0.7, 0.7, (order, states)), rng.uniform(0.5, 2, states))
    start, transitions = rng.dirichlet(np.ones(states)), rng.dirichlet(np.ones(states), states)
    likelihoods, excitation, past = rng.random((segments, states)), rng.standard_normal(segments * length), [0.3, -1]

    def speech(path):
        s = list(past)
        for value, state in zip(excitation, np.repeat(path, length), strict=False):
            s.append(bank.taps[:, state] @ s[: -order - 1 : -1] + bank.gains[state] * value)
        return s[order:]

    expected = []
    for k in range(segments):
        paths = list(product(range(states), repeat=min(k + lag + 1, segments)))
        weights = [path_probability(path, start, transitions, likelihoods) for path in paths]
        expected += list(np.average([speech(path) for path in paths], 0, weights)[k * length : (k + 1) * length])
    state, bank = Filter(padded(start), padded(np.outer(past, start))), Bank(*map(padded, bank))
    ours = reconstruct(state, bank, padded(transitions, 13), padded(likelihoods), np.float32(excitation), length, lag)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=3e-6)


def test_ten_million_switches_do_not_underflow():
    rng, bank = np.random.default_rng(0), Bank(padded([[0.5, -0.5]]), padded([1, 1]))
    state, transitions = Filter(padded([0.5, 0.5]), padded([[0, 0]])), padded([[0.9, 0.1], [0.2, 0.8]], 14)
    likelihoods, excitation = padded(1e-12 * rng.random((100_000, 2))), rng.standard_normal(100_000, np.float32)
    runs = [reconstruct(state, bank, transitions, likelihoods, excitation, 1, 0)[-100:].copy() for _ in range(100)]
    np.testing.assert_allclose(runs[-1], runs[0], atol=1e-4)
    assert runs[-1].std() > 0.5


def test_the_fields_filter_matches_enumeration():
    rng = np.random.default_rng(0)
    transitions, start, symbols = rng.dirichlet(np.ones(4), 4), rng.dirichlet(np.ones(4)), rng.standard_normal(6)
    sent = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    likelihoods = np.exp(-np.square(symbols.reshape(3, 1, 2) - sent).sum(axis=2) / (2 * 0.7))
    expected = np.zeros(4)
    for path in product(range(4), repeat=3):
        expected[path[-1]] += path_probability(path, start, transitions, likelihoods)
    fields = Fields(np.full(3, 2), np.zeros(3, int), transitions[None])
    np.testing.assert_allclose(filter_fields(fields, start[None], symbols, 0.7, False)[-1], expected / expected.sum())


def test_the_residuals_filter_beats_hard_decisions():
    rng, gain = np.random.default_rng(0), np.eye(32)[[20]]
    levels = rng.choice(16, 4000, p=_PROBABILITIES / _PROBABILITIES.sum())
    symbols = (1.0 - 2 * (levels[:, None] >> np.arange(3, -1, -1) & 1)).ravel() + rng.normal(0, 0.7, 16_000)
    hard, soft = (
        np.mean((dpcm_excitation(gain, symbols, 0.49, is_hard, np.zeros(2)) / GAINS[20] - _LEVELS[levels]) ** 2)
        for is_hard in (True, False)
    )
    assert soft < 0.7 * hard
