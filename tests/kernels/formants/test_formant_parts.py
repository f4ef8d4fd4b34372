from itertools import product

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz

from tests.signals import ar_process
from voxmend.kernels.dsp.polynomial_roots import find_roots
from voxmend.kernels.formants import formant_hmm as hmm
from voxmend.kernels.formants import spectrum
from voxmend.kernels.formants.assignment import assign
from voxmend.kernels.formants.frame_estimator import new_estimator_state
from voxmend.kernels.formants.network import evaluate, new_network
from voxmend.kernels.formants.resonances import find_resonances, new_resonances
from voxmend.kernels.formants.rivals import admit_rivals
from voxmend.kernels.quick_math import quick_exp, quick_log
from voxmend.kernels.voicing import pitch_candidates, pitch_hmm
from voxmend.service.models.formant_model import WEIGHTS_PATH, ceilings_for


def test_the_spectrum_matches_numpys():
    x, power = (ar_process(513) + 3).astype(np.float32), np.zeros(257, np.float32)
    spectrum.power_spectrum(x, power, np.zeros(2048, np.float32))
    centred, window = x - x[:512].mean(), np.sin(np.pi * (np.arange(512) + 0.5) / 512) ** 2
    expected = np.abs(np.fft.rfft((centred[1:] - 0.97 * centred[:-1]) * window)) ** 2 / (256 * window @ window)
    np.testing.assert_allclose(power, expected, rtol=1e-3, atol=1e-7)


def through(layers, x):
    for layer in layers:
        x = (x if layer is layers[0] else np.maximum(x, 0)) @ layer[:-1] + layer[-1]
    return x


def test_the_network_matches_matrix_products():
    random = np.random.default_rng(0)
    layers = [random.normal(size=shape).astype(np.float32) for shape in ((12, 64), (65, 192), (193, 128))]
    evaluate(new_network(*layers), x := random.normal(size=11).astype(np.float32), y := np.zeros(128, np.float32))
    np.testing.assert_allclose(y, expected := through(layers, x), atol=0.015 * np.abs(expected).max())


@pytest.mark.parametrize("lowest", [-127, 126], ids=["random", "the greatest sums"])
def test_the_network_is_nearly_exact_for_weights_that_need_no_rounding(lowest):
    random = np.random.default_rng(0)
    layers = [random.integers(lowest, 128, shape) / 1000 for shape in ((12, 64), (65, 512), (513, 128))]
    for layer in layers:
        layer[0] = 0.127
    evaluate(new_network(*layers), x := random.random(11, np.float32), y := np.zeros(128, np.float32))
    np.testing.assert_allclose(y, expected := through(layers, x), atol=3e-4 * np.abs(expected).max())


def test_the_weights_are_under_a_megabyte():
    assert WEIGHTS_PATH.stat().st_size < 1_000_000


@pytest.mark.parametrize("seed", range(10))
def test_roots_match_numpys(seed):
    random = np.random.default_rng(seed)
    roots = random.uniform(0.6, 0.99, (8, 5)) * np.exp(
        1j * (np.arange(5) + random.uniform(0.1, 0.9, (8, 5))) * np.pi / 5
    )
    roots = np.hstack((roots, roots.conj()))
    roots[0, [0, 5]], roots[1, [0, 5, 1, 6]] = (0.8, -0.7), 0  # A real pair, and a lower degree.
    re, im = find_roots(np.array([np.poly(each).real for each in roots], np.float32).T.copy())
    for wanted, found in zip(roots, (re + 1j * im).T, strict=True):
        assert np.abs(wanted[wanted != 0, None] - found).min(axis=1).max() < 1e-3


def test_resonances_are_those_of_linear_prediction_on_the_band_below_each_ceiling():
    hertz, wide, found = np.arange(257) * 31.25, ceilings_for(16_000)[0], new_resonances()

    def power_at(f):
        return 1e-3 + sum(1 / (1 + ((f - centre) / 90) ** 2) for centre in (500, 1500, 2600, 3600, 4300, 5500, 6600))

    find_resonances(power_at(hertz).astype(np.float32), wide, found)
    for ceiling, top_hz in enumerate(wide.hertz):
        r = np.fft.irfft(power_at(np.linspace(0, top_hz, 2049)))[:11]
        angles = np.sort(np.angle(np.roots(np.r_[1, -solve_toeplitz(r[:-1], r[1:])])))
        np.testing.assert_allclose(
            np.exp(found.log_hz[ceiling, :3]), angles[angles > 0.01][:3] * top_hz / np.pi, rtol=0.002
        )


def test_the_quick_exponential_and_logarithm_match_numpys():
    x = np.linspace(-80, 80, 999, dtype=np.float32)
    np.testing.assert_allclose(list(map(quick_exp, x)), np.exp(x, dtype=float), rtol=1e-5)
    np.testing.assert_allclose(list(map(quick_log, np.exp(x))), x, rtol=1e-6, atol=1e-6)
    assert 0 < quick_exp(np.float32(-1e9)) < quick_exp(np.float32(1e9)) < np.inf


