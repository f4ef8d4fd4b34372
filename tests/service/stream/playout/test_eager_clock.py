import numpy as np
import pytest

from tests.lossy_call import PACKET_S, after, run_call
from tests.signals import encode, packetize, rms, rtp, speech, stream, vowel
from voxmend import Concealer, Decoder


def eager(delay_ms="auto", **settings):
    return Concealer(8000, clock="eager", delay_ms=delay_ms, **settings)


@pytest.mark.parametrize("delay_ms", [0, 500, "auto"])
def test_audio_with_nothing_missing_before_it_leaves_at_once(delay_ms):
    receiver = eager(delay_ms, nack=True)
    for index, packet in enumerate(packetize(speech())):
        np.testing.assert_array_equal(receiver.push(packet, index * PACKET_S), speech()[160 * index :][:160])


def test_it_waits_only_at_a_gap_and_then_catches_up():
    call = run_call(eager(nack=True), packetize(speech()), range(20, 35), after(0.07))
    expected = [0.77 if 20 <= index <= 38 else index * PACKET_S for index in range(100)]
    np.testing.assert_allclose([call.left_at(index) for index in range(100)], expected)
    np.testing.assert_array_equal(call.audio, speech())


@pytest.mark.parametrize("nack", [False, True])
@pytest.mark.parametrize("delay_ms", [0, 50, 250])
def test_a_fixed_delay_is_the_wait_for_a_missing_packet(delay_ms, nack):
    receiver = eager(delay_ms, nack=nack)
    call = run_call(receiver, packetize(speech()), {20})
    assert call.left_at(20) - 20 * PACKET_S == pytest.approx(delay_ms / 1000, abs=0.004)
    assert call.left_at(40) == 40 * PACKET_S
    np.testing.assert_array_equal(call.audio[3400:], speech()[3400:])
    assert (receiver.delay_ms, receiver.latency_ms, receiver.stats.packets_lost) == (delay_ms, delay_ms + 5, 1)


@pytest.mark.parametrize(("nack", "wait_s"), [(False, 0.04), (True, 0.6)])
def test_the_automatic_wait_is_long_only_with_nacks(nack, wait_s):
    call = run_call(eager(nack=nack), packetize(speech()), {20})
    assert call.left_at(20) - 20 * PACKET_S == pytest.approx(wait_s, abs=0.004)


def test_swapped_packets_are_put_in_order():
    call = run_call(eager(), packetize(speech()), {20}, unasked=[(21.5 * PACKET_S, 20)])
    np.testing.assert_array_equal(call.audio, speech())


def test_concealment_flows_from_the_deadline_on_while_nothing_arrives():
    call = run_call(eager(100), packetize(vowel()), range(20, 70))
    waits_s = [call.left_at(index) - index * PACKET_S for index in range(20, 65)]
    np.testing.assert_allclose(waits_s, 0.1, atol=0.004)
    assert rms(call.audio[3200:3360]) > rms(vowel()) / 2
    np.testing.assert_array_equal(call.audio[11_240:], vowel()[11_240:])


def test_concealment_ends_after_max_gap_ms():
    receiver = eager(40, max_gap_ms=200)
    receiver.push(packetize(speech())[0], 0)
    assert (len(receiver.advance(60)), receiver.next_due) == (1600, None)


def test_the_silence_after_comfort_noise_is_not_waited_for():
    x, receiver = vowel(), eager(nack=True)
    packets = [*stream(x[:3200]), rtp(20, 3200, b"\x7f", 13), *[None] * 49, *stream(x[11_200:], 160, 21, 11_200)]
    call = run_call(receiver, packets)
    assert max(call.left_at(index) - index * PACKET_S for index in range(100)) < 0.07
    np.testing.assert_array_equal(call.audio[11_240:], x[11_240:])
    assert (call.requests, receiver.stats.concealed_ms) == ([], 0)


def test_the_silence_after_opus_dtx_is_not_waited_for():
    packets = encode(vowel(), codec="opus", expected_loss=0)
    dtx = packets[20][:13]  # only the header and Opus's first byte
    resumed = [packet[:2] + (21 + n).to_bytes(2) + packet[4:] for n, packet in enumerate(packets[70:])]
    receiver = Decoder(8000, clock="eager", delay_ms="auto", nack=True)
    call = run_call(receiver, [*packets[:20], dtx, *[None] * 49, *resumed])
    assert max(call.left_at(index) - index * PACKET_S for index in range(99)) < 0.07
    assert (call.requests, receiver.stats.concealed_ms, len(call.audio)) == ([], 0, 160 * len(packets))


def test_a_copy_from_red_is_played_without_waiting_for_a_resend():
    receiver = Decoder(8000, clock="eager", delay_ms="auto", nack=True)
    call = run_call(receiver, encode(speech(), codec="opus", expected_loss=0.1), {20}, after(0.2))
    assert (call.left_at(20), receiver.stats.fec_packets_received) == (21 * PACKET_S, 1)


def test_packets_that_waited_for_a_stalled_caller_are_not_late():
    receiver, packets = eager(40), packetize(speech())
    pieces = [receiver.push(packet, index * PACKET_S) for index, packet in enumerate(packets[:50])]
    pieces += [receiver.push(packet, 1.98, more_waiting=True) for packet in packets[50:]]
    np.testing.assert_array_equal(np.concatenate([*pieces, receiver.advance(1.98)]), speech())


def test_it_needs_the_time():
    with pytest.raises(ValueError, match="eager clock; pass now"):
        eager().push(packetize(speech())[0])


@pytest.mark.parametrize("new_receiver", [Concealer, Decoder])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"clock": "soon"}, "clock must be one of"),
        ({"nack": "yes"}, "True or False"),
        ({"delay_ms": "soon"}, "delay_ms must be"),
    ],
)
def test_bad_settings_are_refused(new_receiver, settings, words):
    with pytest.raises(ValueError, match=words):
        new_receiver(8000, **settings)
