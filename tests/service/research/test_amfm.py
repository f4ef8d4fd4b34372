import numpy as np
import pytest
from scipy.signal import welch

from tests.signals import encode, receive, snr_db, speech, vowel, without
from voxmend import AmFm, AmFmModel, Decoder, ScalarSystem, amfm_coders
from voxmend.service.models import subbands
from voxmend.service.research.amfm_model import half_power_width


def test_the_cramer_rao_bound_is_the_papers():
    bound = AmFmModel(16_000, 500, q_a=50, q_nu=12, q_f=2, p_f=4000**0.5, p_phi=0.1).cramer_rao_bound(1001)
    assert bound[-1, 0, 1:3] == pytest.approx([46.5, 45.151], rel=0.006)


def test_with_known_phases_the_bound_is_a_kalman_filters_error():
    """Two formants that never wander make a linear model."""
    model = AmFmModel(8000, [500, 1300], q_a=[3, 1], q_nu=0, r=2)
    p = np.diag([9, 1]) / (1 - 0.99**2)
    for k in range(50):
        p = 0.99**2 * p + np.diag([9, 1])
        h = np.cos(2 * np.pi * np.array([500, 1300]) * k / 8000)
        p -= np.outer(p @ h, p @ h) / (h @ p @ h + 4)
    np.testing.assert_allclose(model.cramer_rao_bound(50)[-1, :, 0], np.sqrt(p.diagonal()), rtol=1e-6)


def test_an_identified_model_draws_signals_with_the_wanted_spectrum():
    model = AmFmModel.identify(16_000, [700, 3000], [120, 300], [5e4, 1e4])
    hertz, measured = welch(model.draw(200_000)[0], 16_000, nperseg=1024)
    predicted, near = np.interp(hertz, *model.spectrum()), (np.abs(hertz - 700) < 200) | (np.abs(hertz - 3000) < 400)
    assert np.abs(np.log(measured * 8000 / predicted))[near].mean() < 0.12
    fine, power = model.spectrum()
    assert (half_power_width(fine, power), power.max(), power[fine > 2000].max()) == pytest.approx(
        (120, 5e4, 1e4), rel=0.02
    )


def test_the_rate_distortion_bound_of_a_linear_system_is_its_kalman_error():
    assert ScalarSystem().rate_distortion_bound(outer=2000, inner=100) == pytest.approx(0.1328, rel=0.1)


@pytest.mark.parametrize("method", ["sequential", "shifted", "plain"])
def test_every_method_converges_on_a_short_path(method):
    first = 1 / (1 / 2 + 4)
    exact = 1 / (1 / (0.25 * first + 0.25) + 4)
    assert ScalarSystem(start_variance=2).rate_distortion_bound(1, outer=3000, method=method) == pytest.approx(
        exact, rel=0.08
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: AmFmModel(8000, [1, 2], [1, 2, 3], 1), "q_a"),
        (lambda: AmFmModel.identify(16_000, 500, 10, 1), "bandwidths must be from 51"),
        (lambda: ScalarSystem().rate_distortion_bound(method="best"), "method"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_the_coders_follow_estimates_that_are_as_smooth_as_their_model():
    t = np.arange(4800)[:, None] / 8000
    amplitude, hertz = (1 + 0.5 * np.cos(2 * np.pi * 100 * t)) * [0.2, 0.1], np.array([500, 1500]) + 0 * t
    estimates = AmFm(amplitude, 0 * hertz, hertz, np.angle(np.exp(2j * np.pi * hertz * t)))
    x, steady = estimates.resynthesis, slice(500, -500)
    assert snr_db(x[steady], amfm_coders.code_by_interpolation(estimates)[0][steady]) > 100
    assert snr_db(x[steady], amfm_coders.code_at_baseband(estimates)[steady]) > 18
    fixed, codebook = (amfm_coders.code_by_prediction(estimates, name)[1] for name in ("fixed", "codebook"))
    assert snr_db(amplitude[steady], codebook[steady]) > 15 > 8 > snr_db(amplitude[steady], fixed[steady])
    # Between the bins of the frames' transform, a tone leaks into every band.
    for hertz, least_db in ((625, 14), (740, 10)):
        pure = np.cos(2 * np.pi * hertz * t[:, 0]) / 4
        assert snr_db(pure[steady], amfm_coders.code_in_subbands(pure)[steady]) > least_db


def test_the_bands_give_back_the_frame_and_a_tones_amplitude():
    frame = np.random.default_rng(0).standard_normal(160)
    np.testing.assert_allclose(subbands.join(subbands.split(frame)), frame, atol=1e-12)
    phasors = subbands.split(0.3 * np.cos(2 * np.pi * 1225 * np.arange(160) / 8000))
    np.testing.assert_allclose(np.abs(phasors), np.outer(np.eye(8)[2], [0.3] * 10), atol=1e-12)


def test_the_amfm_codec_carries_speech_and_conceals_loss():
    x = np.append(speech(seconds=2.01), np.zeros(400))
    y = receive(Decoder(8000), encode(x, codec="amfm"))
    assert (len(y), np.abs(y[-200:]).max()) == (len(x), 0)
    assert snr_db(x, y) > 18
    assert snr_db(vowel(), receive(Decoder(8000), without(encode(vowel(), codec="amfm"), {30, 60}))) > 16
