from functools import partial

import numpy as np
import parselmouth
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parselmouth.praat import call

from benchmarks.formants.sung_vowels import note
from tests.signals import speech, track, voice
from voxmend import FormantTracker, track_formants

FIELDS = ("cpp_db", "hnr_db", "h1_h2_db", "tract_cm")
NOISE = np.random.default_rng(0).standard_normal(32_000)


def live(x, rate, cuts=(), **options):
    tracker = FormantTracker(rate, voice_quality=True, **options)
    return np.concatenate([*map(tracker.push, np.split(x, sorted(cuts))), tracker.flush()])


@pytest.fixture(params=["live", "smoothed"])
def frames_of(request):
    return live if request.param == "live" else partial(track_formants, voice_quality=True)


def test_the_fields_are_added_only_on_request_and_change_no_other():
    x = np.r_[np.zeros(3200), speech(16_000)]
    for plain, frames in (
        (track(x), live(x, 16_000)),
        (track_formants(x, 16_000), track_formants(x, 16_000, voice_quality=True)),
    ):
        assert frames.dtype.names == (*plain.dtype.names, *FIELDS)
        assert all(np.array_equal(frames[name], plain[name]) for name in plain.dtype.names)
        assert all(np.array_equal(np.isfinite(frames[name]), frames["voiced"]) for name in FIELDS[1:])
        assert np.isnan(frames["cpp_db"][:15]).all()
        assert np.isfinite(frames["cpp_db"][frames["level_db"] > -90]).all()


@settings(max_examples=10)
@given(st.lists(st.integers(0, 8000), max_size=6), st.sampled_from([8000, 44_100]), st.sampled_from([0, 100]))
def test_the_measures_do_not_depend_on_the_pieces(cuts, rate, look_ahead_ms):
    x = speech(rate, 1)
    whole, pieces = (live(x, rate, each, look_ahead_ms=look_ahead_ms) for each in ((), cuts))
    assert whole.tobytes() == pieces.tobytes()


def test_the_measures_keep_their_time_with_a_look_ahead_and_in_a_long_recording():
    x = speech(16_000, 37)
    frames = live(x, 16_000)
    for other in (live(x, 16_000, look_ahead_ms=100), track_formants(x, 16_000, voice_quality=True)):
        is_same = frames["voiced"] & (other["pitch"] == frames["pitch"])
        assert is_same[3100:].sum() > 200
        np.testing.assert_allclose(other["hnr_db"][is_same], frames["hnr_db"][is_same], atol=0.01)


@pytest.mark.parametrize("pitch", [48, 113, 227, 640])
@pytest.mark.parametrize("snr_db", [8, 20, 35])
def test_the_harmonics_to_noise_ratio_is_that_of_the_added_noise(frames_of, pitch, snr_db):
    x = voice((600, 1200, 2500), pitch)
    frames = frames_of(x + 0.1 + x.std() * 10 ** (-snr_db / 20) * NOISE[: len(x)], 16_000)
    assert np.median(frames["hnr_db"][10:-10]) == pytest.approx(snr_db, abs=1.5)


@pytest.mark.parametrize("snr_db", [0, 15, 40])
def test_the_cepstral_peak_is_as_prominent_as_in_praat(frames_of, snr_db):
    x = speech(16_000, 1)
    x = x + x.std() * 10 ** (-snr_db / 20) * NOISE[: len(x)]
    cepstrogram = call(parselmouth.Sound(x, 16_000), "To PowerCepstrogram", 60, 0.002, 5000, 50)
    praats = call(
        cepstrogram, "Get CPPS", False, 0.01, 0.001, 60, 330, 0.05, "Parabolic", 0.001, 0, "Straight", "Robust"
    )
    assert frames_of(x, 16_000)["cpp_db"][5:-5].mean() == pytest.approx(praats, abs=1)


@pytest.mark.parametrize("h1_h2_db", [-2, 10])
@pytest.mark.parametrize(("formants", "pitch"), [((730, 1090, 2440), 110), ((560, 2100, 2900), 200)])
def test_h1_h2_is_that_of_the_source(frames_of, formants, pitch, h1_h2_db):
    frames = frames_of(note((*formants, 3900, 4900, 5900), pitch, 0.5, h1_h2_db=h1_h2_db), 16_000)
    assert np.median(frames["h1_h2_db"][10:-10]) == pytest.approx(h1_h2_db, abs=1)


@pytest.mark.parametrize(("length_cm", "pitch"), [(19, 95), (15, 190), (12.5, 260)])
def test_the_length_is_that_of_an_even_tube(frames_of, length_cm, pitch):
    frames = frames_of(note(35_000 / 4 / length_cm * np.arange(1, 20, 2), pitch, 0.5), 16_000)
    assert np.median(frames["tract_cm"][10:-10]) == pytest.approx(length_cm, rel=0.02)
