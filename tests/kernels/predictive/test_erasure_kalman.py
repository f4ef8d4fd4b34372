import numpy as np
import pytest

from voxmend.kernels.jit import plain
from voxmend.kernels.predictive.erasure_kalman import Coder, decode, new_belief


def dense_filter(coder, z, lag):
    """Arildsen (6) to (15), with matrices."""
    alpha, a, b, rho, noise = coder
    m, f = max(len(alpha), len(a) + 1, lag + 1), len(b)
    transition = np.eye(m + f, k=-1)
    transition[0, : len(alpha)] = alpha
    transition[m : m + 1] = 0
    g = np.zeros((m + f, 2))
    g[0, 0] = g[m : m + 1, 1] = 1
    q, s = np.diag([1, noise]), np.array([0, noise])
    h = rho * np.concatenate(([1], -a, np.zeros(m - len(a) - 1), -b))
    x, p = np.zeros(m + f), np.zeros((m + f, m + f))
    p[0, 0] = 1
    for value in z:
        gamma, value = float(not np.isnan(value)), np.nan_to_num(value)
        gain = gamma * p @ h / (h @ p @ h + noise)
        x, p = x + gain * (value - h @ x), p - np.outer(gain, h @ p)
        yield x[lag], p[lag, lag]
        x = transition @ x + gamma * g @ s / noise * (value - h @ x)
        closed = transition - gamma * np.outer(g @ s, h) / noise
        p = closed @ p @ closed.T + g @ (q - gamma * np.outer(s, s) / noise) @ g.T


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    ("source", "predictor", "feedback", "lag"),
    [(5, 5, 5, 0), (5, 5, 5, 5), (1, 0, 0, 0), (2, 7, 0, 3), (10, 15, 15, 15), (16, 3, 20, 40), (4, 16, 33, 2)],
)
def test_it_matches_the_papers_equations(source, predictor, feedback, lag, loss):
    rng = np.random.default_rng(source)
    taps = [rng.uniform(-0.9, 0.9, order) / max(order, 1) ** 0.9 for order in (source, predictor, feedback)]
    coder = Coder(*taps, 0.88, 0.15)
    z = np.where(rng.random(300) < loss, np.nan, rng.standard_normal(300))
    belief = new_belief(max(source, predictor, lag), feedback)
    ours = decode(plain(belief), plain(coder), z, lag)
    np.testing.assert_allclose(np.transpose(ours), list(dense_filter(coder, z, lag)), atol=2e-4)
