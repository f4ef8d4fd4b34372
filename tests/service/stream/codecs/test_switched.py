import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import spectrogram

from tests.signals import counts, encode, packetize, receive, rms, snr_db, speech, tone, vowel, without
from voxmend import Channel, Decoder, Encoder, Stats, symbols_of, with_symbols
from voxmend.kernels.dsp.pitch import best_lag

CODECS = DPCM, CELP, VOCODER = ("switched-dpcm", "switched-celp", "switched-vocoder")


def noisy(packets, **settings):
    channel = Channel(**settings)
    return [arrived for packet in packets for _, arrived in channel.push(packet, 0)]


def likeness(x, y):
    """The correlation of their coarse spectrograms."""
    return np.corrcoef(
        *(spectrogram(one, nperseg=32)[2][:, :560].reshape(17, -1, 8).sum(2).ravel() ** 0.3 for one in (x, y))
    )[0, 1]


@pytest.mark.parametrize(("codec", "kilobits", "least_db"), [(DPCM, 35.2, 22), (CELP, 11.2, 6), (VOCODER, 2.8, -5)])
def test_each_coder_makes_speech_at_its_rate(codec, kilobits, least_db):
    x, decoder = speech(seconds=2.01), Decoder(8000)
    packets = encode(x, codec=codec)
    y = receive(decoder, packets)
    assert (len(y), counts(decoder.stats)) == (len(x), Stats(packets_received=101))
    assert 0.4 * (len(packets[0]) - 12) == pytest.approx(kilobits) == Encoder(8000, codec=codec).bitrate / 1000
    assert snr_db(x, y) > least_db
    assert likeness(x, y) > 0.9
    assert rms(y) == pytest.approx(rms(x), rel=0.25)
    assert len(receive(Decoder(48_000), encode(speech(48_000), 48_000, codec=codec))) == 96_000


@pytest.mark.parametrize("pitch", [80, 125, 250])
def test_the_vocoder_keeps_the_pitch_and_sounds_unvoiced_speech(pitch):
    y = receive(Decoder(8000), encode(vowel(pitch=pitch), codec=VOCODER))
    period, match = best_lag(y, 8000, 400, 20, int(1.5 * 8000 / pitch), -1)
    assert period == pytest.approx(8000 / pitch, rel=0.03)
    assert match > 0.5
    hiss = np.random.default_rng(0).normal(0, 0.05, 8000)
    y = receive(Decoder(8000), encode(hiss, codec=VOCODER))
    assert rms(y) == pytest.approx(0.05, rel=0.3)
    assert best_lag(y, 4000, 800, 20, 147, -1)[1] < 0.3


@pytest.mark.parametrize("codec", CODECS)
def test_soft_values_beat_hard_decisions(codec):
    packets = encode(speech(seconds=4), codec=codec)
    clean = receive(Decoder(8000), packets)
    arrived = noisy(packets, snr_db=-1)
    hard, best, unsmoothed, optimal = (
        snr_db(clean, receive(Decoder(8000, **settings), arrived))
        for settings in ({"decoder": "hard"}, {"decoder": "map"}, {"lag_ms": 0}, {})
    )
    assert hard < min(best, unsmoothed) <= max(best, unsmoothed) < optimal
    arrived = noisy(packets, snr_db=3, excitation_snr_db=3)
    hard, optimal = (likeness(clean, receive(Decoder(8000, decoder=name), arrived)) for name in ("hard", "optimal"))
    assert 1 - optimal < 0.6 * (1 - hard)
    assert snr_db(clean, receive(Decoder(8000), noisy(packets, snr_db=100))) > 60


def test_it_need_not_be_told_the_snr():
    packets = encode(speech(seconds=6), codec=DPCM)
    clean, arrived = receive(Decoder(8000), packets), noisy(packets[:100], snr_db=10) + noisy(packets[100:], snr_db=-2)
    learned, told, misled = (snr_db(clean, receive(Decoder(8000, snr_db=snr), arrived)) for snr in (None, -2, 10))
    assert learned > max(told - 0.7, misled + 2)


def test_the_smoother_waits_no_longer_than_the_delay():
    arrived = noisy(encode(speech(), codec=DPCM), snr_db=0)
    for delay_ms, held in ((0, 0), (20, 160), (100, 160)):
        decoder = Decoder(8000, delay_ms=delay_ms)
        assert sum(len(decoder.push(packet)) for packet in arrived) == 16_000 - held


@given(st.sampled_from(CODECS), st.sampled_from([np.nan, np.inf, -np.inf, 1e30, -500]), st.integers(1, 9))
def test_faulty_symbols_are_erasures(codec, fault, stride):
    packets, outputs = noisy(encode(speech(seconds=0.3), codec=codec), snr_db=3), []
    for value in (fault, 0):
        symbols = symbols_of(packets[7])
        symbols[::stride] = value
        decoder = Decoder(8000)
        outputs.append(receive(decoder, [*packets[:7], with_symbols(packets[7], symbols), *packets[8:]]))
    np.testing.assert_array_equal(*outputs)
    assert np.isfinite(outputs[0]).all()
    assert counts(decoder.stats) == Stats(packets_received=15)


@pytest.mark.parametrize("codec", CODECS)
def test_lost_packets_are_concealed_and_the_decoder_recovers(codec):
    x, decoder = vowel(), Decoder(8000)
    packets = noisy(encode(x, codec=codec), snr_db=6)
    y, clean = receive(decoder, without(packets, {20, 30, 31, 32})), receive(Decoder(8000), packets)
    assert (len(y), decoder.stats.packets_lost) == (len(x), 4)
    assert rms(y[3200:3360]) > 0.5 * rms(x)
    assert likeness(np.tile(y[8000:], 2), np.tile(clean[8000:], 2)) > 0.9


@pytest.mark.parametrize("codec", CODECS)
def test_extreme_input_and_pure_noise_stay_in_range(codec):
    x = np.concatenate((np.sign(tone(100, seconds=0.5)), np.ones(2000), 2 * tone(3900, seconds=0.5), np.zeros(8000)))
    packets = encode(x, codec=codec)
    assert np.abs(receive(Decoder(8000), packets)[-800:]).max() < 1e-4
    for name in ("hard", "map", "optimal"):
        assert (
            np.abs(receive(Decoder(8000, decoder=name), noisy(packets, snr_db=-20, excitation_snr_db=-20))).max() <= 1
        )


def test_a_new_source_may_use_another_codec():
    x = speech(seconds=1)
    y = receive(Decoder(8000), encode(x, codec=DPCM) + encode(x, ssrc=1) + encode(x, codec=DPCM, ssrc=2))
    assert snr_db(np.tile(x, 3), y) > 15


def test_mistakes_are_named():
    packet = encode(speech(), codec=CELP)[0]
    for call, words in (
        (lambda: with_symbols(packet, np.ones(5)), r"symbols must have the shape \(200,\)"),
        (lambda: Channel(snr_db=0).push(packetize(speech())[0], 0), "switched-dpcm"),
        (lambda: Encoder(8000, codec=CELP, bitrate=8000), "always 11200"),
        (lambda: Decoder(8000, decoder="best"), "decoder"),
        (lambda: Decoder(8000, snr_db=np.nan), "snr_db"),
    ):
        with pytest.raises(ValueError, match=words):
            call()
