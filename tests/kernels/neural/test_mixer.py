"""The network in Numba, against the same written plainly in NumPy."""

import numpy as np
import pytest

from tests.signals import speech, tone
from voxmend.kernels.dsp import fft
from voxmend.kernels.dsp.lanes import aligned
from voxmend.kernels.jit import plain
from voxmend.kernels.neural.pitch_fills import exact_period, repeat
from voxmend.kernels.neural.spectra import write_noise
from voxmend.service.models.concealment_model import WEIGHTS_PATH, shipped_network
from voxmend.service.stream.playout.methods import candidates
from voxmend.service.stream.playout.methods.mixer import Mixer


def swish(x):
    return x * np.clip(x / 6 + 0.5, 0, 1)


def network(weights, features):
    bins = len(features)
    state = features @ weights["first"] + weights["bin_biases"][:bins]
    for layer, dilation in enumerate((1, 2, 4, 8)):
        padded = np.pad(swish(state), ((dilation, dilation), (0, 0)))
        taps = np.hstack([padded[n * dilation : n * dilation + bins] for n in range(3)])
        state = state + taps @ weights["convolutions"][layer] + weights["biases"][layer]
        if layer == 1:
            pooled = np.pad(swish(state[:, :16]).reshape(-1, 8, 16).mean(axis=1).ravel(), (0, 320 - 2 * bins))
            summary = swish(pooled @ weights["summary_in"] + weights["summary_biases"]) @ weights["summary_out"]
            state[:, 16:32] += np.repeat(summary.reshape(-1, 16), 8, axis=0)[:bins]
    return swish(state) @ weights["last"]


def step(fills, noise, conditions, hop):
    """The correction to the first fill, for 25 ms."""
    size, bins, level = 4 * hop, 2 * hop, np.sqrt(np.mean(fills[0] ** 2))
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)

    def spectrum(x, first_hop=8):
        frames = [x[(first_hop + n) * hop :][:size] * window / np.sqrt(bins) for n in range(8)]
        return np.fft.rfft(frames).T[:bins]

    earlier, (first, second, third, fourth) = spectrum(fills[0] / level, 0), map(spectrum, fills / level)
    power = (np.abs(first) ** 2 + np.abs(second) ** 2) / 2
    shaped = spectrum(noise) * np.sqrt([power[max(k - 3, 0) : k + 4].mean(axis=0) for k in range(bins)])

    def loudness(z):
        return 3 * (np.abs(z) ** 2 + 1e-10) ** 0.125 - 1.5

    def unit(z):
        return z / np.sqrt(np.abs(z) ** 2 + 1e-10)

    own = unit(np.hstack((earlier, first)))
    advance = own * own[:, [0, *range(15)]].conj() * (-1j) ** np.arange(bins)[:, None]
    pairs = [unit(a) * unit(b).conj() for a, b in ((second, first), (third, first), (fourth, first), (third, second))]
    phasors = [part for z in (advance, np.hstack(pairs[:2]), np.hstack(pairs[2:])) for part in (z.real, z.imag)]
    features = np.hstack(
        [*map(loudness, (earlier, first, second, third, fourth)), np.tile(conditions, (bins, 1)), *phasors]
    )
    with np.load(WEIGHTS_PATH) as stored:
        outputs = network({name: stored[name].astype(float) for name in stored}, features).reshape(bins, 3, 2, 2, 8)
    gains = (outputs[:, :, 0] + 1j * outputs[:, :, 1]).reshape(bins, 6, 8)
    mixed = (gains * np.stack((earlier, first, second, third, fourth, shaped), axis=1)).sum(axis=1)
    output = np.zeros(11 * hop)
    for n, frame in enumerate(np.fft.irfft(mixed.T, size)):
        output[n * hop :][:size] += frame * window * np.sqrt(bins) / 2
    return level * output[3 * hop : 8 * hop]


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize(
    ("age_ms", "distance_ms", "future_ms"), [(0, 0, 0), (20, 0, 0), (0, 20, 20), (40, 10, 5), (0, 40, 20)]
)
@pytest.mark.parametrize("start_ms", [400, 930])
def test_a_step_equals_its_numpy_form(rate, age_ms, distance_ms, future_ms, start_ms):
    ms, x = rate // 1000, speech(rate)
    past, future = x[(start_ms - 55) * ms : start_ms * ms], x[(start_ms + distance_ms) * ms :][: future_ms * ms]
    fills, noise = np.zeros((4, 95 * ms), np.float32), np.zeros(95 * ms, np.float32)
    write_noise(noise, 2 * age_ms * ms)
    ages = 2 * age_ms / (age_ms + 30), 2 * age_ms / (age_ms + 150)
    if distance_ms:
        candidates.write_two_sided(fills, past, distance_ms * ms, future, rate)
        conditions = 1, max(distance_ms / 10 - 2, 0), min(distance_ms / 10 - 2, 0), 2 - future_ms / 10
    else:
        candidates.write_one_sided(fills, past, rate)
        conditions = -1, 0, 0, 0
    expected = step(fills.astype(float), noise, (*conditions, *ages, rate == 8000, 1), 5 * ms)

    output = Mixer(shipped_network(), rate).step(past, age_ms * ms, distance_ms * ms, future)
    assert len(output) == min(distance_ms or 25, 25) * ms
    correction, inner = output - fills[0, 55 * ms :][: len(output)], slice(ms, len(output) - ms)
    assert np.abs(expected[inner]).max() > 0.01 * np.abs(past).max()
    np.testing.assert_allclose(correction[inner], expected[inner], atol=2e-3 * np.abs(expected).max())


def test_the_weights_are_under_a_megabyte():
    assert sum(array.nbytes for array in shipped_network()) < 1e6 > WEIGHTS_PATH.stat().st_size


@pytest.mark.parametrize("size", [160, 320])
def test_each_lane_is_transformed(size):
    x = aligned(np.random.default_rng(0).standard_normal((2 * size, 16)).astype(np.float32))
    expected = np.fft.fft(x[0::2] + 1j * x[1::2], axis=0)
    fft.transform(plain(fft.new_plan(size)), x, np.empty_like(x))
    np.testing.assert_allclose(x[0::2] + 1j * x[1::2], expected, atol=1e-4)


def test_a_period_is_found_and_repeated_to_a_fraction_of_a_sample():
    x = tone(8000 / 61.37)
    period, match = exact_period(x[:400], 128, 40, 100)
    assert (period, match) == pytest.approx((61.37, 1), abs=0.02)
    np.testing.assert_allclose(repeat(x[:400], 320, period, period, 1), x[400:720], atol=0.005)
