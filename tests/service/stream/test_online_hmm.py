from itertools import product

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM, GaussianHMM
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import markov_chain
from voxmend import OnlineHMM, baum_welch, learn_levels
from voxmend.service.research.hmm_learning import sticky_transitions

LEVELS, TRUE, GUESS = np.arange(4.0), sticky_transitions(4, 0.97), sticky_transitions(4, 0.5)
STATES, NOISE = markov_chain(TRUE, 20_000)
Y = STATES + NOISE


def smooth(hmm, y, *ranges):
    return np.vstack((hmm.push(y, *ranges).posteriors, hmm.flush().posteriors))


def peer(transitions, **settings):
    model = GaussianHMM(4, "tied", init_params="", implementation="scaling", **settings)
    model.startprob_, model.transmat_ = np.full(4, 0.25), transitions
    model.means_, model.covars_ = LEVELS[:, None], np.ones((1, 1))
    return model


@pytest.mark.parametrize(("lag", "lags"), [(0, [0] * 6), (2, [2, 2, 2, 2, 1, 0]), ((1, 3), [3, 2, 1, 2, 1, 0])])
def test_posteriors_match_enumeration(lag, lags):
    rng = np.random.default_rng(0)
    start, transitions, emissions = rng.dirichlet([1] * 3), rng.dirichlet([1] * 3, 3), rng.dirichlet([1] * 2, 3)
    y, expected = [0, 1, 1, 0, 1, 0], np.zeros((6, 3))
    for k, ahead in enumerate(lags):
        for path in product(range(3), repeat=k + ahead + 1):
            probability = (
                start[path[0]] * transitions[path[:-1], path[1:]].prod() * emissions[path, y[: len(path)]].prod()
            )
            expected[k, path[k]] += probability
    hmm = OnlineHMM(transitions, emissions=emissions, start=start, lag=lag)
    np.testing.assert_allclose(smooth(hmm, y), expected / expected.sum(axis=1, keepdims=True), atol=1e-12)
    assert hmm.log_likelihood == pytest.approx(np.log(expected[-1].sum()))


def test_posteriors_approach_hmmlearns_as_the_lag_grows():
    log_likelihood, expected = peer(TRUE).score_samples(Y[:3000, None])
    models = [OnlineHMM(TRUE, levels=LEVELS, lag=lag) for lag in (0, 3, (10, 20), (30, 60), (200, 400))]
    errors = [np.abs(smooth(hmm, Y[:3000]) - expected).mean() for hmm in models]
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 1e-10
    assert models[-1].log_likelihood == pytest.approx(log_likelihood)
    np.testing.assert_allclose(models[-1].histogram, expected.mean(axis=0))


def test_baum_welch_is_hmmlearns():
    theirs = peer(GUESS, params="stm", n_iter=4, tol=0).fit(Y[:2000, None])
    ours = baum_welch(Y[:2000], GUESS, levels=LEVELS, passes=4, learn=["transitions", "start", "levels"])
    for pair in (
        (ours.transitions, theirs.transmat_),
        (ours.start, theirs.startprob_),
        (ours.levels, theirs.means_.T[0]),
    ):
        np.testing.assert_allclose(*pair, atol=1e-9)

    symbols, table = np.clip(np.rint(Y[:2000]), 0, 3).astype(int), sticky_transitions(4, 0.4)
    theirs = CategoricalHMM(4, init_params="", params="te", n_iter=3, tol=0)
    theirs.startprob_, theirs.transmat_, theirs.emissionprob_ = np.full(4, 0.25), TRUE, table
    ours = baum_welch(symbols, TRUE, emissions=table, passes=3, learn=["transitions", "emissions"])
    np.testing.assert_allclose(ours.emissions, theirs.fit(symbols[:, None]).emissionprob_, atol=1e-9)


def test_the_papers_example_is_learned_in_batches():
    hmm = OnlineHMM(GUESS, levels=LEVELS, lag=(20, 40), learn=["transitions"], rule="best-state")
    for _ in range(14):
        hmm.push(Y)
        hmm.reestimate()
    np.testing.assert_allclose(hmm.transitions.diagonal(), 0.975, atol=0.012)
    assert np.mean(hmm.push(Y).states[:19_000] == STATES[:19_000]) > 0.88


@pytest.mark.parametrize(("rule", "memory"), [("best-state", 50), ("joint", 200)])
def test_the_papers_example_is_learned_recursively(rule, memory):
    hmm = OnlineHMM(GUESS, levels=LEVELS, lag=(5, 10), learn=["transitions"], memory=memory, rule=rule)
    hmm.push(Y[:4000])
    assert np.median(hmm.transitions.diagonal()) > 0.9


