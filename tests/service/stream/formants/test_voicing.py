import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from tests.signals import speech, track, voice
from voxmend import FormantTracker, track_formants
from voxmend.kernels.voicing import cues, recurrent
from voxmend.service.models.voicing_model import WEIGHTS_PATH, voicing_network

TRACKERS = {"live": track, "smoothed": lambda x: track_formants(x, 16_000)}


def test_the_network_is_a_gated_recurrent_unit():
    with np.load(WEIGHTS_PATH) as stored:
        layers = {name: stored[name].astype(float) for name in stored}

    def apply(name, x):
        return x @ layers[name][:-1] + layers[name][-1]

    memory, state = recurrent.new_memory(), np.zeros(recurrent.UNITS)
    for x in np.random.default_rng(0).normal(0, 1, (20, cues.INPUTS)).astype(np.float32):
        recurrent.advance(voicing_network(), memory, x)
        from_input = apply("gates_from_input", np.maximum(apply("first", x), 0)).reshape(3, -1)
        from_state = apply("gates_from_state", state).reshape(3, -1)
        reset, update = expit(from_input[:2] + from_state[:2])
        state = update * state + (1 - update) * np.tanh(from_input[2] + reset * from_state[2])
        np.testing.assert_allclose(memory.logits, apply("last", state), atol=1e-3)


@pytest.mark.parametrize("name", TRACKERS)
def test_a_frame_has_its_level_and_a_probability_that_agrees_with_its_flag(name):
    x = np.r_[np.zeros(3200), voice((500, 1500, 2500), 100), 0.01 * np.random.default_rng(0).standard_normal(8000)]
    frames = TRACKERS[name](x)
    assert np.array_equal(frames["voicing"] > 0.5, frames["voiced"])
    assert frames["voicing"][30:70].min() > 0.8 > 0.2 > frames["voicing"][95:].max() >= 0
    assert frames["level_db"][[5, 50, 110]] == pytest.approx([-160, 20 * np.log10(x[3200:12_800].std()), -40], abs=1)


def test_the_pitch_keeps_to_its_range():
    x = voice((500, 1500, 2500), 240)
    assert np.median(track_formants(x, 16_000, pitch_floor=200, pitch_ceiling=300)["pitch"]) == pytest.approx(
        240, abs=2
    )
    assert FormantTracker(16_000, pitch_ceiling=200).push(x)["pitch"].max() <= 200
    pitches = track_formants(speech(16_000), 16_000, pitch_floor=300)["pitch"]
    assert not np.any((pitches > 0) & (pitches < 300))
    with pytest.raises(ValueError, match="above pitch_floor"):
        FormantTracker(16_000, pitch_floor=300, pitch_ceiling=200)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 32_000), max_size=6), st.sampled_from([10, 55, 100]))
def test_a_look_ahead_delays_the_frames_by_its_latency_however_the_audio_is_cut(cuts, look_ahead_ms):
    x, tracker = speech(16_000), FormantTracker(16_000, look_ahead_ms=look_ahead_ms)
    early = np.concatenate([tracker.push(piece) for piece in np.split(x, sorted(cuts))])
    frames, live = np.concatenate((early, tracker.flush())), track(x)
    assert early["time"][-1] == pytest.approx(2 - tracker.latency_ms / 1000, abs=0.01)
    assert np.array_equal(frames[["time", "frequency"]], live[["time", "frequency"]])
    assert np.array_equal(early, FormantTracker(16_000, look_ahead_ms=look_ahead_ms).push(x))
    assert np.mean(frames["voiced"] == live["voiced"]) > 0.9


@pytest.mark.parametrize("name", TRACKERS)
@pytest.mark.parametrize(
    ("formants", "pitch"), [((480, 1300, 1600), 110), ((450, 1150, 1550), 130), ((520, 1500, 1850), 200)]
)
def test_the_low_f3_of_an_r_is_not_taken_for_f2_or_passed_over(name, formants, pitch):
    x = voice((*formants[:2], 3400), pitch)
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(len(x)))
    pole = np.exp(np.pi * (-110 + 2j * formants[2]) / 16_000)
    x = np.fft.irfft(np.fft.rfft(x) / (1 - pole * delay) / (1 - pole.conjugate() * delay))
    frames = TRACKERS[name](0.3 * x / np.abs(x).max())[15:-5]
    assert np.median(frames["frequency"][:, :3], axis=0) == pytest.approx(formants, rel=0.1)
