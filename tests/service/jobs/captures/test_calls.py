"""What makes a call in a capture: its SIP dialog, its resends, and what TURN relayed."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests import senders
from tests.captures import ip_packet, ipv4, pcap
from tests.signals import packetize, rtp, speech, without
from voxmend.clients.cli import main
from voxmend.service.jobs.captures import survey
from voxmend.service.wire import pcm

X = pcm.decode(pcm.encode(speech(8000, 2), "mulaw"), "mulaw")
# Each is a host and a port.
A, B, C, RELAY_A, RELAY_B = (1, 5000), (2, 6000), (3, 7000), (9, 8000), (9, 8002)


@pytest.fixture
def repair(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(packets, flags=("-o", "out.wav")):
        Path("in").write_bytes(pcap(sorted(packets, key=lambda packet: packet[0])))
        assert main(["repair", "in", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def sent(data, source, destination):
    return ip_packet(data, source[1], destination[1], hosts=(source[0], destination[0]))


def media(ssrc, source, destination, start, wrap=bytes, first=0):
    packets = packetize(X, encoding="mulaw", ssrc=ssrc, first_sequence=first, first_timestamp=160 * first)
    return [(start + 0.02 * n, sent(wrap(packet), source, destination)) for n, packet in enumerate(packets)]


def talk(left, right, start, ssrcs):
    return media(ssrcs[0], left, right, start) + media(ssrcs[1], right, left, start + 0.01)


def invite(call_id, time, caller, callee):
    return [
        sip(f"{line}\r\nCall-ID: {call_id}\r\n\r\nv=0\r\nc=IN IP4 127.0.0.{host}\r\nm=audio {port} RTP/AVP 0\r\n", time)
        for line, (host, port) in (("INVITE sip:b SIP/2.0", caller), ("SIP/2.0 200 OK", callee))
    ]


def bye(call_id, time):
    return [sip(f"BYE sip:b SIP/2.0\r\nCall-ID: {call_id}\r\n\r\n", time)]


def sip(text, time):
    return time, ip_packet(text.encode(), 5060, 5060)


def sides(report):
    return [[[int(name[:8], 16) for name in call[side]] for side in ("left", "right")] for call in report["calls"]]


def audio(entry):
    return soundfile.read(entry["file"], dtype="float32")[0]


@pytest.mark.parametrize("later_a", [A, (1, 5002)])
def test_a_call_goes_on_with_the_party_that_it_is_transferred_to(later_a, repair):
    first = invite("t", 0.5, A, B) + talk(A, B, 1, (1, 2))
    report = repair(first + invite("t", 3.5, later_a, C) + talk(C, later_a, 4, (3, 4)))
    assert sides(report) == [[[1, 4], [2, 3]]]
    np.testing.assert_array_equal(audio(report["calls"][0])[24_000:40_000, 1], X)


def test_a_transfer_with_no_sip_is_followed_by_the_stream_that_stays(repair):
    later = media(1, A, C, 3, first=100) + media(3, C, A, 3.1)
    assert sides(repair(talk(A, B, 1, (1, 2)) + later)) == [[[1], [2, 3]]]


@pytest.mark.parametrize("ssrcs", [(3, 4), (1, 2)])
def test_two_calls_on_the_same_ports_are_two(ssrcs, repair):
    first = invite("one", 0.5, A, B) + talk(A, B, 1, (1, 2)) + bye("one", 3.1)
    report = repair(first + invite("two", 4, A, B) + talk(A, B, 4.5, ssrcs))
    assert [stream["call_id"] for stream in report["streams"]] == ["one", "one", "two", "two"]
    assert [len(audio(call)) for call in report["calls"]] == [16_080] * 2


def test_each_of_many_calls_on_the_same_ports_has_its_own_dialog(repair):
    calls = [invite(n, 3 * n, A, B) + talk(A, B, 3 * n + 0.5, (2 * n, 2 * n + 1)) for n in range(20)]
    report = repair([packet for call in calls for packet in call], ())
    assert [stream["call_id"] for stream in report["streams"]] == [str(n // 2) for n in range(40)]
    assert len(report["calls"]) == 20


@pytest.mark.parametrize(("has_sip", "expected"), [(True, [[[1, 3], [2, 4]]]), (False, [[[1], [2]], [[3], [4]]])])
def test_a_call_that_resumes_after_a_long_hold_is_one_if_its_dialog_says_so(has_sip, expected, repair):
    report = repair(invite("h", 0.5, A, B) * has_sip + talk(A, B, 1, (1, 2)) + talk(A, B, 83, (3, 4)))
    assert sides(report) == expected


def test_a_call_through_a_relay_is_not_mixed_with_its_own_copy(repair):
    dialog = invite("r", 0.5, A, RELAY_A) + invite("r", 0.6, RELAY_B, B)
    assert sides(repair(dialog + talk(A, RELAY_A, 1, (1, 2)) + talk(RELAY_B, B, 1.05, (3, 4)))) == [
        [[1], [2]],
        [[3], [4]],
    ]


def test_direct_media_between_two_dialogs_is_one_call(repair):
    dialogs = invite("a", 0.5, A, C) + invite("b", 0.6, C, B)
    assert sides(repair(dialogs + talk(A, B, 1, (1, 2)))) == [[[1], [2]]]


@pytest.mark.parametrize("lost", [{30}, {10, 11, 40, 70, 71}])
@pytest.mark.parametrize(("ssrc", "port"), [(50, 6000), (1, 6002)])
def test_resends_are_put_back(lost, ssrc, port, repair):
    packets = packetize(X, encoding="mulaw", ssrc=1, first_sequence=0, first_timestamp=0)
    payloads = [(n, n.to_bytes(2) + packets[n][12:]) for n in sorted(lost)] + [(90, b"")]
    resends = [
        (1.2 + 0.02 * n, sent(rtp(9000 + count, 160 * n, payload, 99, ssrc), A, (2, port)))
        for count, (n, payload) in enumerate(payloads)
    ]
    (found,) = repair(without(media(1, A, B, 1), lost) + resends)["streams"]
    np.testing.assert_array_equal(audio(found), X)
    assert (found["packets_lost"], found["retransmitted_packets_received"], found["jitter_ms"]) == (0, len(lost), 0)


def test_another_stream_on_the_same_ports_is_not_taken_for_resends(repair):
    other = [(1.01 + 0.02 * n, sent(one, A, B)) for n, one in enumerate(senders.opus(speech(16_000, 2)))]
    assert len(repair(other + media(1, A, B, 1), ())["streams"]) == 2


def channel_data(packet):
    return struct.pack("!HH", 0x4001, len(packet)) + packet


def indication(kind):
    def wrap(packet):
        body = struct.pack("!HH8xHH5s3xHH", 0x12, 8, 0x8022, 5, b"agent", 0x13, len(packet)) + packet
        return struct.pack("!HHI12x", kind, len(body), 0x2112A442) + body

    return wrap


@pytest.mark.parametrize("wrap", [channel_data, indication(0x16), indication(0x17)])
def test_rtp_inside_turn_is_recovered(wrap, repair):
    packets = media(1, A, (9, 3478), 1, wrap)[:50] + media(1, A, (9, 3478), 1, channel_data)[50:]
    (found,) = repair(packets)["streams"]
    np.testing.assert_array_equal(audio(found), X)


@pytest.mark.parametrize("size", [176, 61, 500])
def test_turn_over_tcp_is_recovered_however_it_is_cut(size, repair):
    stream = b"".join(map(channel_data, packetize(X, encoding="mulaw")))
    segments = [
        (1 + at / 8800, ipv4(struct.pack("!HHI4xB7x", 5000, 3478, at, 0x50) + stream[at : at + size], 6))
        for at in range(0, len(stream), size)
    ]
    (found,) = repair(segments)["streams"]
    np.testing.assert_array_equal(audio(found), X)


def test_the_report_does_not_depend_on_how_many_packets_are_held(repair, monkeypatch):
    moved = media(1, A, B, 1) + media(1, A, (2, 6002), 3, first=100)
    packets = moved + [one for n in range(2, 60) for one in without(media(n, (1, n), B, 1 + n / 20), {n})]
    whole = repair(packets, ())
    monkeypatch.setattr(survey, "_MOST_HELD_BYTES", 0)
    for report in (whole, cut := repair(packets, ())):
        assert [stream.pop("jitter_buffer_delay") >= 0 for stream in report["streams"]] == [True] * 59
    assert cut == whole


@pytest.mark.parametrize("send", [lambda x: senders.opus(x, dtx=True), senders.g722])
def test_a_report_that_decodes_nothing_has_the_same_figures(send, repair):
    packets = without(send(speech(16_000, 3)), {20, 21, 60})
    rate = 8000 if packets[0][1] & 0x7F == 9 else 48_000
    packets = [(1 + int.from_bytes(one[4:8]) / rate, ip_packet(one)) for one in packets]
    assert [repair(packets)["streams"][0] | {"file": None}] == repair(packets, ())["streams"]
