import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from tests.signals import quantised, snr_db, speech, tone, track, voice
from voxmend import FormantTracker

STEADY = slice(10, -10)
NOISE = np.random.default_rng(0).normal(0, 0.1, 16_000).astype(np.float32)
HOSTILE = {
    "zeros": np.zeros(16_000, np.float32),
    "DC": np.full(16_000, 0.7, np.float32),
    "tone": tone(1000, 16_000, 1),
    "clipping": np.clip(300 * speech(16_000, 1), -1, 1),
    "square": np.sign(tone(100, 16_000, 1)),
    "noise": NOISE,
    "hum": 0.02 * tone(120, 16_000, 1) + 0.005 * NOISE,
    "NaN": np.where(NOISE > 0.1, np.nan, np.where(NOISE < -0.2, np.inf, speech(16_000, 1))),
    "huge": 1e30 * NOISE,
    "denormal": 1e-40 * NOISE,
    "clicks": (np.arange(16_000) % 3001 == 0).astype(np.float32),
    "Nyquist": np.resize(np.float32([1, -1]), 16_000),
    "upsampled": quantised(resample_poly(speech(8000, 1), 2, 1)),
}


def assert_sound(frames):
    assert all(np.isfinite(frames[name]).all() for name in frames.dtype.names)
    assert (np.diff(frames["frequency"], prepend=0) > 0).all()
    assert (frames["bandwidth"] > 0).all()
    assert (frames["uncertainty"] > 0).all()
    assert np.array_equal(frames["voiced"], frames["pitch"] > 0)


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 44_100, 48_000])
@pytest.mark.parametrize(
    ("formants", "pitch"),
    [
        ((730, 1090, 2440), 110),
        ((290, 2250, 3000), 125),
        ((490, 1350, 1700), 95),
        ((860, 2050, 2850), 205),
        ((680, 1250, 3200), 230),
    ],
)
def test_steady_vowels_at_any_rate(rate, formants, pitch):
    frames = track(voice(formants, pitch, rate=rate), rate)[STEADY]
    assert frames["voiced"].all()
    np.testing.assert_allclose(frames["pitch"], pitch, rtol=0.01)
    assert (np.abs(frames["frequency"][:, :3] - formants) < 0.3 * pitch + 0.015 * np.array(formants)).all()


def test_bandwidths_are_near_the_truth():
    bandwidths = np.median(track(voice((500, 1500, 2500), 100))["bandwidth"], axis=0)
    np.testing.assert_allclose(bandwidths[:3], [70, 100, 130], rtol=0.6)


@pytest.mark.parametrize("pitch", [100, 220, 350])
@pytest.mark.parametrize("formants", [(300, 800, 2300), (450, 800, 2500)])
def test_back_vowels_keep_f1_and_f2_apart_or_say_that_they_are_unsure(formants, pitch):
    frames = track(voice(formants, pitch))[STEADY]
    errors = np.abs(frames["frequency"][:, :2] - formants[:2])
    assert ((errors < 90) | (errors < 3 * frames["uncertainty"][:, :2])).all()


def test_uncertainty_rises_with_pitch_and_with_noise():
    low, high = voice((500, 1500, 2500), 100), voice((500, 1500, 2500), 330)
    clean, high_pitched, noisy = (
        np.median(track(x)["uncertainty"], axis=0) for x in (low, high, low + 0.5 * NOISE[:9600])
    )
    assert high_pitched[0] > 1.5 * clean[0]
    assert noisy[2] > 1.5 * clean[2]


def test_gain_and_dc_do_not_move_the_formants():
    x = voice((600, 1700, 2600), 140)
    loud, quiet = track(x)[STEADY], track(0.01 * x + 0.05)[STEADY]
    np.testing.assert_allclose(quiet["frequency"], loud["frequency"], atol=1)
    np.testing.assert_allclose(track(0.1 * x)["amplitude"][STEADY], 0.1 * loud["amplitude"], rtol=0.01)


def test_frames_are_centred_on_their_time():
    frames = track(np.r_[np.zeros(8000), voice((500, 1500, 2500), 200, 0.5), np.zeros(8000)])
    np.testing.assert_array_equal(frames["time"], np.arange(150) / 100)
    assert frames["time"][frames["voiced"]].mean() == pytest.approx(0.75, abs=0.006)


