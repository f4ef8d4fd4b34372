import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import snr_db
from voxmend import AmFmDemodulator, DesaDemodulator

T = np.arange(1, 2401) / 16_000
ENVELOPE = np.cos(2 * np.pi * 30 * T)
CHIRPS = ENVELOPE * (np.cos(2 * np.pi * (200 + 6000 * T) * T) + 0.2 * np.cos(2 * np.pi * (2000 - 6000 * T) * T))


def two_chirp_filter():
    """Section 3.1."""
    q_a = np.sqrt([0.001, 0.001 * 0.04])
    return AmFmDemodulator(16_000, [200, 2000], q_a=q_a, q_f=12**0.5, q_nu=0.1, r=1e-7, p_a=0, p_nu=0)


def test_the_clean_row_of_table_4_1():
    estimate = two_chirp_filter().push(CHIRPS)
    amplitude_errors = np.abs(estimate.amplitude) - np.abs(np.outer(ENVELOPE, [1, 0.2]))
    frequency_errors = (
        estimate.frequency + estimate.modulation - (np.array([200, 2000]) + np.outer(T, [12_000, -12_000]))
    )
    np.testing.assert_allclose(np.mean(amplitude_errors**2, axis=0), [0.0034, 0.0027], atol=0.00005)
    np.testing.assert_allclose(np.mean(frequency_errors**2, axis=0), [237.57, 6734.8], rtol=1e-4)
    assert snr_db(CHIRPS[20:], estimate.resynthesis[20:]) > 40


def test_the_papers_defaults_lock_on_to_a_tone_nearby():
    estimate = AmFmDemodulator(16_000, [970]).push(0.01 * np.cos(2 * np.pi * 1000 * (T - T[0])))
    assert np.mean((estimate.frequency + estimate.modulation)[1200:]) == pytest.approx(1000, abs=5)


def test_desa_separates_and_demodulates_two_components():
    amplitude, hertz = 0.5 + 0.2 * ENVELOPE, 1000 + 40 * np.sin(2 * np.pi * 20 * T)
    x = amplitude * np.cos(2 * np.pi * np.cumsum(hertz) / 16_000) + 0.1 * np.cos(2 * np.pi * 3000 * T)
    demodulator = DesaDemodulator(16_000, [1000, 3000])
    bands, steady = demodulator.push(x), slice(100, 2300)
    assert (len(bands.amplitude), demodulator.latency_ms) == (2400 - 57, 57 / 16)
    np.testing.assert_allclose(bands.amplitude[steady], np.column_stack([amplitude, 0.1 + 0 * T])[steady], rtol=0.03)
    np.testing.assert_allclose(bands.frequency[steady], np.column_stack([hertz, 3000 + 0 * T])[steady], atol=4)
    assert not np.any(DesaDemodulator(8000, 500).push(np.zeros(500)))


@given(st.lists(st.integers(0, 600), max_size=5), st.booleans())
def test_output_does_not_depend_on_the_pieces(cuts, is_desa):
    whole, cut = (DesaDemodulator(16_000, [400, 1800]) if is_desa else two_chirp_filter() for _ in range(2))
    pieces = [*map(cut.push, np.split(CHIRPS[:600], sorted(cuts))), cut.flush()]
    np.testing.assert_array_equal(np.hstack(pieces), np.hstack([whole.push(CHIRPS[:600]), whole.flush()]))
    assert np.hstack([*pieces, cut.flush(), cut.push(CHIRPS[:9]), cut.push(CHIRPS[:91]), cut.flush()]).shape[1] == 700


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequencies": []}, "from 1 to 32"),
        ({"frequencies": [9000]}, "frequencies"),
        ({"q_a": [1, 2, 3]}, "q_a must be one number, or 2"),
        ({"alpha_a": 1}, "alpha_a"),
        ({"r": 0}, "r must"),
    ],
)
def test_a_bad_parameter_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        AmFmDemodulator(16_000, **{"frequencies": [500, 1500], **settings})
