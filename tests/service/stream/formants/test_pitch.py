"""Pitch, voicing and the faults of real voices, live and smoothed."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.signals import speech, track, voice, whisper
from voxmend import track_formants

STEADY = slice(10, -10)


@pytest.fixture(params=["live", "smoothed"])
def frames_of(request):
    return lambda x: (track if request.param == "live" else track_formants)(x, 16_000)


@pytest.mark.parametrize("pitch", [50, 64, 97, 210, 300, 333, 440, 600, 777, 980])
@pytest.mark.parametrize("formants", [(717, 2501, 3289), (420, 900, 2800), (600, 1200, 2500)])
def test_the_pitch_is_right_from_creak_to_singing(frames_of, pitch, formants):
    np.testing.assert_allclose(frames_of(voice(formants, pitch))["pitch"][STEADY], pitch, rtol=0.01)


def test_uneven_creak_is_voiced_and_has_its_formants(frames_of):
    random, x = np.random.default_rng(0), np.zeros(32_000)
    x[np.cumsum(random.normal(320, 3, 98)).astype(int)] = random.uniform(0.7, 1, 98)
    for hertz in (0, 768, 1333, 2522, 3500, 4500):
        x = lfilter(
            [1],
            np.poly(0.98 * np.exp([2j * np.pi * hertz / 16_000, -2j * np.pi * hertz / 16_000])).real
            if hertz
            else [1, -0.9],
            x,
        )
    frames = frames_of(0.3 * x / np.abs(x).max())[STEADY]
    assert np.mean(np.abs(frames["pitch"] - 50) < 3) > 0.8
    np.testing.assert_allclose(np.median(frames["frequency"][:, :3], axis=0), (768, 1333, 2522), rtol=0.03)


@pytest.mark.parametrize("formants", [(936, 1551, 2815), (400, 2200, 3000)])
def test_the_ringing_of_a_whisper_is_no_pitch(frames_of, formants):
    """Noise through a low, sharp F1 matches itself by chance in a few frames. A stricter rule would cut real onsets."""
    assert frames_of(whisper(formants))["voiced"].mean() < 0.05


def test_a_singer_may_leap_an_octave(frames_of):
    pitches = frames_of(np.r_[voice((700, 1200, 2800), 250, 1), voice((700, 1200, 2800), 500)])["pitch"]
    np.testing.assert_allclose(pitches[[50, 130]], [250, 500], rtol=0.01)


def test_a_few_frames_of_a_subharmonic_do_not_halve_the_pitch(frames_of):
    x = voice((500, 1500, 2500), 200)
    x[4800:5280] += 0.7 * voice((500, 1500, 2500), 100)[:480]
    np.testing.assert_allclose(frames_of(x)["pitch"][STEADY], 200, rtol=0.05)


@pytest.mark.parametrize("gain_db", [-46, -70])
def test_voicing_does_not_depend_on_the_level(frames_of, gain_db):
    x = speech(16_000, 6)
    assert np.mean(frames_of(x)["voiced"] != frames_of(x * 10 ** (gain_db / 20))["voiced"]) < 0.005


@pytest.mark.parametrize("hertz", [50, 120])
@pytest.mark.parametrize("gain", [1, 0.01])
def test_a_faint_buzz_is_no_voice_however_long_the_pause(frames_of, hertz, gain):
    x = np.r_[speech(16_000, 3), np.zeros(16_000 * 45)] + 0.003 * (np.arange(16_000 * 48) * hertz / 16_000 % 1 - 0.5)
    assert not frames_of(gain * x)["voiced"][305:].any()


def test_in_a_recording_a_buzz_before_the_first_word_is_no_voice_either():
    x = np.r_[np.zeros(48_000), speech(16_000, 2)] + 0.003 * (np.arange(80_000) / 160 % 1 - 0.5)
    assert not track_formants(x, 16_000)["voiced"][:295].any()


def test_a_quiet_speaker_is_heard_soon_after_a_loud_one(frames_of):
    x = speech(16_000, 6)
    later, alone = frames_of(np.r_[x, 0.02 * x])["voiced"][800:], frames_of(x)["voiced"][200:]
    assert later.sum() > 0.9 * alone.sum()


def test_where_harmonics_cannot_place_a_formant_the_uncertainty_says_so(frames_of):
    frames = np.concatenate([frames_of(voice((717, 2501, 3289), pitch))[STEADY] for pitch in range(450, 1000, 50)])
    assert (np.abs(frames["frequency"][:, :3] - (717, 2501, 3289)) < 2 * frames["uncertainty"][:, :3]).mean() > 0.85


@pytest.mark.parametrize("formants", [(455, 1321, 1582), (320, 2850, 3150), (760, 1000, 2600)])
def test_a_close_pair_is_found_where_it_is(frames_of, formants):
    np.testing.assert_allclose(
        np.median(frames_of(voice(formants, 115))["frequency"][:, :3], axis=0), formants, atol=55
    )


def test_no_two_tracks_share_a_resonance_in_running_speech(frames_of):
    frames = frames_of(speech(16_000, 6))
    assert np.mean(np.diff(frames["frequency"][frames["voiced"], :3]).min(axis=1) < 100) < 0.005
