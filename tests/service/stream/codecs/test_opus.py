import numpy as np
import pytest
from scipy.signal import correlate

from tests import senders
from tests.signals import COUNTERS, encode, likeness, random_losses, receive, rms, rtp, snr_db, speech, vowel, without
from tests.timing import paced, play
from voxmend import Concealer, Decoder, Encoder, StreamError
from voxmend.service.wire.payloads import opus

X = speech(16_000, 4)
LOST = random_losses(200, 0.15)


def payloads(packets):
    return [packet[12:] for packet in packets]


def assert_like(ours, by_hand, concealed_from):
    """The two are different builds of libopus. Concealment differs too, but must be as near to the speech."""
    assert len(ours) == len(by_hand)
    assert snr_db(by_hand[:concealed_from], ours[:concealed_from]) > 40
    assert likeness(X[:60_000], ours[:60_000]) > likeness(X[:60_000], by_hand[:60_000]) - 0.003


@pytest.mark.parametrize("packet_ms", [2.5, 5, 10, 20, 40, 60, 80, 100, 120])
def test_every_length_of_packet_is_decoded_as_libopus_would_and_concealed(packet_ms):
    packets, lost = senders.opus(X, packet_ms=packet_ms), {10, 20, 21}
    output = receive(Concealer(16_000, encoding="opus"), without(packets, lost))
    assert_like(output, senders.opus_by_hand(payloads(packets), lost, packet_ms=packet_ms), int(160 * packet_ms))


@pytest.mark.parametrize("packet_ms", [10, 20, 40, 60])
@pytest.mark.parametrize("channels", [1, 2])
def test_fec_recovers_a_lost_packet(packet_ms, channels):
    x = np.column_stack((X, X / 2)) if channels == 2 else X
    packets = senders.opus(x, packet_ms=packet_ms, fec=True, bitrate=40_000)
    lost, receiver = random_losses(len(packets), 0.15), Concealer(16_000, encoding="opus", delay_ms=packet_ms)
    output = receive(receiver, without(packets, lost))
    assert_like(
        output, senders.opus_by_hand(payloads(packets), lost, packet_ms=packet_ms, fec=True), 16 * packet_ms * min(lost)
    )
    stats = receiver.stats
    assert (stats.packets_lost, stats.concealed_ms) == (len(lost), (len(lost) - stats.fec_packets_received) * packet_ms)
    assert stats.fec_packets_received > len(lost) / 2


def test_what_fec_recovers_is_libopuss_own_decoding():
    packets, lost = senders.opus(X, fec=True), {20, 40, 45}
    receiver = Concealer(16_000, encoding="opus")
    assert (
        snr_db(senders.opus_by_hand(payloads(packets), lost, fec=True), receive(receiver, without(packets, lost))) > 40
    )
    assert receiver.stats.fec_packets_received == 3


def test_celt_comes_back_without_a_dip():
    x = vowel(48_000)
    packets = without(encode(x, 48_000, codec="opus", bitrate=96, expected_loss=0), {30, 31, 60})
    assert opus.is_celt(packets[50][12:])
    assert min(
        map(rms, receive(Concealer(48_000, encoding="opus", payload_type=111), packets).reshape(-1, 960)[2:])
    ) > 0.5 * rms(x)


def test_with_no_delay_fec_is_not_used():
    packets, receiver = senders.opus(X, fec=True), Concealer(16_000, encoding="opus", delay_ms=0)
    assert_like(
        receive(receiver, without(packets, LOST)), senders.opus_by_hand(payloads(packets), LOST), 320 * min(LOST)
    )
    assert receiver.stats.fec_packets_received == 0


@pytest.mark.parametrize("delay_ms", [20, 60, "auto"])
def test_the_live_clock_recovers_as_much(delay_ms):
    packets = senders.opus(X, fec=True)
    by_packets, live = Concealer(16_000, encoding="opus"), Concealer(16_000, encoding="opus", delay_ms=delay_ms)
    receive(by_packets, without(packets, LOST))
    play(live, paced(packets, lost=LOST), 0.002)
    assert (live.stats.fec_packets_received, live.stats.packets_lost) == (
        by_packets.stats.fec_packets_received,
        len(LOST),
    )


@pytest.mark.parametrize("red_type", [63, 100, 121])
def test_red_gives_the_lost_packets_back_exactly(red_type):
    packets, lost = senders.opus(X, payload_type=111), {10, 30, 31, 50, 52, 53}
    receiver = Concealer(16_000, encoding="opus", payload_type=111)
    output = receive(receiver, without(senders.with_red(packets, 2, red_type), lost))
    np.testing.assert_array_equal(output, receive(Concealer(16_000, encoding="opus", payload_type=111), packets))
    assert (receiver.stats.packets_lost, receiver.stats.fec_packets_received, receiver.stats.concealed_ms) == (6, 6, 0)


