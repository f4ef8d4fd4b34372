import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.signals import voice
from voxmend.kernels.formants import phasor_ekf as ekf

ESTIMATES_HZ, DRIVE, NOISE_VARIANCE = np.array([520.0, 1480, 2530, 3450]), np.array([0.01, 0.008, 0.004, 0.002]), 1e-5
Y = np.diff(voice((500, 1500, 2500), 120, 0.1))[:1280]


def run_kernel(y=Y):
    state, estimates = ekf.new_phasor_state(), np.zeros((len(y), 16), np.float32)
    for first in range(0, len(y), 16):
        if first % 160 == 0:
            ekf.prepare(state, DRIVE, ESTIMATES_HZ)
        ekf.steer(state, ESTIMATES_HZ)
        ekf.run(state, y[first : first + 16], NOISE_VARIANCE, estimates[first:])
    return estimates[:, :12]


def run_dense():
    """A textbook EKF in float64, with a numerical Jacobian."""

    def step(x):
        z = (x[:4] + 1j * x[4:8]) * np.exp((-np.pi * ekf.BANDWIDTHS_HZ + 2j * np.pi * x[8:]) / 16_000)
        return np.r_[z.real, z.imag, x[8:]]

    def measure(x, p, h, value, variance):
        gain = p @ h / (h @ p @ h + variance)
        return x + gain * (value - h @ x), p - np.outer(gain, h @ p)

    x, p, estimates = np.r_[np.zeros(8), ESTIMATES_HZ], np.diag(np.r_[np.zeros(8), [900] * 4]), []
    for k, y in enumerate(Y):
        for formant in range(4 if k % 16 == 0 else 0):
            x, p = measure(x, p, np.eye(12)[8 + formant], ESTIMATES_HZ[formant], 900)
        jacobian = np.column_stack([(step(x + d) - step(x - d)) / 2e-4 for d in 1e-4 * np.eye(12)])
        x, p = step(x), jacobian @ p @ jacobian.T + np.diag(np.r_[DRIVE**2, DRIVE**2, [16] * 4])
        x, p = measure(x, p, np.r_[np.ones(4), np.zeros(8)], y, NOISE_VARIANCE)
        estimates.append(x)
    return np.array(estimates)


def test_it_matches_a_dense_filter():
    estimates, expected = run_kernel(), run_dense()
    np.testing.assert_allclose(estimates[:, :8], expected[:, :8], atol=1e-4)
    np.testing.assert_allclose(estimates[:, 8:], expected[:, 8:], atol=0.05)


def test_it_is_not_chaotic():
    nudged = Y + np.float32(1e-7) * np.random.default_rng(0).standard_normal(len(Y), np.float32)
    assert np.abs(run_kernel(nudged) - run_kernel())[:, 8:].max() < 0.05


def test_a_processor_with_narrow_vectors_gives_the_same_result(tmp_path):
    script = (
        "import sys, numpy; from tests.kernels.formants.test_phasor_ekf import run_kernel; "
        "numpy.save(sys.argv[1], run_kernel())"
    )
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", script, tmp_path / "out.npy"], cwd=Path(__file__).parents[3], env=environment, check=True
    )
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), run_kernel(), rtol=1e-5, atol=1e-6)
