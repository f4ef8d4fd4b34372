"""Streams as they really arrive."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import counts, packetize, receive, rms, rtp, snr_db, speech, stream, without
from voxmend import Concealer, KeyPress, Stats, StreamError

X = speech()[1600:9600]
PACKETS = stream(X)


def check(packets, expected=X, *, delay_ms=40, **expected_counts):
    receiver = Concealer(8000, delay_ms=delay_ms)
    np.testing.assert_array_equal(receive(receiver, packets), expected)
    assert counts(receiver.stats) == Stats(**{"packets_received": len(expected) // 160, **expected_counts})
    return receiver


def test_both_counters_wrap_while_packets_swap():
    first, second, third, *rest = stream(X, sequence=65534, timestamp=2**32 - 200)
    check([first, third, second, *rest])


def test_the_first_two_packets_swap():
    check([PACKETS[1], PACKETS[0], *PACKETS[2:]])


def test_duplicates_play_once():
    check(
        [*PACKETS[:9], PACKETS[8], PACKETS[10], PACKETS[10], PACKETS[9], *PACKETS[11:], PACKETS[0]], packets_duplicate=3
    )


def test_a_packet_after_its_deadline_is_dropped():
    expected = receive(Concealer(8000, delay_ms=20), without(PACKETS, {9}))
    swapped = [*PACKETS[:9], PACKETS[10], PACKETS[9], *PACKETS[11:]]
    check(swapped, expected, delay_ms=20, packets_received=49, packets_lost=1, packets_late=1, concealed_ms=20)


@pytest.mark.parametrize("notices", [0, 1, 3])
def test_a_silent_sender_is_no_loss(notices):
    comfort_noise = [rtp(10 + n, 1600 + 2000 * n, b"\x40", payload_type=13) for n in range(notices)]
    receiver = Concealer(8000)
    output = receive(receiver, PACKETS[:10] + comfort_noise + stream(X[1600:], sequence=10 + notices, timestamp=9600))
    np.testing.assert_array_equal(np.r_[output[:1600], output[9600:]], X)
    assert output[1600:1640].any(), "speech should fade into the silence"
    assert rms(output[1640:9600]) < 0.05 * rms(X)
    assert (counts(receiver.stats), receiver.take_events()) == (Stats(packets_received=50), [])


def test_a_loss_beside_a_silence_is_one_packet():
    receiver = Concealer(8000)
    output = receive(receiver, PACKETS[:10] + stream(X[1600:], sequence=11, timestamp=9600))
    assert rms(output[1800:9600]) < 0.05 * rms(X)
    assert counts(receiver.stats) == Stats(packets_received=50, packets_lost=1, concealed_ms=20)


@pytest.mark.parametrize("jump", [2**30, -(2**30), 80_001, -4000])
def test_a_jump_in_time_starts_afresh_at_once(jump):
    packets = PACKETS[:10] + stream(X[1600:], sequence=10, timestamp=1600 + jump)
    check(packets)
    receiver = Concealer(8000, delay_ms=0)
    assert [len(receiver.push(packet)) for packet in packets] == [160] * 50


@pytest.mark.parametrize("lost", [set(), {20}])
def test_key_presses_use_up_sequence_numbers(lost):
    packets = []
    for index in range(50):
        packets.append(None if index in lost else rtp(len(packets), 160 * index, X[160 * index :][:160]))
        if 18 <= index < 25:
            packets.append(rtp(len(packets), 18 * 160, bytes([11, 0x8A if index > 21 else 0x0A, 0, index]), 101))
    expected = receive(Concealer(8000), without(PACKETS, lost))
    expected_counts = {"packets_received": 50 - len(lost), "packets_lost": len(lost), "concealed_ms": 20 * len(lost)}
    events = check(filter(None, packets), expected, **expected_counts).take_events()
    assert [event for event in events if isinstance(event, KeyPress)] == [KeyPress("#", 380)]


@pytest.mark.parametrize(
    "new", [{"ssrc": 8, "sequence": 3, "timestamp": 77}, {"sequence": 12676, "timestamp": 1600}, {"sequence": 12676}]
)
@pytest.mark.parametrize("stray_at", [11, 12, 13, 30])
def test_a_transfer_is_followed_and_a_stray_changes_nothing(new, stray_at):
    old = stream(X[:1600], sequence=21285)
    packets = old + stream(X[1600:], **new)
    check(packets)
    packets.insert(stray_at, old[-2])
    np.testing.assert_array_equal(receive(Concealer(8000), packets), X)


def test_a_second_source_cannot_take_over_from_one_that_is_still_there():
    other = stream(-X, ssrc=8)
    mixed = [packet for pair in zip(PACKETS, other, strict=True) for packet in pair]
    np.testing.assert_array_equal(receive(Concealer(8000), mixed), X)


def test_options_padding_alone_and_rtcp_are_skipped():
    packets = []
    for index in range(50):
        payload = b"csrc" * 2 + b"\xbe\xde\x00\x01word" + PACKETS[index][12:] + b"\0\0\3"
        packets.append(rtp(2 * index, 160 * index, payload, flags=0xB2))
        packets.append(rtp(2 * index + 1, 160 * index, b"\0\0\0\4", flags=0xA0))
        packets.append(bytes.fromhex("80c90001 00000007") if index % 2 else bytes.fromhex("80c80006") + bytes(24))
    check(packets)


@pytest.mark.parametrize(("lost", "lost_ms"), [(set(), 0), ({4}, 30), ({5}, 10), ({7, 8}, 40)])
def test_packet_lengths_change_mid_call(lost, lost_ms):
    ends = np.cumsum([0, *[160, 80, 80, 160, 240, 80, 240, 240, 80] * 5])
    packets = [rtp(index, int(ends[index]), X[ends[index] : ends[index + 1]]) for index in range(45)]
    receiver = Concealer(8000)
    output = receive(receiver, without(packets, lost))
    assert len(output) == ends[-1]
    assert np.count_nonzero(output != X[: ends[-1]]) <= 8 * lost_ms
    assert counts(receiver.stats) == Stats(
        packets_received=45 - len(lost), packets_lost=len(lost), concealed_ms=lost_ms
    )


@pytest.mark.parametrize("slip", [-1, 1])
def test_timestamps_that_are_a_sample_off_change_nothing(slip):
    check(PACKETS[:10] + stream(X[1600:], sequence=10, timestamp=1600 + slip))


@pytest.mark.parametrize(
    "bad", [b"", b"junk", PACKETS[9][:-1], b"\0" + PACKETS[9][1:], rtp(9, 1440, bytes(160), 4)], ids=len
)
def test_one_bad_packet_costs_only_itself(bad):
    expected = receive(Concealer(8000), without(PACKETS, {9}))
    expected_counts = {"packets_received": 49, "packets_lost": 1, "concealed_ms": 20}
    check([*PACKETS[:9], bad, *PACKETS[10:]], expected, packets_malformed=1, **expected_counts)
    check([bad, *PACKETS], packets_malformed=1)


@pytest.mark.parametrize("header", [(30_000, 1440), (9, 2**31), (9, 1440 + 24_000), (40, 1440)])
def test_one_corrupt_header_costs_only_itself(header):
    output = receive(Concealer(8000), [*PACKETS[:9], rtp(*header, X[1440:1600]), *PACKETS[10:]])
    np.testing.assert_array_equal(output[:1440], X[:1440])
    np.testing.assert_array_equal(output[-6400:], X[1600:])


@pytest.mark.parametrize("first_bad", [8, 9, 11])
def test_one_truncated_packet_of_a_group_costs_only_itself(first_bad):
    packets = packetize(X, interleave=4, packet_ms=8)
    expected = receive(Concealer(8000), without(packets, {first_bad}))
    packets[first_bad] = packets[first_bad][:-2]
    np.testing.assert_array_equal(receive(Concealer(8000), packets), expected)


@pytest.mark.parametrize(
    ("packets", "settings", "message"),
    [
        ([(X[n : n + 160] * 32768).astype("<i2").tobytes() for n in range(0, 8000, 160)], {}, "framing=raw"),
        (stream(X, payload_type=4), {}, "G.723.1"),
        (stream(X, payload_type=15), {}, "G.728"),
        (packetize(X, encoding="alaw", payload_type=96), {}, "set encoding to mulaw or alaw"),
        (PACKETS, {"encoding": "mulaw"}, "set encoding=linear16"),
        ([rtp(n, 160 * n, np.repeat(X[:160], 2)) for n in range(50)], {}, "send mono"),
        ([rtp(n, 160 * n, b"\x41" + bytes(163), 120) for n in range(50)], {}, "version 2"),
    ],
)
def test_a_stream_that_contradicts_the_settings_names_cause_and_remedy(packets, settings, message):
    with pytest.raises(StreamError, match=message):
        receive(Concealer(**{"sample_rate": 8000, **settings}), packets)


def test_pcm_on_any_dynamic_type_and_interleaving_at_another_rate_need_no_setting():
    check(stream(X, payload_type=97))
    wide = packetize(speech(16_000), 16_000, interleave=2, packet_ms=5)
    assert snr_db(speech(), receive(Concealer(8000), wide)) > 20


def test_a_codec_that_we_lack_never_plays_and_even_a_short_stream_is_refused():
    receiver = Concealer(8000)
    assert not any(len(receiver.push(packet)) for packet in stream(X[:1600], payload_type=4))
    with pytest.raises(StreamError, match=r"G\.723\.1"):
        receiver.flush()


def test_an_error_loses_nothing_that_was_held():
    receiver = Concealer(8000, delay_ms=200)
    output = [receiver.push(packet) for packet in without(PACKETS, {47})]
    with pytest.raises(StreamError):
        receive(receiver, [b"junk"] * 50)
    np.testing.assert_array_equal(np.concatenate([*output, receiver.flush()])[-320:], X[-320:])


@given(
    st.lists(st.tuples(st.integers(0, 23), st.integers(0, 17), st.integers(0, 255)), max_size=8),
    st.booleans(),
    st.booleans(),
)
def test_corrupt_headers_never_break_the_receiver(faults, interleaved, live):
    packets = [
        bytearray(packet) for packet in packetize(X[:3840], interleave=3 if interleaved else 1, side_info=interleaved)
    ]
    for index, position, value in faults:
        packets[index][position] = value
    receiver = Concealer(8000, max_gap_ms=500)
    output = np.concatenate(
        [*(receiver.push(p, n * 0.02 if live else None) for n, p in enumerate(packets)), receiver.flush()]
    )
    assert output.dtype == np.float32
    assert np.abs(output).max() <= 1
    assert len(output) <= len(X) + 4000 * len(faults)


def test_speech_may_resume_right_after_comfort_noise():
    packets = [*PACKETS[:10], rtp(10, 1600, b"\x40", payload_type=13), *stream(X[1600:], sequence=11, timestamp=1600)]
    check(packets, delay_ms=0)