def test_the_fec_inside_red_reaches_one_packet_further():
    receiver = Concealer(16_000, encoding="opus")
    receive(receiver, without(senders.with_red(senders.opus(X, fec=True), 1), {40, 41}))
    assert receiver.stats.fec_packets_received == 2


def test_a_packet_that_was_only_overtaken_replaces_its_copy():
    packets, receiver = senders.opus(X, fec=True), Concealer(16_000, encoding="opus")
    output = receive(receiver, [*packets[:40], packets[41], packets[40], *packets[42:]])
    np.testing.assert_array_equal(output, receive(Concealer(16_000, encoding="opus"), packets))
    assert (receiver.stats.packets_lost, receiver.stats.fec_packets_received, receiver.stats.packets_late) == (0, 0, 0)


def test_a_key_press_between_a_loss_and_its_fec_is_no_loss():
    packets = [rtp(n + (n > 40), 960 * n, p) for n, p in enumerate(payloads(senders.opus(X, fec=True)))]
    packets[40] = rtp(41, 960 * 40, b"\5\0\0\0", 101)
    receiver = Concealer(16_000, encoding="opus")
    assert len(receive(receiver, packets)) == len(X)
    assert (receiver.stats.packets_lost, receiver.stats.fec_packets_received) == (1, 1)


@pytest.mark.parametrize("payload_type", [96, 100])
def test_red_needs_no_setting_and_is_named_if_a_setting_contradicts_it(payload_type):
    plain = senders.opus(X, payload_type=111)
    packets = senders.with_red(plain, 1, payload_type)
    np.testing.assert_array_equal(receive(Concealer(16_000), packets), receive(Concealer(16_000), plain))
    with pytest.raises(StreamError, match="set encoding=opus and payload_type=111"):
        receive(Concealer(16_000, encoding="opus", payload_type=payload_type), packets[1:])


def test_the_method_zero_leaves_zeros():
    output = receive(Concealer(16_000, encoding="opus", method="zero"), without(senders.opus(X), {40}))
    assert output.reshape(200, -1)[39:42].any(axis=1).tolist() == [True, False, True]


@pytest.mark.parametrize("rate", [8000, 16_000, 22_050, 48_000])
@pytest.mark.parametrize("expected_loss", [0, 0.02, 0.1, 0.3])
def test_a_decoder_plays_an_encoder_in_line_with_its_input(rate, expected_loss):
    x, encoder = speech(rate), Encoder(rate, codec="opus", expected_loss=expected_loss)
    packets = encoder.push(x) + encoder.flush()
    output = receive(Decoder(rate), packets)
    assert (len(output), len(packets), encoder.clock_rate) == (len(x), 100, 48_000)
    assert abs(correlate(output, x).argmax() - len(x) + 1) <= rate / 4000
    assert 8 * sum(len(packet) - 12 for packet in packets) / 2 < 1.1 * encoder.bitrate
    np.testing.assert_array_equal(output, receive(Concealer(rate, encoding="opus", payload_type=111), packets))


def test_the_encoder_survives_the_loss_that_it_expects():
    packets, decoder = encode(X, 16_000, codec="opus", expected_loss=0.2), Decoder(16_000)
    output = receive(decoder, without(packets, {20, 21, 40, 42, 43, 90}))
    np.testing.assert_array_equal(output, receive(Decoder(16_000), packets))
    assert decoder.stats.fec_packets_received == 6


def test_the_expected_loss_may_change_and_the_pieces_do_not_matter():
    whole, pieces = (Encoder(16_000, codec="opus", **COUNTERS) for _ in range(2))
    packets = [[], []]
    for second, loss in zip(X.reshape(4, -1), (0, 0.3, 0.02, 0.1), strict=True):
        whole.expected_loss = pieces.expected_loss = loss
        packets[0] += whole.push(second)
        packets[1] += [packet for piece in np.array_split(second, 37) for packet in pieces.push(piece)]
    assert packets[0] == packets[1]
    assert len(receive(Decoder(16_000), packets[0] + whole.flush())) == len(X)


@pytest.mark.parametrize("length", [0, 1, 100, 104, 320, 330, 3200])
def test_a_flush_sends_every_sample_and_push_may_follow(length):
    encoder = Encoder(16_000, codec="opus", expected_loss=0)
    packets = encoder.push(X[:length]) + encoder.flush()
    assert (len(packets), encoder.flush()) == (-(-length // 320), [])
    output = receive(Decoder(16_000), packets + encoder.push(X) + encoder.flush())[320 * len(packets) :]
    assert abs(correlate(output, X).argmax() - len(X) + 1) <= 2


def test_opus_on_another_payload_type():
    packets = encode(X, 16_000, codec="opus", expected_loss=0, payload_type=100)
    assert len(receive(Decoder(16_000, payload_type=100), packets)) == len(X)
    assert len(receive(Decoder(16_000), encode(X, 16_000, payload_type=111))) == len(X)