def test_it_follows_levels_and_noise_that_change():
    hmm = OnlineHMM(TRUE, levels=LEVELS, lag=(5, 10), learn=["levels", "noise"], memory=2000, noise_memory=300)
    hmm.push(1.1 * STATES + 0.3 * NOISE)
    assert (hmm.noise, *hmm.levels) == pytest.approx((0.3, 0, 1.1, 2.2, 3.3), abs=0.05)
    hmm.push((1.1 * STATES + 0.6 * NOISE)[:2000])
    assert hmm.noise == pytest.approx(0.6, abs=0.06)


def test_levels_that_are_close_are_resolved_on_most_seeds():
    levels, found = np.array([0, 0.8, 1.4, 1.8]), []
    for seed in range(5):
        states, noise = markov_chain(sticky_transitions(4, 0.98), 40_000, seed)
        found.append(learn_levels(3 * (levels[states] + noise), 3).levels / 3)
    assert sum(len(one) == 4 and np.abs(one - levels).max() < 0.1 for one in found) >= 4
    np.testing.assert_allclose(learn_levels(levels[states] + noise, 1, restricted=False).levels, found[-1], atol=0.05)


def test_a_restricted_search_is_the_model_without_those_states():
    ranges = np.tile([1, 3], (500, 1))
    restricted = smooth(OnlineHMM(TRUE, levels=LEVELS), Y[:500], ranges)
    smaller = smooth(OnlineHMM(TRUE[1:3, 1:3] / 0.98, levels=LEVELS[1:3]), Y[:500])
    np.testing.assert_allclose(restricted, np.pad(smaller, ((0, 0), (1, 1))), atol=1e-12)


@given(st.lists(st.integers(0, 300), max_size=5), st.sampled_from([0, 4, (3, 9)]))
def test_pieces_make_no_difference(cuts, lag):
    whole, cut = (OnlineHMM(GUESS, levels=LEVELS, lag=lag, learn=["transitions", "noise"], memory=30) for _ in range(2))
    pieces = [cut.push(piece).posteriors for piece in np.split(Y[:300], sorted(cuts))]
    np.testing.assert_array_equal(np.vstack([*pieces, cut.flush().posteriors]), smooth(whole, Y[:300]))


def test_ten_million_steps_do_not_underflow():
    hmm = OnlineHMM(TRUE, levels=LEVELS, lag=(10, 60), learn=["transitions"], memory=5000)
    for _ in range(500):
        posteriors = hmm.push(Y).posteriors
    np.testing.assert_allclose(posteriors.sum(axis=1), 1)
    assert hmm.log_likelihood / 500 == pytest.approx(peer(TRUE).score(Y[:, None]), rel=0.01)


def test_faults_say_nothing_and_surprises_do_no_harm():
    missing = smooth(OnlineHMM(TRUE, levels=LEVELS, start=[1, 0, 0, 0]), [np.nan, np.inf, -1e300])
    np.testing.assert_allclose(missing, [np.linalg.matrix_power(TRUE, n)[0] for n in range(3)], atol=1e-12)
    stuck = OnlineHMM(np.eye(4), levels=LEVELS, noise=1e-3, start=[1, 0, 0, 0], learn=["transitions"], memory=9)
    np.testing.assert_allclose(smooth(stuck, np.tile([3, 0, 1e9], 100))[:, 0], 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"transitions": np.ones((2, 3)) / 3}, "transitions must be a square"),
        ({"transitions": [[1, 0], [0.5, 0.4]]}, "row 1 of transitions must sum to 1"),
        ({"transitions": [[1, 0], [1]]}, "transitions must be an array"),
        ({"transitions": [[2, -1], [0, 1]]}, "transitions must hold probabilities"),
        ({"levels": [0, 1, 2]}, "levels must have"),
        ({"levels": None}, "either levels"),
        ({"levels": None, "emissions": [[1, 1], [1, 0]]}, "row 0 of emissions"),
        ({"start": [1, 1]}, "start must sum"),
        ({"noise": 0}, "noise"),
        ({"lag": (5, 2)}, "lag"),
        ({"learn": ["emissions"]}, "learn"),
    ],
)
def test_a_wrong_argument_is_named(settings, words):
    with pytest.raises(ValueError, match=words):
        OnlineHMM(**{"transitions": np.eye(2), "levels": [0, 1], **settings})


def test_wrong_observations_are_named():
    hmm = OnlineHMM(np.eye(2), emissions=np.eye(2))
    for arguments, words in ((([[0, 1]],), "observations"), (([2],), "observations"), (([0], [[1, 3]]), "ranges")):
        with pytest.raises(ValueError, match=words):
            hmm.push(*arguments)
