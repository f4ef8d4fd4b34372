"""Senders whose timestamps, sequence numbers and key presses are not as the RFCs would have them."""

import struct

import numpy as np
import pytest

from tests import senders
from tests.signals import packetize, receive, rms, rtp, speech, stream, without
from tests.timing import paced, play
from voxmend import Concealer, KeyPress

X = speech(seconds=4)
PACKETS = stream(X, timestamp=200_000)


def restamped(packets, shifts):
    stamps = (int.from_bytes(packet[4:8]) + int(shift) for packet, shift in zip(packets, shifts, strict=True))
    return [p[:4] + (stamp % 2**32).to_bytes(4) + p[8:] for p, stamp in zip(packets, stamps, strict=True)]


@pytest.mark.parametrize("walks", [False, True])
@pytest.mark.parametrize("lost", [set(), {30, 70, 71}])
def test_timestamps_that_wander_leave_the_payloads_unchanged(walks, lost):
    shifts = np.random.default_rng(0).integers(-8, 9, 200)
    packets = without(restamped(PACKETS, shifts.cumsum() // 3 if walks else shifts), lost)
    packets[100:102] = packets[101], packets[100]
    expected = receive(Concealer(8000), without(PACKETS, lost))
    np.testing.assert_array_equal(receive(Concealer(8000), packets), expected)


@pytest.mark.parametrize("jump_s", [5, -5, 0.5, 3000])
@pytest.mark.parametrize("delay_ms", [40, "auto"])
def test_arrival_times_win_over_a_jump_in_the_timestamps(jump_s, delay_ms):
    packets = restamped(PACKETS, (np.arange(200) >= 90) * jump_s * 8000)
    expected = play(Concealer(8000, delay_ms=delay_ms), paced(PACKETS), 0.005)[0]
    np.testing.assert_array_equal(play(Concealer(8000, delay_ms=delay_ms), paced(packets), 0.005)[0], expected)


@pytest.mark.parametrize("first_stamp", [0, 200_000, 2**32 - 40_000])
def test_one_packet_stamped_zero_adds_no_silence(first_stamp):
    packets = stream(X, timestamp=first_stamp)
    packets[90] = rtp(90, 0, packets[90][12:])
    np.testing.assert_array_equal(play(Concealer(8000, delay_ms=40), paced(packets), 0.005)[0], X)
    if first_stamp < 2**31:
        np.testing.assert_array_equal(receive(Concealer(8000), packets), X)


def test_a_packet_from_before_a_jump_still_finds_its_place():
    packets = restamped(PACKETS, (np.arange(200) >= 90) * 40_000)
    delays = np.where(np.arange(200) == 89, 0.03, 0)
    np.testing.assert_array_equal(play(Concealer(8000, delay_ms=40), paced(packets, delays), 0.005)[0], X)


def test_a_true_silence_is_kept_although_a_stall_hides_it():
    packets = restamped(PACKETS, (np.arange(200) >= 90) * 4000)
    sent = np.arange(200) * 0.02 + (np.arange(200) >= 90) * 0.5
    came = np.where((sent > 1.7) & (sent < 2.4), 2.4, sent)
    output = play(Concealer(8000, delay_ms=1000), list(zip(came, packets, strict=True)), 0.005)[0]
    assert len(output) == len(X) + 4000


@pytest.mark.parametrize("pause_s", [0.2, 1.0, 5.0])
@pytest.mark.parametrize("delay_ms", [0, 40, 180, 400, "auto"])
@pytest.mark.parametrize("marker", [False, True])
def test_a_sender_that_pauses_with_no_jump_loses_next_to_nothing(pause_s, delay_ms, marker):
    packets = [*PACKETS[:90], rtp(90, 200_000 + 90 * 160, PACKETS[90][12:], 96 + 128 * marker), *PACKETS[91:]]
    receiver = Concealer(8000, delay_ms=delay_ms)
    play(receiver, paced(packets, (np.arange(200) >= 90) * pause_s), 0.005)
    assert receiver.stats.packets_late <= (0 if marker or delay_ms == "auto" else 1)
    assert receiver.delay_ms == (20 if delay_ms == "auto" else delay_ms)


def test_a_fixed_delay_is_back_as_soon_as_the_pause_ends():
    delays = (np.arange(200) >= 90) * (1 + 0.03 * (np.arange(200) % 7 == 3))
    receiver = Concealer(8000, delay_ms=60)
    output, _ = play(receiver, paced(PACKETS, delays), 0.005)
    np.testing.assert_array_equal(output[-108 * 160 :], X[-108 * 160 :])


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("outage", [30, 120])
def test_an_outage_longer_than_max_gap_counts_as_loss(live, outage):
    receiver, lost = Concealer(8000, max_gap_ms=400), set(range(40, 40 + outage))
    output = play(receiver, paced(PACKETS, lost=lost), 0.01)[0] if live else receive(receiver, without(PACKETS, lost))
    assert (receiver.stats.packets_lost, receiver.stats.packets_received) == (outage, 200 - outage)
    np.testing.assert_array_equal(output[-6000:], X[-6000:])


def test_packets_that_waited_while_the_caller_stalled_are_not_late():
    receiver, pieces = Concealer(8000, delay_ms=40), []
    for n, packet in enumerate(PACKETS):
        now = 1.1 if 50 <= n < 55 else 0.02 * n
        pieces.append(receiver.push(packet, now, more_waiting=True))
        pieces += [receiver.advance(now)] if not 50 <= n < 55 else []
    np.testing.assert_array_equal(np.concatenate([*pieces, receiver.flush()]), X)


def key(sequence, timestamp, digit, duration, end=False, marker=False, **header):
    return rtp(sequence, timestamp, struct.pack("!BBH", digit, 128 * end + 10, duration), 101 + 128 * marker, **header)


def press(sequence, timestamp, digit, restamp=0):
    steps = [key(sequence + n, timestamp, digit, 160 * (n + 1), marker=not n) for n in range(3)]
    return steps + [key(sequence + 3 + n, timestamp + restamp * (n + 1), digit, 640, end=True) for n in range(3)]


@pytest.mark.parametrize(
    ("events", "digits"),
    [
        (press(1, 160, 5, restamp=160), "5"),
        (press(1, 160, 5, restamp=160) + press(7, 2000, 5, restamp=160), "55"),
        (press(1, 160, 1) + press(7, 160, 2) + press(13, 160, 1), "121"),
        (press(1, 160, 7) + press(7, 160, 7), "77"),
        (press(1, 160, 7)[:3] + press(7, 2000, 7)[1:], "77"),
        (press(1, 160, 7) + press(7, 2000, 7)[3:], "77"),
        ([*press(1, 160, 7)[1:], press(1, 160, 7)[0]], "7"),
        (press(1, 160, 1)[:5] + press(7, 2000, 2)[:1] + press(1, 160, 1)[5:] + press(7, 2000, 2)[1:], "12"),
        ([packet for packet in press(1, 160, 3) for _ in range(2)], "3"),
        ([key(1, 160, 4, 0xFFFF, marker=True), key(2, 160 + 0xFFFF, 4, 160), key(3, 160 + 0xFFFF, 4, 320, True)], "4"),
        ([key(1 + n, 160, 9, 160, ssrc=8) for n in range(3)], "9"),
    ],
)
def test_each_key_press_is_one_event(events, digits):
    receiver = Concealer(8000)
    receive(receiver, [rtp(0, 0, X[:160]), *events])
    assert "".join(event.digit for event in receiver.take_events() if isinstance(event, KeyPress)) == digits


def renumbered(packets, first_sequence, first_stamp):
    shifted = restamped(packets, [first_stamp] * len(packets))
    return [packet[:2] + (first_sequence + n).to_bytes(2) + packet[4:] for n, packet in enumerate(shifted)]


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize("live", [False, True])
def test_the_codec_changes_mid_call(rate, live):
    narrow, wide = speech(8000, 1), speech(16_000, 1)
    parts = [
        renumbered([rtp(0, 160 * n, bytes(24), 4) for n in range(10)], 0, 0),
        renumbered(senders.opus(wide), 10, 1600),
        renumbered(senders.g722(wide), 60, 49_600),
        renumbered(packetize(narrow, encoding="mulaw", ssrc=7), 110, 57_600),
        renumbered(senders.g729(narrow), 160, 65_600),
    ]
    packets, receiver = [packet for part in parts for packet in part], Concealer(rate, encoding="opus", delay_ms=40)
    output = play(receiver, paced(packets), 0.005)[0] if live else receive(receiver, packets)
    assert (receiver.stats.packets_received, receiver.stats.packets_lost, len(output)) == (200, 0, 4 * rate)
    np.testing.assert_allclose([rms(second) for second in output.reshape(4, -1)], rms(narrow), rtol=0.25)


def test_a_late_packet_of_the_old_codec_does_not_change_it_back():
    old, new = senders.g722(speech(16_000, 1)), renumbered(senders.gsm(speech(8000, 1)), 50, 8000)
    receiver = Concealer(16_000)
    output = receive(receiver, [*old[:49], new[0], old[49], *new[1:]])
    assert (len(output), receiver.stats.packets_lost, receiver.stats.packets_late) == (99 * 320, 1, 1)
