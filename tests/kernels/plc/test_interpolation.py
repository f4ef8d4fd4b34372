import numpy as np
import pytest
from scipy.linalg import convolution_matrix, toeplitz

from tests.signals import AR4, ar_process, snr_db
from voxmend.kernels.dsp.linear_prediction import autocorrelate
from voxmend.kernels.plc import em
from voxmend.kernels.plc.bridge import solve_gap
from voxmend.kernels.plc.linear import interpolate_linear
from voxmend.kernels.plc.wiener import interpolate_wiener

START = 192


def with_holes(x, pattern):
    missing = np.r_[np.zeros(START, bool), np.resize([flag == "0" for flag in pattern], len(x) - START)]
    return np.where(missing, 0, x), missing


def least_squares(x, missing, a, weights, excitation=0):
    """The dense form: minimise the weighted distance of the residual from `excitation`."""
    whitening = convolution_matrix(a, len(x))[: len(x)]
    scale = np.sqrt(weights)
    target = excitation - whitening[:, ~missing] @ x[~missing]
    return np.linalg.lstsq(scale[:, None] * whitening[:, missing], scale * target)[0]


@pytest.mark.parametrize("pattern", ["10", "0011", "00000100"])
def test_linear_matches_numpy(pattern):
    x, missing = with_holes(ar_process(START + 64), pattern)
    expected = np.interp(np.arange(len(x)), np.flatnonzero(~missing), x[~missing])
    interpolate_linear(x, missing)
    np.testing.assert_allclose(x, expected)


def test_jayant_is_equation_13():
    clean = ar_process(START + 64)
    r = autocorrelate(clean, 2)
    x, missing = with_holes(clean, "01")
    interpolate_wiener(x, missing, START, r, 2, 2)
    k = np.flatnonzero(missing)
    np.testing.assert_allclose(x[k], r[1] / (r[0] + r[2]) * (clean[k - 1] + clean[k + 1]), rtol=1e-6)


def test_wiener_is_the_example_of_appendix_a():
    clean = ar_process(START + 64)
    r = autocorrelate(clean, 16)
    x, missing = with_holes(clean, "1100")
    interpolate_wiener(x, missing, START, r, 4, 4)
    h = np.linalg.solve(
        r[[[0, 1, 4, 5], [1, 0, 3, 4], [4, 3, 0, 1], [5, 4, 1, 0]]], r[[[2, 3], [1, 2], [2, 1], [3, 2]]]
    )
    for k in range(START + 2, len(x) - 4, 4):
        np.testing.assert_allclose(x[k : k + 2], clean[k + np.array([-2, -1, 2, 3])] @ h, rtol=1e-5)


def test_wiener_handles_every_pattern_of_arrivals():
    clean = ar_process(START + 40)
    r = autocorrelate(ar_process(5000), len(clean))
    covariance = toeplitz(r[: len(clean)])
    for bits in range(1, 31):
        x, missing = with_holes(clean, f"{bits:05b}")
        interpolate_wiener(x, missing, START, r, 5, 6)
        arrived = np.flatnonzero(np.roll(np.resize(~missing[START : START + 5], len(x) + 3), START)[: len(x)])
        for k in np.flatnonzero(missing):
            taps = np.r_[arrived[arrived < k][-3:], arrived[arrived > k][:3]]
            expected = clean[taps] @ np.linalg.solve(covariance[np.ix_(taps, taps)], covariance[taps, k])
            assert x[k] == pytest.approx(expected, abs=1e-5)


def test_weighted_smoothing_matches_dense_least_squares():
    x, missing = with_holes(ar_process(START + 50), "0110100")
    weights = np.random.default_rng(2).uniform(0.2, 5, len(x))
    expected = least_squares(x, missing, AR4, weights)
    em.smooth(x, np.flatnonzero(missing), AR4, weights)
    np.testing.assert_allclose(x[missing], expected, atol=1e-6)


@pytest.mark.parametrize("count", [1, 3, 4, 50])
def test_solve_gap_matches_dense_least_squares(count):
    x, missing = ar_process(100).astype(np.float32), np.zeros(100, bool)
    missing[20 : 20 + count] = True
    excitation = np.random.default_rng(3).normal(size=100)
    expected = least_squares(x, missing, AR4, np.ones(100), excitation)
    solve_gap(AR4, x, 20, count, excitation[20 : 24 + count])
    np.testing.assert_allclose(x[missing], expected, atol=1e-4)


def test_em_comes_close_to_knowing_the_model():
    clean = ar_process(START + 2000)
    told, missing = with_holes(clean, "1001")
    learned = told.copy()
    em.smooth(told, np.flatnonzero(missing), AR4, np.ones(len(clean)))
    em.interpolate_em(learned, missing, START, em.first_model(learned, missing, START), np.array([4, 4, 8, 8]), 8000)
    assert snr_db(clean, learned) > snr_db(clean, told) - 1
