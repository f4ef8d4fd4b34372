import numpy as np
import pytest
from scipy.linalg import toeplitz

from voxmend.kernels.dsp import banded
from voxmend.kernels.dsp.toeplitz import solve_toeplitz


@pytest.mark.parametrize("size", [1, 2, 7, 130])
def test_toeplitz_matches_a_dense_solve(size):
    row, right_side = 0.9 ** np.arange(size) * np.cos(np.arange(size)), np.random.default_rng(0).normal(size=size)
    np.testing.assert_allclose(solve_toeplitz(row, right_side), np.linalg.solve(toeplitz(row), right_side), atol=1e-10)


@pytest.mark.parametrize(("size", "width", "inverse_width"), [(1, 1, 1), (5, 5, 2), (30, 4, 4), (30, 3, 11), (9, 1, 3)])
def test_banded_solve_and_inverse_match_dense_ones(size, width, inverse_width):
    random = np.random.default_rng(1)
    upper = np.triu(np.tril(random.normal(size=(size, size)), width - 1))
    matrix, x = upper.T @ upper + np.eye(size), random.normal(size=size)
    band = np.column_stack([np.pad(np.diag(matrix, d), (0, d)) for d in range(width)])
    expected = np.linalg.solve(matrix, x)

    banded.cholesky(band)
    banded.solve(band, x)
    np.testing.assert_allclose(x, expected, atol=1e-10)
    inverse = banded.inverse_band(band, inverse_width)
    for d in range(inverse_width):
        np.testing.assert_allclose(inverse[: size - d, d], np.diag(np.linalg.inv(matrix), d), atol=1e-10)
