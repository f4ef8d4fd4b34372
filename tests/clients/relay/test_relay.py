import json
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise

import numpy as np
import pytest

from tests.server import VOXMEND, free_port
from tests.signals import packetize, rtp, snr_db, speech, vowel, wav
from voxmend.clients.cli import main
from voxmend.service.stream.rtp.codec_detection import detect_codec
from voxmend.service.stream.telephony.relay_call import RelayCall, RelaySettings
from voxmend.service.wire import pcm
from voxmend.service.wire import rtp as wire
from voxmend.service.wire.files.audio_sources import RawFormat

KEY, REPORT = b"\x09\x0a\x00\xa0", b"\x80\xc8\x00\x06" + bytes(24)


def through(arrivals, until_s, raw=None, **settings):
    """Times and packets out, for times and packets in, in steps of a millisecond."""
    first = wire.parse(arrivals[0][1])
    call, waiting, sent = (
        RelayCall(first, detect_codec(first, None, raw), RelaySettings(**settings)),
        list(arrivals),
        [],
    )
    for now in np.arange(0, until_s, 0.001):
        while waiting and waiting[0][0] <= now:
            sent += [(now, data) for data in call.push(waiting.pop(0)[1], now)]
        sent += [(now, data) for data in call.advance(now)] if call.next_due <= now else []
    return sent


def audio(sent, encoding="mulaw"):
    payloads = [packet.payload for _, data in sent if (packet := wire.parse(data)).payload != KEY]
    return pcm.decode(b"".join(payloads), encoding, pcm.NETWORK_ORDER)


def test_rough_packets_leave_evenly_with_their_gaps_filled():
    x, jitter = vowel(seconds=3), np.random.default_rng(0).uniform(0, 0.025, 100)
    jitter[0] = 0
    packets = packetize(x, encoding="alaw", packet_ms=30, first_sequence=65_500, first_timestamp=2**32 - 999)
    sent = through([(0.03 * n + jitter[n], packet) for n, packet in enumerate(packets) if n % 20 != 9], 3.05)
    headers = [wire.parse(data) for _, data in sent]
    assert np.abs(np.diff([time for time, _ in sent])[2:] - 0.02).max() < 0.004
    assert {(later.sequence - one.sequence) % 2**16 for one, later in pairwise(headers)} == {1}
    assert (headers[0].timestamp, {one.payload_type for one in headers}) == (2**32 - 999, {8})
    assert snr_db(x[:23_000], audio(sent, "alaw")[:23_000]) > 15


def test_two_relays_carry_a_call_and_its_keys_across_a_bad_link():
    x, payloads, arrivals = speech(seconds=4), packetize(speech(seconds=4), encoding="mulaw"), []
    for n, packet in enumerate(payloads):
        arrivals += [(0.02 * n, rtp(len(arrivals), 8000, KEY, 101))] * (50 <= n < 56)
        arrivals.append((0.02 * n, rtp(len(arrivals), 160 * n, packet[12:], 0)))
    coded = through(arrivals, 4.3, codec="predictive")
    assert np.mean([len(data) for _, data in coded]) < 100
    sent = through([arrival for n, arrival in enumerate(coded) if n % 5 != 3], 4.5)
    assert snr_db(x, audio(sent)[: len(x)]) > 12
    assert {wire.parse(data).timestamp for _, data in sent if data.endswith(KEY)} == {8000}


def test_datagrams_stay_small_and_a_pause_moves_the_timestamps_on():
    packets = packetize(vowel(48_000, 6), 48_000)
    arrivals = [(0.02 * n, packet) for n, packet in enumerate(packets) if not 25 <= n < 250]
    sent = through(arrivals, 6, RawFormat(48_000, "linear16"))
    assert max(len(data) for _, data in sent) < 1200
    assert max(abs(wire.parse(data).timestamp / 48_000 + 0.06 - time) for time, data in sent) < 0.03


def port_pair(stack):
    while True:
        port, pair = free_port(socket.SOCK_DGRAM), [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
        with suppress(OSError, OverflowError):
            for offset, one in enumerate(map(stack.enter_context, pair)):
                one.bind(("127.0.0.1", port + offset))
                one.settimeout(20)
            return port, pair


@contextmanager
def relay(to, *flags):
    with ExitStack() as stack:
        port = port_pair(stack)[0]
    command = [VOXMEND, "relay", "--listen", str(port), "--to", str(to), "--json", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "from 127.0.0.1" in process.stderr.readline()
            yield port, process
        finally:
            process.terminate()


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_two_calls_from_ffmpeg_pass_through_a_real_relay(server, tmp_path):
    voices = {11: vowel(seconds=2), 22: vowel(seconds=2, pitch=200)}
    with ExitStack() as stack:
        to, (rtp_socket, rtcp_socket) = port_pair(stack)
        port, process = stack.enter_context(relay(to, "--delay-ms", "700"))
        for ssrc, x in voices.items():
            (tmp_path / f"{ssrc}.wav").write_bytes(wav(pcm.encode(x), 8000))
            source = ["ffmpeg", "-v", "error", "-nostdin", "-re", "-i", tmp_path / f"{ssrc}.wav", "-c", "pcm_mulaw"]
            command = [*source, "-ssrc", str(ssrc), "-f", "rtp", f"rtp://127.0.0.1:{port}?localaddr=127.0.0.1"]
            stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        heard = {ssrc: [] for ssrc in voices}
        while min(map(len, heard.values())) < 95:
            data = rtp_socket.recv(2000)
            heard[wire.parse(data).ssrc].append((time.monotonic(), data))
        assert wire.is_rtcp(rtcp_socket.recv(2000))
        process.terminate()
        assert {json.loads(line)["ssrc"] for line in process.stdout} == {"0000000b", "00000016"}
    for ssrc, x in voices.items():
        assert {len(data) for _, data in heard[ssrc]} == {172}
        # The live clock may add or drop a pitch period.
        periods = audio(heard[ssrc][:95]).reshape(-1, 320 * 2 + 160)[2:, :320]
        assert np.median([max(snr_db(x[8000 + shift :][:320], one) for shift in range(64)) for one in periods]) > 25


def test_rtcp_passes_both_ways_and_a_codec_we_lack_is_named(server):
    with ExitStack() as stack:
        (to, (far, _)), (_, (caller, _)) = port_pair(stack), port_pair(stack)
        port, process = stack.enter_context(relay(to))
        for data in (b"junk", rtp(0, 0, bytes(160), 9, ssrc=5), rtp(0, 0, bytes(160), 0, ssrc=0x01020304), REPORT):
            caller.sendto(data, ("127.0.0.1", port))
        assert far.recv(2000) == REPORT
        far.sendto(answer := b"\x81\xc9\x00\x07" + bytes(4) + b"\1\2\3\4" + bytes(20), ("127.0.0.1", port))
        assert caller.recv(2000) == answer
        assert "G.722" in process.stderr.readline()


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--to 5004", "own address"), ("--to x", "HOST:PORT"), ("--to 9 --encode --bitrate 5", "bitrate")],
)
def test_mistakes_are_named(flags, words, capsys):
    assert main(["relay", *flags.split()]) == 1
    assert words in capsys.readouterr().err
