import numpy as np
import pytest

from tests.signals import ar_process, snr_db
from voxmend import ARCoding, ARDecoder, AREncoder, design_coding, lloyd_max
from voxmend.service.models.gilbert_elliott import draw_losses

ALPHA = np.array([-0.2948, -0.9527, -0.0032, 0.0040, 0.1995])
SIGNAL = ar_process(60_000, np.append(1, -ALPHA))


def run(coding, lost, lag, signal=SIGNAL):
    decoder = ARDecoder(coding, lag)
    return np.append(decoder.push(AREncoder(coding).push(signal), lost), decoder.flush())


@pytest.mark.parametrize(("bits", "error"), [(1, 0.3634), (2, 0.1175), (3, 0.03454), (4, 0.009497), (5, 0.002505)])
def test_quantisers_have_the_errors_that_max_published(bits, error):
    assert lloyd_max(bits).coding_loss == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("bits", [2, 8])
def test_a_quantiser_is_a_gain_and_uncorrelated_noise(bits):
    quantiser, d = lloyd_max(bits), np.random.default_rng(0).standard_normal(2_000_000)
    noise = quantiser.levels[np.searchsorted(quantiser.thresholds, d)] - quantiser.gain * d
    assert abs(np.corrcoef(d, noise)[0, 1]) < 0.005
    assert noise.var() == pytest.approx(quantiser.noise_share, rel=0.05)


@pytest.mark.parametrize("burst", [None, 3])
def test_the_error_falls_with_each_lag_and_is_what_the_filter_expects(burst):
    coding, lost = design_coding(ALPHA, 0.3, burst=burst, lag=5), draw_losses(0.3, burst, len(SIGNAL), 1)
    errors = [np.mean((run(coding, lost, lag) - SIGNAL) ** 2) for lag in range(6)]
    assert (np.diff(errors) < 0).all()
    assert errors == pytest.approx([coding.expected_error(lost, lag) for lag in range(6)], rel=0.06)


def test_without_loss_the_model_of_the_noise_is_exact():
    """A wrong sign in the feedback, or a missing ρ, would hide behind any loss."""
    coding, lost = ARCoding(ALPHA, ALPHA, [0.5, -0.3], bits=2), np.zeros(len(SIGNAL), bool)
    assert np.mean((run(coding, lost, 3) - SIGNAL) ** 2) == pytest.approx(coding.expected_error(lost, 3), rel=0.04)


def test_the_design_beats_dpcm_under_loss_and_finds_it_without():
    dpcm, lost = ARCoding(ALPHA, ALPHA, ALPHA), draw_losses(0.1, None, len(SIGNAL), 1)
    assert snr_db(SIGNAL, run(design_coding(ALPHA, 0.1, lag=5), lost, 5)) > snr_db(SIGNAL, run(dpcm, lost, 5)) + 3
    none = np.zeros(1000, bool)
    assert design_coding(ALPHA, 0).expected_error(none) < 1.01 * dpcm.expected_error(none)


def test_pieces_and_scale_make_no_difference():
    signal, lost = SIGNAL[:500], draw_losses(0.2, None, 500, 0)
    coding = ARCoding(ALPHA, ALPHA / 2, ALPHA[:2], variance=2.0**-60)
    encoder, decoder = AREncoder(coding), ARDecoder(coding, 20)
    cuts = [0, 3, 4, 200]
    pairs = zip(np.split(signal * 2.0**-30, cuts), np.split(lost, cuts), strict=True)
    pieces = [decoder.push(encoder.push(piece), flags) for piece, flags in pairs]
    whole = run(ARCoding(ALPHA, ALPHA / 2, ALPHA[:2]), lost, 20, signal)
    np.testing.assert_array_equal(np.concatenate([*pieces, decoder.flush()]) * 2.0**30, whole)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ARCoding([1.1], [], []), "source is not stable"),
        (lambda: ARCoding([0.5], [[1]], []), "predictor"),
        (lambda: ARCoding([0.5], [], [9], bits=1), "feedback"),
        (lambda: ARCoding([0.5], [], [], bits=0), "bits"),
        (lambda: design_coding([0.5], 2), "loss"),
        (lambda: ARDecoder(ARCoding([0.5], [], []), -1), "lag"),
        (lambda: ARDecoder(ARCoding([0.5], [], [])).push([16]), "indices"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
