import numpy as np
import pytest

from voxmend.service.stream.resampler import Resampler


def sine(hertz, rate, count):
    return np.sin(2 * np.pi * hertz * np.arange(count) / rate).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 22_050, 44_100, 44_101, 48_000, 96_000])
def test_a_tone_keeps_its_time_and_level_in_any_pieces(rate):
    x, resampler = sine(3000, rate, rate // 4), Resampler(rate, 16_000)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(x), 60))
    output = np.concatenate([resampler.push(piece) for piece in np.split(x, cuts)])
    np.testing.assert_array_equal(output, Resampler(rate, 16_000).push(x))
    np.testing.assert_allclose(output[100:], sine(3000, 16_000, len(output))[100:], atol=1e-3)
    assert 16_000 * len(x) / rate - len(output) <= 16 * resampler.latency_ms + 1e-9


def test_what_would_alias_is_removed():
    assert np.abs(Resampler(44_100, 16_000).push(sine(8300, 44_100, 9000))[100:]).max() < 1e-3
