"""What PBXs and gateways send: other rates, Asterisk's types, renumbered packets, and silence after music."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from benchmarks.phone.senders import renumbered
from tests import senders
from tests.relayed import Run
from tests.signals import packetize, quantised, random_losses, receive, rms, rtp, snr_db, speech, stream, without
from tests.timing import paced, play
from voxmend import Concealer, Packetizer


@pytest.mark.parametrize("rate", [16_000, 22_050, 48_000])
@pytest.mark.parametrize(("encoding", "payload_type"), [("mulaw", 96), ("alaw", 96), ("linear16", 96), ("mulaw", 0)])
def test_g711_comes_out_at_any_rate(rate, encoding, payload_type):
    packets = packetize(speech(), encoding="alaw" if encoding == "alaw" else "mulaw")
    output = receive(Concealer(rate, encoding=encoding, payload_type=payload_type), packets)
    assert snr_db(resample_poly(speech(), rate, 8000), output) > 25


@pytest.mark.parametrize("payload_type", [10, 11])
def test_asterisks_slin_is_read_whether_or_not_it_is_named(payload_type):
    packets = stream(speech(), payload_type=payload_type)
    assert [packet[12:] for packet in packetize(speech(), payload_type=payload_type)] == [p[12:] for p in packets]
    np.testing.assert_array_equal(receive(Concealer(8000, payload_type=payload_type), packets), speech())
    wide = receive(Concealer(16_000, payload_type=payload_type, pcm_rate=8000), packets)
    assert snr_db(resample_poly(speech(), 2, 1), wide) > 25
    np.testing.assert_array_equal(receive(Concealer(16_000), packets), wide)


def test_a_packetizer_warns_of_g711_that_no_phone_plays():
    with pytest.warns(UserWarning, match="standard G.711 is at 8000 Hz"):
        assert Packetizer(16_000, encoding="mulaw").payload_type == 96
    with pytest.raises(ValueError, match="8000 Hz"):
        Packetizer(16_000, encoding="mulaw", payload_type=0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("send", [stream, senders.g722, senders.opus], ids=lambda send: send.__name__)
def test_loss_behind_a_gateway_is_concealed_as_any_other(send, seed):
    packets = send(speech(16_000, 4))
    arrived = without(packets, random_losses(len(packets), 0.2, seed))
    encoding = "opus" if send is senders.opus else "linear16"
    ordinary, behind = Concealer(16_000, encoding=encoding), Concealer(16_000, encoding=encoding, gaps="loss")
    np.testing.assert_array_equal(receive(behind, renumbered(arrived, 65_500)), receive(ordinary, arrived))
    assert behind.stats == ordinary.stats


def test_behind_a_gateway_comfort_noise_and_keys_are_still_no_loss():
    x = speech()
    packets = [*stream(x[:1600]), rtp(10, 1600, b"\x40", 13), *stream(x[:1600], sequence=11, timestamp=4800)]
    packets += [rtp(21, 6400, b"\1\x8a\3\0", 101), *stream(x[:1600], sequence=22, timestamp=8000)]
    receiver = Concealer(8000, gaps="loss")
    assert len(receive(receiver, packets)) == 9600
    assert receiver.stats.packets_lost == 0
    with pytest.raises(ValueError, match="cannot resend"):
        Concealer(8000, gaps="loss", nack=True)


def test_the_relay_makes_room_for_fills_behind_a_gateway():
    packets, lost = packetize(speech(), encoding="mulaw", first_sequence=65_500), {20, 40, 41, 70}
    arrivals = paced(packets, lost=lost)
    behind = list(zip([time for time, _ in arrivals], renumbered(without(packets, lost), 65_500), strict=True))
    assert Run(behind, gaps="loss").sent == Run(arrivals).sent


def music(seconds):
    times = np.arange(8000 * seconds) / 8000
    chord = sum(np.sin(2 * np.pi * hertz * times) for hertz in (262, 331, 389, 523, 1047))
    return quantised(0.06 * chord + 0.05 * np.random.default_rng(0).standard_normal(len(times)))


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("stated_db", [None, 30, 50, 70])
def test_silence_after_hold_music_has_the_stated_level_or_a_low_one(stated_db, is_live):
    packets = stream(music(10)) + ([] if stated_db is None else [rtp(500, 80_000, bytes([stated_db]), 13)])
    arrivals = [*paced(packets), (13.0, rtp(len(packets), 104_000, np.zeros(160)))]
    receiver = Concealer(8000)
    output = play(receiver, arrivals, 0.01)[0] if is_live else receive(receiver, [one for _, one in arrivals])
    level_db = 20 * np.log10(rms(output[88_000:103_000]))
    assert level_db < -40 if stated_db is None else abs(level_db + stated_db) < 2


@pytest.mark.parametrize("delay_ms", [0, 40])
@pytest.mark.parametrize("length", [1, 3, 10])
def test_g722_does_not_burst_after_a_gap(length, delay_ms):
    packets = senders.g722(speech(16_000, 5))
    clean = receive(Concealer(16_000), packets)
    for start in range(10, 220, 5):
        output = receive(Concealer(16_000, delay_ms=delay_ms), without(packets, range(start, start + length)))
        around = slice(320 * (start - 3), 320 * (start + length + 3))
        assert np.abs(output[around]).max() < 1.4 * max(np.abs(clean[around]).max(), 0.01)
