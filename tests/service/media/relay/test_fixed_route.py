import json
import shutil
import socket
import subprocess
from contextlib import ExitStack

import pytest

from benchmarks.calls.network import start_relay
from tests.relay import metric, port_pair
from tests.server import free_port, wait_until
from tests.signals import packetize, rtp, snr_db, vowel, wav, without
from voxmend.clients.cli import main
from voxmend.clients.cli import relay as command
from voxmend.service.wire import pcm
from voxmend.service.wire import rtp as wire

REPORT = b"\x80\xc8\x00\x06" + bytes(24)


@pytest.fixture
def stack(server):
    with ExitStack() as stack:
        yield stack


def relay(stack, to, *flags):
    port = free_port()
    return ("127.0.0.1", port), start_relay(stack, "--listen", str(port), "--to", str(to), *flags)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_two_calls_from_ffmpeg_pass_through(stack, tmp_path):
    voices = {11: vowel(seconds=1), 22: vowel(seconds=1, pitch=200)}
    to, (rtp_socket, rtcp_socket) = port_pair(stack)
    (_, port), process = relay(stack, to, "--delay-ms", "700")
    for ssrc, x in voices.items():
        (tmp_path / f"{ssrc}.wav").write_bytes(wav(pcm.encode(x), 8000))
        source = ["ffmpeg", "-v", "error", "-nostdin", "-re", "-i", tmp_path / f"{ssrc}.wav", "-c", "pcm_mulaw"]
        sender = [*source, "-ssrc", str(ssrc), "-f", "rtp", f"rtp://127.0.0.1:{port}?localaddr=127.0.0.1"]
        stack.enter_context(subprocess.Popen(sender, stdout=subprocess.DEVNULL))
    heard = dict.fromkeys(voices, b"")
    while min(map(len, heard.values())) < 8000:
        packet = wire.parse(rtp_socket.recv(2000))
        heard[packet.ssrc] += packet.payload
    assert wire.is_rtcp(rtcp_socket.recv(2000))
    process.terminate()
    assert {"0000000b", "00000016"} == {json.loads(line)["ssrc"] for line in process.stdout}
    assert min(snr_db(x, pcm.decode(heard[ssrc], "mulaw")) for ssrc, x in voices.items()) > 30


def test_two_calls_with_one_ssrc_are_repaired_both_ways(stack):
    to, (far, _) = port_pair(stack)
    address, _ = relay(stack, to, "--delay-ms", "500")
    for pitch in (100, 200):
        caller, packets = port_pair(stack)[1][0], packetize(vowel(seconds=0.4, pitch=pitch), encoding="mulaw", ssrc=7)
        for packet in without(packets, {12}):
            caller.sendto(packet, address)
        heard, sources = zip(*(far.recvfrom(2000) for _ in packets), strict=True)
        assert without(heard, {12}) == without(packets, {12})
        port_pair(stack, "127.0.0.2")[1][0].sendto(rtp(0, 0, bytes(160), 0, ssrc=666), sources[0])
        for packet in without(packets, {15}):
            far.sendto(packet, sources[0])
        assert [caller.recv(2000)[:12] for _ in packets] == [packet[:12] for packet in packets]


def test_rtcp_passes_both_ways_and_a_codec_that_passes_is_named_once(stack):
    (to, (far, _)), (_, (caller, _)), metrics = port_pair(stack), port_pair(stack), free_port()
    address, process = relay(stack, to, "--metrics", str(metrics))
    sent = [*(rtp(n, 240 * n, bytes(24), 4, ssrc=0x01020304) for n in range(20)), REPORT]
    for data in sent:
        caller.sendto(data, address)
    assert [far.recv(2000) for _ in sent] == sent
    far.sendto(answer := b"\x81\xc9\x00\x07" + bytes(4) + b"\1\2\3\4" + bytes(20), address)
    assert caller.recv(2000) == answer
    assert metric(metrics, 'calls_passed_total{reason="codec"}') == 1
    wait_until(lambda: metric(metrics, "packets_passed_total") == 20)
    process.terminate()
    assert process.stderr.read().count("G.723") == 1


def test_a_failed_send_is_reported(stack):
    to, (caller, _) = port_pair(stack)
    address, process = relay(stack, f"127.255.255.255:{to}")  # Loopback's broadcast address, which needs permission.
    caller.sendto(rtp(0, 0, bytes(160), 0), address)
    assert "cannot send to" in process.stderr.readline()


def test_a_relay_on_loopback_sends_to_another_host_from_any_interface(monkeypatch):
    routes = []
    monkeypatch.setattr(command, "FixedRoute", lambda *arguments: routes.append(arguments))
    monkeypatch.setattr(command.Relay, "run", lambda *_: None)
    monkeypatch.setattr(command, "warm_up", lambda: None)
    assert main(["relay", "--listen", str(free_port()), "--to", "192.0.2.1:5006"]) == 0
    assert routes[0][3].host == "0.0.0.0"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--to 5004", "own address"),
        ("--to x", "HOST:PORT"),
        ("--to 9 --encode --bitrate 5", "bitrate"),
        ("", "either --to"),
        ("--ng 2223 --ports 9-10", "--ports"),
        ("--ng 2223 --media-address 0.0.0.0", "--advertise"),
    ],
)
def test_mistakes_are_named(flags, words, capsys):
    assert main(["relay", *flags.split()]) == 1
    assert words in capsys.readouterr().err


def test_calls_that_all_begin_at_once_lose_no_packet(stack):
    """They do when the relay restarts. More come than it would admit by their estimated load."""
    to, (far_end, _) = port_pair(stack)
    address, _ = relay(stack, to, "--delay-ms", "0")
    for ssrc in range(200):
        caller = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        packet = packetize(vowel(seconds=0.1), encoding="mulaw", ssrc=ssrc)[0]
        caller.sendto(packet, address)
        assert far_end.recv(2000) == packet