def test_the_pitch_correlations_are_those_of_two_stretches_about_the_centre():
    low, matches = ar_process(pitch_candidates.LOW_LENGTH).astype(np.float32), np.ones(pitch_candidates.LAGS)
    pitch_candidates.correlate(low, matches)
    for lag in range(6, len(matches)):
        first, second = (low[(len(low) - 192 - lag) // 2 + offset :][:192] for offset in (0, lag))
        assert matches[lag] == pytest.approx(first @ second / np.sqrt((first @ first) * (second @ second)), abs=1e-5)


def test_the_hmm_step_matches_a_dense_transition_matrix():
    random = np.random.default_rng(1)
    belief, logits, votes = (
        values.astype(np.float32) for values in (random.dirichlet(np.ones(64)), *random.random((2, 64)))
    )
    decay = np.exp(-hmm.GRID_STEP[2] / (hmm.LIVE.mobility * 0.06))
    moves = decay ** np.abs(np.arange(64) - np.arange(64)[:, None]) * (1 - decay) / (1 + decay) + 0.001 / 64
    expected = (moves @ belief) * np.exp(0.6 * logits) * votes
    hmm.predict(beliefs := np.tile(belief, (4, 1)), hmm.LIVE)
    hmm.weigh(logits, votes, 0.6, likelihood := np.empty(64, np.float32))
    hmm.update(beliefs, np.tile(likelihood, (4, 1)))
    np.testing.assert_allclose(beliefs[2], expected / expected.sum(), rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_of_pitches_is_that_of_enumeration(seed):
    random, candidates = np.random.default_rng(seed), np.zeros((5, 6, 2), np.float32)
    candidates[:, :3] = random.uniform((7, 0.4), (7.8, 1.1), (5, 3, 2))
    logits = random.uniform(-2, 1, 5).astype(np.float32)
    unvoiced = candidates[:, :, 1].max(axis=1) - pitch_hmm._ODDS_WORTH * logits

    def score(path):
        octaves = np.array([0, *(candidates[n, slot, 0] for n, slot in enumerate(path))])
        total = sum(candidates[n, slot, 1] or unvoiced[n] for n, slot in enumerate(path))
        jumps = np.abs(np.diff(octaves))[(octaves[1:] > 0) & (octaves[:-1] > 0)].sum()
        return total - pitch_hmm._JUMP_COST * jumps - pitch_hmm._VOICING_COST * np.diff(octaves > 0).sum()

    octaves = candidates[range(5), max(product(range(4), repeat=5), key=score), 0]
    pitch_hmm.best_path(pitch_hmm.new_pitch_state(), candidates, logits, found := np.zeros(5))
    np.testing.assert_allclose(found, np.where(octaves, 2**octaves, 0), rtol=1e-5)


def belief(formant, *peaks):
    grid = hmm.GRID_START[formant] + hmm.GRID_STEP[formant] * np.arange(64)
    return sum(share * np.exp(-0.5 * ((grid - np.log(hertz)) / 0.03) ** 2) for hertz, share in peaks)


def test_two_formants_that_want_one_resonance_are_not_pushed_apart_but_given_one_each():
    peaks = [(500, 1)], [(1750, 1)], [(1770, 0.9), (2700, 0.1)], [(3900, 1)]
    found = new_resonances()
    found.counts[:], found.weight[:], found.log_hz[:, :4] = 4, 0.8, np.log([500, 1760, 2690, 3900])
    assign(np.float32([belief(n, *own) for n, own in enumerate(peaks)]), found, chosen := np.zeros(4))
    np.testing.assert_allclose(chosen, [500, 1760, 2690, 3900], rtol=1e-5)


def test_an_f1_that_shares_its_peak_with_f2_is_not_pushed_down_to_the_voice_bar():
    peaks = [(830, 1), (290, 0.002)], [(950, 1)], [(3000, 1)], [(4000, 1)]
    found = new_resonances()
    found.counts[:], found.weight[:], found.log_hz[:, :3] = 3, 0.8, np.log([870, 3000, 4000])
    found.counts[0], found.log_hz[0, :4] = 4, np.log([280, 890, 3000, 4000])
    assign(np.float32([belief(n, *own) for n, own in enumerate(peaks)]), found, chosen := np.zeros(4))
    np.testing.assert_allclose(chosen, [830, 950, 3000, 4000], rtol=0.1)


@pytest.mark.parametrize(("ceilings", "weight", "is_rival"), [(2, 0.7, True), (1, 0.7, False), (5, 0.2, False)])
def test_the_uncertainty_reaches_a_sharp_resonance_that_no_track_explains(ceilings, weight, is_rival):
    state, found, tracks_hz = new_estimator_state(), new_resonances(), [450, 1800, 2800, 3700]
    state.frequency[:], state.uncertainty[:] = tracks_hz, 20
    found.counts[:], found.weight[:], found.log_hz[:, :4] = 4, weight, np.log(tracks_hz)
    found.log_hz[:ceilings, :4] = np.log([450, 1250, 1800, 2800])
    admit_rivals(state, np.float32([belief(n, (hertz, 1)) for n, hertz in enumerate(tracks_hz)]), found, 0.6)
    assert state.uncertainty[0] == 20
    assert list(3 * state.uncertainty[1:3] > [1800 - 1250, 2800 - 1800]) == [is_rival, is_rival]