@given(st.sampled_from([8000, 16_000, 44_100]), st.lists(st.floats(0, 1), max_size=8), st.integers(0, 400))
def test_frames_do_not_depend_on_the_pieces(rate, cuts, extra):
    x, tracker = speech(rate, 0.4)[extra:], FormantTracker(rate)
    pieces = [tracker.push(piece) for piece in np.split(x, sorted(int(cut * len(x)) for cut in cuts))]
    frames = np.concatenate([*pieces, tracker.flush()])
    assert np.array_equal(frames, track(x, rate))
    assert len(frames) == -(-100 * len(x) // rate)


@pytest.mark.parametrize("rate", [8000, 16_000, 22_050, 48_000])
def test_a_frame_is_given_within_30_ms(rate):
    tracker, given_frames = FormantTracker(rate), 0
    assert tracker.latency_ms <= 30
    for index, sample in enumerate(speech(rate, 0.15)):
        given_frames += len(tracker.push(np.array([sample])))
        assert 1000 * index / rate - 10 * given_frames <= tracker.latency_ms


@given(st.integers(0, 8000), st.sampled_from([8000, 16_000]))
def test_push_may_follow_flush_on_the_same_timeline(cut, rate):
    x, tracker = speech(rate, 1), FormantTracker(rate, per_sample=True)
    before = [tracker.push(x[:cut]), tracker.flush(), tracker.flush()]
    assert len(tracker.take_modulation().resynthesis) == cut * 16_000 // rate
    after = np.concatenate((tracker.push(x[cut:]), tracker.flush()))
    assert np.array_equal(after, track(x, rate)[sum(map(len, before)) :])
    assert len(tracker.take_modulation().resynthesis) == 16_000 - cut * 16_000 // rate


def test_the_per_sample_output_follows_the_frames():
    x, tracker = speech(16_000, 3), FormantTracker(16_000, per_sample=True)
    frames = np.concatenate((tracker.push(x), tracker.flush()))
    modulation = tracker.take_modulation()
    assert np.array_equal(frames, track(x))
    assert np.median(np.abs(modulation.frequency[::160] - frames["frequency"])[frames["voiced"]]) < 15
    filtered = np.sqrt(np.mean(modulation.amplitude[80:-80].reshape(-1, 160, 4) ** 2, axis=1))
    differences_db = 20 * np.log10(filtered[frames["voiced"][1:]] / frames["amplitude"][1:][frames["voiced"][1:]])
    assert (np.median(np.abs(differences_db), axis=0) < [0.7, 1, 1.5, 2]).all()


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_four_formants_resynthesise_a_vowel(rate):
    tracker = FormantTracker(rate, per_sample=True)
    tracker.push(voice((500, 1500, 2500), 120, rate=rate))
    assert snr_db(voice((500, 1500, 2500), 120)[800:8000], tracker.take_modulation().resynthesis[800:8000]) > 20


def test_amplitude_is_in_full_scale():
    assert np.median(track(tone(500, 16_000))["amplitude"].sum(axis=1)) == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_a_low_hum_that_drags_f1_down_does_not_inflate_its_amplitude(rate):
    x = 0.1 * speech(rate, 7)
    x += 0.3 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / rate)
    assert FormantTracker(rate).push(x)["amplitude"].max() < np.abs(x).max()


@pytest.mark.parametrize("name", HOSTILE)
def test_it_stays_sound_and_recovers_within_100_ms(name):
    x, tracker = 0.3 * voice((550, 1750, 2600), 150), FormantTracker(16_000, per_sample=True)
    frames = np.concatenate((tracker.push(np.r_[HOSTILE[name], x]), tracker.flush()))
    assert_sound(frames)
    assert all(np.isfinite(values).all() for values in tracker.take_modulation())
    recovered, fresh = frames[110:-5], track(x)[10:-5]
    assert recovered["voiced"].all()
    np.testing.assert_allclose(recovered["frequency"], fresh["frequency"], rtol=0.01)
    np.testing.assert_allclose(recovered["amplitude"], fresh["amplitude"], rtol=0.1)


@pytest.mark.parametrize("name", ["zeros", "DC", "noise", "hum", "denormal"])
def test_no_voice_is_found_in(name):
    assert not track(HOSTILE[name])["voiced"][3:-3].any()


def test_an_hour_of_everything_leaves_it_as_good_as_new():
    random, tracker, x = np.random.default_rng(0), FormantTracker(16_000, per_sample=True), speech(16_000, 3)
    fresh, parts = track(x)[10:290], list(HOSTILE.values())
    for _ in range(600):
        frames = tracker.push(np.concatenate([*(parts[n] for n in random.integers(len(parts), size=3)), x]))
        assert_sound(frames)
        assert np.abs(tracker.take_modulation().amplitude[-40_000:]).max() < 1.5
        again = frames[-288:-8]
        assert np.abs(again["frequency"] / fresh["frequency"] - 1)[fresh["voiced"]].max() < 0.05
    assert frames["time"][-1] == pytest.approx(3599.97)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="sample_rate"):
        FormantTracker(4000)
    with pytest.raises(ValueError, match="mono"):
        FormantTracker(8000).push(np.zeros((9, 2)))
    with pytest.raises(ValueError, match="per_sample=True"):
        FormantTracker(8000).take_modulation()
