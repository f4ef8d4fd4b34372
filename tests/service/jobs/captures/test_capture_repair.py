"""Calls as they are captured, through `voxmend repair`."""

import json
import random
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

from tests import senders
from tests.captures import ip_packet, ipv4, pcap, timed
from tests.signals import encode, packetize, receive, rms, rtp, speech, stream, vowel, without
from voxmend import Concealer
from voxmend.clients.cli import main
from voxmend.service.wire import pcm

X = pcm.decode(pcm.encode(speech(8000, 6), "mulaw"), "mulaw")
CALL = packetize(X, encoding="mulaw", ssrc=1, first_timestamp=200_000)
WIDE = speech(16_000, 3)


@pytest.fixture
def repair(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(packets, *flags, status=0):
        Path("in").write_bytes(pcap(sorted(packets, key=lambda packet: packet[0])))
        assert main(["repair", "in", "-o", "out.wav", "--json", *flags]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) | {"stderr": printed.err}

    return run


def audio(entry):
    return soundfile.read(entry["file"], dtype="float32")[0]


def sdp(*lines, profile="RTP/AVP", port=6000):
    text = ["INVITE sip:b SIP/2.0", "", "v=0", "c=IN IP4 127.0.0.2", f"m=audio {port} {profile} 96", *lines, ""]
    return "\r\n".join(text).encode()


def signalling(*lines, time=0.5, **media):
    return [(time, ip_packet(sdp(*lines, **media), 5060, 5060))]


def by_timestamp(packets, clock_rate):
    return [(1 + int.from_bytes(packet[4:8]) / clock_rate, ip_packet(packet)) for packet in packets]


SENDERS = {
    "opus": (48_000, "opus/48000/2", lambda: senders.opus(WIDE, dtx=True)),
    "amr": (8000, "AMR/8000", lambda: senders.amr(speech(8000, 3), octet_aligned=False, dtx=True)),
    "amr-wb": (16_000, "AMR-WB/16000", lambda: senders.amr(WIDE, 16_000, 40)),
    "g722": (8000, "G722/8000", lambda: senders.g722(WIDE)),
    "g729": (8000, "G729/8000", lambda: senders.g729(speech(8000, 3), dtx=True)),
    "gsm": (8000, "GSM/8000", lambda: senders.gsm(speech(8000, 3))),
}


@pytest.mark.parametrize("name", SENDERS)
@pytest.mark.parametrize("has_sdp", [False, True])
def test_every_codec_is_found_with_sdp_or_without(name, has_sdp, repair):
    clock_rate, rtpmap, send = SENDERS[name]
    packets = without(send(), {20})
    offer = signalling(f"a=rtpmap:{packets[0][1]} {rtpmap}") * has_sdp
    (found,) = repair(offer + by_timestamp(packets, clock_rate))["streams"]
    rate = int(found["codec"].removeprefix(f"{name}/"))
    expected = receive(Concealer(rate, encoding=name, delay_ms=120), packets)
    np.testing.assert_allclose(audio(found), expected, atol=2**-15)
    assert (found["packets"], found["packets_lost"]) == (len(packets), 1)


def test_opus_in_red_is_found_and_recovered(repair):
    packets = encode(WIDE, 16_000, codec="opus", expected_loss=0.2)
    whole, lossy = (audio(repair(timed(without(packets, lost)))["streams"][0]) for lost in (set(), {20, 21, 70}))
    np.testing.assert_array_equal(whole, lossy)


def test_an_unclear_codec_names_the_flag_that_settles_it(repair):
    packets = [rtp(n, 160 * n, packet[12:], 97) for n, packet in enumerate(senders.g722(WIDE))]
    assert "--encoding" in repair(timed(packets), status=1)["stderr"]
    assert repair(timed(packets), "--encoding", "g722")["streams"][0]["seconds"] == 3
    assert "do not agree" in repair(timed(packets), "--encoding", "gsm", status=1)["stderr"]


@pytest.mark.parametrize("cut", [30, 52, 75, 85])
def test_sdp_over_tcp_cut_anywhere_overrides_a_static_type(cut, repair):
    text, header = sdp("a=rtpmap:11 L16/8000"), struct.pack("!HH8xB7x", 5060, 5060, 0x50)
    segments = [(0.1, ipv4(header + text[:cut], 6)), (0.2, ipv4(header + text[cut:], 6))]
    np.testing.assert_array_equal(audio(repair(segments + timed(stream(X, payload_type=11)))["streams"][0]), X)


def test_a_port_that_is_used_again_has_its_own_calls_sdp(repair):
    first = signalling("a=rtpmap:96 L16/8000") + timed(stream(X))
    second = signalling("a=rtpmap:96 L16/16000", time=99) + timed(stream(WIDE, 320, ssrc=8), 100)
    assert [one["codec"] for one in repair(first + second)["streams"]] == ["linear16/8000", "linear16/16000"]


@pytest.mark.parametrize(
    ("payload_type", "size"), [(0, 160), (0, 170), (8, 164), (9, 170), (18, 30), (3, 43), (111, 70)]
)
@pytest.mark.parametrize("has_sdp", [False, True])
def test_srtp_is_named_and_counted_and_never_played(payload_type, size, has_sdp, repair):
    packets = without([rtp(n, 160 * n, random.Random(n).randbytes(size), payload_type) for n in range(100)], {9})
    report = repair(signalling(profile="RTP/SAVP") * has_sdp + timed(packets), status=1)
    (found,) = report["streams"]
    assert (found["packets_received"], found["packets_lost"], found["file"]) == (99, 1, None)
    assert "encrypted" in report["stderr"]
    assert found["encrypted"] == (has_sdp or payload_type < 96)


def test_srtp_that_was_decrypted_is_played(repair):
    np.testing.assert_array_equal(audio(repair(signalling(profile="RTP/SAVP") + timed(CALL))["streams"][0]), X)


def restamped(shifts):
    return [rtp(n, 200_000 + 160 * n + int(shift), CALL[n][12:], 0, 1) for n, shift in enumerate(shifts)]


AFTER = np.arange(300) >= 140


@pytest.mark.parametrize(
    "shifts",
    [np.arange(300) * 7 % 15 - 7, AFTER * 40_000, AFTER * -40_000, AFTER * 2**30, (np.arange(300) == 140) * -222_400],
    ids=["uneven", "ahead", "back", "far", "one of zero"],
)
def test_wrong_timestamps_change_nothing_while_packets_come_steadily(shifts, repair):
    report = repair(timed(restamped(shifts)))
    np.testing.assert_array_equal(audio(report["streams"][0]), X)
    assert (report["stderr"], report["streams"][0]["jitter_ms"] < 1.5) == ("", True)


@pytest.mark.parametrize("is_stamped", [False, True])
def test_a_pause_is_kept_whether_or_not_the_timestamps_show_it(is_stamped, repair):
    packets = timed(restamped(AFTER * 8000 * is_stamped))
    heard = audio(repair([(time + after, ip) for (time, ip), after in zip(packets, AFTER, strict=True)])["streams"][0])
    np.testing.assert_array_equal(np.r_[heard[:22_400], heard[30_400:]], X)


def test_a_stall_and_reordering_and_duplicates_change_nothing(repair):
    packets = [(max(time, 4.0) if time > 2 else time, ip) for time, ip in timed(CALL)]
    packets[10] = (packets[10][0] + 0.7, packets[10][1])
    (found,) = repair(packets + packets[200:203])["streams"]
    np.testing.assert_array_equal(audio(found), X)
    assert (found["packets"], found["packets_duplicate"], found["packets_lost"]) == (303, 3, 0)


@pytest.mark.parametrize("moved", [{"source": 5002}, {"destination": 6002}, {"source": 5002, "destination": 6002}])
def test_a_stream_that_moves_and_returns_is_one(moved, repair):
    (found,) = repair(timed(CALL[:100] + CALL[200:]) + timed(CALL[100:200], **moved))["streams"]
    np.testing.assert_array_equal(audio(found), X)


def test_the_two_legs_of_a_relay_stay_apart(repair):
    report = repair(timed(without(CALL, {50})[1:]) + timed(CALL, 1.03, source=6000, destination=7000))
    assert [one["packets_lost"] for one in report["streams"]] == [1, 0]


def test_a_sender_that_restarts_its_counters_loses_nothing(repair):
    again = [(time + 7, ip) for time, ip in timed(CALL)]
    (found,) = repair(timed(CALL) + again)["streams"]
    np.testing.assert_array_equal(audio(found), np.r_[X, np.zeros(8000), X])
    assert found["packets_lost"] == 0


def test_the_call_is_in_stereo_and_aligned_by_arrival(repair):
    answer = packetize(vowel(16_000, 3), 16_000, ssrc=2)
    back = timed(answer, 3.5, source=6000, destination=5000, hosts=(2, 1))
    key = [(3, ip_packet(rtp(300 + n, 0, b"\7\x80\0\xa0", 101, 1))) for n in range(1)]
    report = repair(signalling("a=rtpmap:96 L16/16000") + timed(CALL) + back + key, "--plot")
    assert [one["start_s"] for one in report["streams"]] == [0, 2.5]
    assert report["streams"][0]["key_presses"] == [{"digit": "7", "time_s": 2}]
    (call,) = report["calls"]
    left, right = audio(call).T
    assert (call["left"], call["right"], call["file"]) == (["00000001"], ["00000002"], "out-call.wav")
    np.testing.assert_array_equal(right[:88_000], np.r_[np.zeros(40_000), vowel(16_000, 3)])
    assert np.corrcoef(left[:94_000:2], X[:47_000])[0, 1] > 0.99
    assert imread("out.png").shape[0] > 500


def test_the_plot_marks_a_gap_where_it_is(repair):
    repair(timed(without(CALL, set(range(200, 215)))), "--plot", "gaps.png")
    red, _, blue, _ = imread("gaps.png")[90:130].transpose(2, 0, 1)
    marked = np.flatnonzero((red - blue > 0.2).any(axis=0)) / red.shape[1]
    assert 0.62 < marked.min() < marked.max() < 0.73


@pytest.mark.parametrize("is_stamped", [False, True])
def test_a_long_hold_keeps_its_length_in_the_stream_and_in_the_call(is_stamped, repair):
    packets = timed(restamped(AFTER * 600_000 * is_stamped))
    held = [(time + 75 * after, ip) for (time, ip), after in zip(packets, AFTER, strict=True)]
    report = repair(held + timed(packetize(X, encoding="alaw"), source=6000, destination=5000, hosts=(2, 1)))
    expected = np.r_[X[:22_400], np.zeros(600_000), X[22_400:]]
    np.testing.assert_array_equal(audio(report["streams"][0]), expected)
    np.testing.assert_array_equal(audio(report["calls"][0])[:, 0], expected)
    assert report["stderr"] == ""


def test_a_stamped_hold_is_kept_in_a_capture_with_no_true_times(repair):
    packets = [(1 + n / 1e6, ip_packet(packet)) for n, packet in enumerate(restamped(AFTER * 600_000))]
    assert repair(packets)["streams"][0]["seconds"] == 81


def test_a_hold_of_days_is_left_out_with_a_warning(repair):
    report = repair([(time + 200_000 * after, ip) for (time, ip), after in zip(timed(CALL), AFTER, strict=True)])
    np.testing.assert_array_equal(audio(report["streams"][0]), X)
    assert "leaves out 200000 s" in report["stderr"]


def test_a_change_of_codec_is_followed_and_one_that_we_lack_is_warned_of(repair):
    lacking = [rtp(n, 160 * n, bytes(24), 4, 1) for n in range(150, 250)]
    wide = [rtp(250 + n, 160 * (250 + n), packet[12:], 9, 1) for n, packet in enumerate(senders.g722(WIDE))]
    report = repair(timed(packetize(X[:24_000], encoding="mulaw", ssrc=1) + lacking + wide))
    (found,) = report["streams"]
    assert (found["seconds"], found["packets_lost"], found["codecs"]) == (8, 0, ["mulaw/8000", "g722/16000"])
    assert rms(audio(found)[-48_000:]) == pytest.approx(rms(WIDE), rel=0.1)
    assert "100 packets were not played" in report["stderr"]
    assert "G.723.1" in report["warnings"][0]


def test_a_stream_that_cannot_be_played_is_warned_of_beside_one_that_can(repair):
    secret = [rtp(n, 160 * n, random.Random(n).randbytes(170), 0) for n in range(50)]
    assert "none of its 50 packets was played" in repair(timed(CALL) + timed(secret, source=7000))["stderr"]


def test_many_streams(repair):
    packets = [one for n in range(150) for one in timed(packetize(X[:800], encoding="mulaw", ssrc=n), source=7000 + n)]
    assert [one["seconds"] for one in repair(packets)["streams"]] == [0.1] * 150
