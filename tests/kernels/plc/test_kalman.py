import numpy as np
import pytest
from numpy.linalg import matrix_power

from tests.signals import AR4, ar_process
from voxmend.kernels.plc.em import smooth
from voxmend.kernels.plc.kalman import reconstruct

START = 40


def dense_filter(x, arrived, a, q, epsilon, lag):
    """Equations 3–18 as printed. z(k) holds v(k + 1 … k + L) and w(k); y(k) is what arrived of x(k … k + L − 1).

    The paper starts from z(−L) with samples up to x(−L) only. The kernel knows those up to x(−1), so its start is given
    here as the prediction for z(0) that follows from (16) and (17) one sample earlier.
    """
    L, p = len(arrived), len(a) - 1
    N = max(p, L + lag)
    A = np.eye(N, k=1)
    A[-1, N - p :] = -a[:0:-1]
    b = c = np.eye(N)[-1]
    B = np.column_stack([matrix_power(A, L - 1 - i) @ b for i in range(L)])
    C = np.vstack([c @ matrix_power(A, i) for i in range(L)])
    D = np.array([[c @ matrix_power(A, i - 1 - j) @ b if j < i else 0 for j in range(L)] for i in range(L)])
    F = np.block([[np.zeros((L, L + N))], [B, matrix_power(A, L)]])
    G = np.vstack([np.eye(L), np.zeros((N, L))])
    E = np.eye(L)[arrived]
    H = E @ np.hstack([D, C])

    z = np.r_[np.zeros(L), A @ x[START - N : START]]
    P = q * G @ G.T
    P[L:, L:] = epsilon * A @ A.T + q * np.outer(b, b)
    estimate = x.copy()
    for k in range(START, len(x), L):
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T)  # (15)
        z = z + K @ (E @ x[k : k + L] - H @ z)  # (14)
        P = (np.eye(L + N) - K @ H) @ P
        estimate[k - lag - L + 1 : k - lag + 1] = z[N - lag : N - lag + L]  # (18)
        z, P = F @ z, F @ P @ F.T + q * G @ G.T
    return estimate


def with_holes(x, arrived):
    missing = np.r_[np.zeros(START, bool), ~np.resize(arrived, len(x) - START)]
    return np.where(missing, 0, x), missing


@pytest.mark.parametrize("lag", [0, 2, 7])
@pytest.mark.parametrize("pattern", ["10", "01", "110", "1011", "0100", "0011", "10010", "01101001", "00000001"])
def test_matches_the_papers_dense_equations(pattern, lag):
    arrived = np.array([flag == "1" for flag in pattern])
    x = ar_process(START + 30 * len(arrived))
    expected = dense_filter(x, arrived, AR4, 1.3, 0.01, lag)
    estimate, missing = with_holes(x, arrived)
    reconstruct(estimate, missing, START, AR4, 1.3, 0.01, len(arrived), lag)
    read_by_both = slice(START, len(x) - len(arrived) - lag + 1)
    np.testing.assert_allclose(estimate[read_by_both], expected[read_by_both], atol=1e-8)


def test_error_falls_as_the_lag_grows():
    x, errors = ar_process(START + 8000), []
    for lag in (0, 4, 16):
        estimate, missing = with_holes(x, np.array([True, False, False, True]))
        reconstruct(estimate, missing, START, AR4, 1.0, 0.0, 4, lag)
        errors.append(np.mean((estimate - x) ** 2))
    assert errors[0] > errors[1] > errors[2]


def test_smoothing_over_the_whole_segment_is_the_banded_least_squares_solution():
    by_kalman, missing = with_holes(ar_process(START + 32), np.array([False, True, False, True]))
    by_least_squares = by_kalman.copy()
    reconstruct(by_kalman, missing, START, AR4, 1.0, 0.0, 4, 32)
    smooth(by_least_squares, np.flatnonzero(missing), AR4, np.ones(len(missing)))
    np.testing.assert_allclose(by_kalman, by_least_squares, atol=1e-6)
