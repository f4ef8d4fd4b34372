"""What `voxmend repair` says of a capture: its clocks, its calls, and what else it holds."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.captures import ip_packet, ipv4, pcap, timed
from tests.signals import packetize, random_losses, speech, vowel, without
from voxmend.clients.cli import main

BACK = {"source": 6000, "destination": 5000, "hosts": (2, 1)}


@pytest.fixture
def repair(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(packets, *flags):
        Path("in").write_bytes(pcap(sorted(packets, key=lambda packet: packet[0])))
        status = main(["repair", "in", *flags])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in flags else out, err

    return run


def g711(x, ssrc=1):
    return packetize(x, encoding="mulaw", ssrc=ssrc, first_sequence=0)


@pytest.mark.parametrize("sound", [vowel(seconds=8), 0.05 * np.random.default_rng(0).standard_normal(64_000)])
@pytest.mark.parametrize("spacings_s", [(0.025, 0.025), (0.017, 0.017), (0.02, 0.026)])
def test_a_side_with_a_wrong_clock_keeps_its_true_times(repair, sound, spacings_s):
    times_s = np.r_[0, np.repeat(spacings_s, 200).cumsum()]
    x = sound * np.repeat(np.arange(400) // 25 != 12, 160)
    wrong = [(1 + time_s, ip_packet(one)) for time_s, one in zip(times_s, g711(x), strict=False)]
    right = timed(g711(vowel(seconds=round(times_s[-1], 2)), 2), 1.001, **BACK)
    _, report, err = repair(wrong + right, "-o", "out.wav", "--json")
    left, other = (np.flatnonzero(np.abs(one) > 0.002) / 8000 for one in soundfile.read("out-call.wav")[0].T)
    pause = np.diff(left).argmax()
    assert [*left[[pause, pause + 1, -1]], other[-1]] == pytest.approx(times_s[[300, 325, -1, -1]], abs=0.08)
    assert [stream["drift_s"] for stream in report["streams"]] == pytest.approx([times_s[-1] - 8, 0], abs=0.05)
    assert f"clock is {'slow' if times_s[-1] > 8 else 'fast'}" in err
    assert len(soundfile.read("out-00000001.wav")[0]) == len(x)


def test_jitter_stalls_and_audio_that_is_sent_ahead_are_no_wrong_clock(repair):
    packets = timed(g711(vowel(seconds=12)))
    jitter_s = np.random.default_rng(0).exponential(0.02, 600)
    rough = [(max(time + late, 7 * (time > 5)), one) for (time, one), late in zip(packets, jitter_s, strict=True)]
    ahead = [(max(1 + time / 20, time - 4), one) for time, one in packets]
    assert [repair(one, "--json")[1]["streams"][0]["drift_s"] for one in (rough, ahead)] == [0, 0]


@pytest.mark.parametrize(("port", "tags"), [(37008, b"\1"), (9999, b"\0\x0a\1\1\x29\2ab\1")])
def test_a_routers_mirror_is_read(repair, port, tags):
    mirrored = [
        (time, ip_packet(b"\1\0\0\1" + tags + bytes(12) + b"\x08\0" + one, 51000, port, hosts=(8, 9)))
        for time, one in timed(g711(speech()))
    ]
    assert repair(mirrored, "--json") == repair(timed(g711(speech())), "--json")


def test_a_capture_with_no_rtp_says_what_it_holds(repair):
    others = [(b"OPTIONS sip:a SIP/2.0", 5060)] * 3 + [(bytes(30), 53)] * 2 + [(bytes(30), 7777)]
    status, _, err = repair([(1, ip_packet(data, 40000, port)) for data, port in others], "-o", "out.wav")
    assert (status, "3 of SIP, 2 of DNS, 1 of UDP to port 7777" in err) == (1, True)


def invite(header):
    return f"INVITE sip:b SIP/2.0\r\n{header}\r\n\r\nv=0\r\nc=IN IP4 127.0.0.2\r\nm=audio 6000 RTP/AVP 0\r\n".encode()


def test_with_no_output_the_report_is_the_same_and_nothing_is_written(repair):
    tcp = bytes(12) + b"\x50" + bytes(7)
    second = invite("i: second@b")
    signalling = [(0.5, ip_packet(invite("Call-ID: first@a"), 5060, 5060))]
    signalling += [(99 + n / 1000, ipv4(tcp + second[n : n + 20], 6)) for n in range(0, len(second), 20)]
    packets = signalling + without(timed(g711(speech())), {20, 50, 51, 54}) + timed(g711(speech(), 2), 100)
    status, report, _ = repair(packets, "--json")
    assert (status, list(Path().iterdir())) == (0, [Path("in")])
    names = "call_id", "burst_density", "gap_density", "mos_estimate"
    assert [[stream[name] for name in names] for stream in report["streams"]] == [
        ["first@a", 0.6, 0.0105, 4.01],
        ["second@b", 0, 0, 4.41],
    ]
    with_audio = repair(packets, "--json", "-o", "out.wav")[1]["streams"]
    assert [stream | {"file": None} for stream in with_audio] == report["streams"]
    assert "an estimate of the stream as it arrived" in repair(packets)[1]


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
@pytest.mark.parametrize("seed", range(2))
def test_the_counts_are_tsharks(repair, seed):
    packets = without(timed(g711(speech(8000, 6))), random_losses(300, 0.1, seed))
    (stream,) = repair(packets, "--json")[1]["streams"]
    command = "tshark -n -q -r in -o rtp.heuristic_rtp:TRUE -z rtp,streams"
    cells = subprocess.check_output(command.split(), text=True).partition("g711U")[2].split()
    assert [stream["packets"], stream["packets_lost"]] == list(map(int, cells[:2]))
