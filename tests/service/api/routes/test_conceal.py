import json
import signal
import socket
import time
from dataclasses import asdict

import numpy as np
import pytest

from tests.server import CLOSE, read_to_end
from tests.signals import packetize, random_losses, receive, rtp, speech, stream, wav, without
from voxmend import Concealer

RAW = {"sample_rate": 8000, "framing": "raw"}


def as_bytes(samples):
    return np.clip(np.rint(samples * 32768), -32768, 32767).astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("sender", "settings"),
    [
        ({}, {"sample_rate": 16_000}),
        ({"encoding": "alaw"}, {"sample_rate": 8000, "delay_ms": 0}),
        ({"encoding": "mulaw", "payload_type": 101}, {"sample_rate": 48_000, "encoding": "mulaw", "payload_type": 101}),
        ({"interleave": 4, "packet_ms": 8, "side_info": True}, {"sample_rate": 8000, "method": "kalman"}),
    ],
)
def test_the_servers_samples_equal_the_librarys(server, sender, settings):
    packets = packetize(speech(settings["sample_rate"], 3), settings["sample_rate"], **sender)
    packets = [b"junk", *without(packets, random_losses(len(packets), 0.1))]
    library = Concealer(**settings)
    reply = server.converse(settings, [*packets, '{"type": "keepalive"}', CLOSE])

    assert reply.audio == as_bytes(receive(library, packets))
    assert reply.events[0].items() >= {"type": "ready", "latency_ms": library.latency_ms, **settings}.items()
    assert reply.events[-1].items() >= {"type": "summary", **asdict(library.stats)}.items()
    assert reply.of_type("gap") == [{"type": "gap", **asdict(gap)} for gap in library.take_events()]
    assert len(reply.of_type("stats")) == 3
    assert reply.close_code == 1000


def test_raw_framing_cut_inside_samples_equals_rtp(server):
    x = speech()
    before, after = as_bytes(x[:3200]), as_bytes(x[3360:])
    messages = [before[:1], before[1:1698], before[1698:], '{"type": "lost", "ms": 20}', after[:3], after[3:], CLOSE]
    reply = server.converse(RAW, messages)
    assert reply.audio == as_bytes(receive(Concealer(8000), without(stream(x), {20})))
    assert reply.of_type("gap") == [{"type": "gap", "start_ms": 400, "duration_ms": 20, "packets_lost": 1}]


def test_output_is_not_batched_and_flush_releases_the_rest(server):
    packets = packetize(speech())
    with server.connect({"sample_rate": 8000, "delay_ms": 200}) as websocket:
        websocket.recv()
        websocket.send(packets[0])
        assert websocket.recv(5) == as_bytes(speech()[:160])
        websocket.send(packets[2])
        websocket.send('{"type": "flush"}')
        assert len(websocket.recv(5)) == 640
        assert [json.loads(websocket.recv(5))["type"] for _ in range(2)] == ["gap", "stats"]
        websocket.send(packets[3])
        assert websocket.recv(5) == as_bytes(speech()[480:640])


def test_a_key_press_is_one_event(server):
    presses = [rtp(1 + n, 160, bytes([5, 10, 0, n]), 101) for n in range(5)]
    reply = server.converse({"sample_rate": 8000}, [rtp(0, 0, bytes(320)), *presses, rtp(6, 160, bytes(320)), CLOSE])
    assert [event["digit"] for event in reply.of_type("dtmf")] == ["5"]


def test_a_long_silence_comes_in_messages_that_any_client_accepts(server):
    reply = server.converse({"sample_rate": 96_000}, [rtp(0, 0, bytes(1920)), rtp(1, 900_000, bytes(1920)), CLOSE])
    assert (len(reply.audio), reply.close_code) == (2 * 900_960, 1000)


@pytest.mark.parametrize("delay_ms", [40, "auto"])
def test_the_live_clock_keeps_audio_flowing_while_nothing_arrives(server, delay_ms):
    with server.connect({"sample_rate": 8000, "clock": "live", "delay_ms": delay_ms}) as websocket:
        websocket.recv()
        started, audio = time.monotonic(), b""
        websocket.send(packetize(speech()[1600:])[0])
        while len(audio) < 8000:
            audio += websocket.recv(10)
        assert time.monotonic() - started > 0.5, "half a second of audio cannot be due any sooner"
        websocket.send(CLOSE)
        summary = read_to_end(websocket).events[-1]
        assert (summary["total_samples_received"] >= 4000, summary["concealed_ms"]) == (True, 0)
    assert audio[:320] == as_bytes(speech()[1600:1760])


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("", "sample_rate is missing"),
        ("sample_rate=100", "sample_rate must be a number from 8000 to 96000"),
        ("sample_rate=16k", "sample_rate is '16k', but should be a valid integer"),
        ("sample_rate=8000&sample_rate=16000", "give it once"),
        ("sample_rate=8000&delay=20", "'delay' is not known"),
        ("sample_rate=8000&delay_ms=nan", "delay_ms must be a number from 0 to 2000"),
        ("sample_rate=8000&delay_ms=soon", "should be a number or 'auto'"),
        ("sample_rate=8000&encoding=mp3", "one of linear16, mulaw, alaw, opus"),
        ("sample_rate=8000&encoding=opus&framing=raw", "add framing=rtp"),
        ("sample_rate=8000&method=best", "one of auto, kalman"),
    ],
)
def test_bad_settings_name_the_cause_and_the_remedy(server, query, words):
    reply = server.converse(query, [])
    assert ([event["type"] for event in reply.events], reply.close_code) == (["error"], 1008)
    assert words in reply.events[0]["message"]


@pytest.mark.parametrize(
    ("messages", "words", "close_code"),
    [
        (["hello"], "not a control message", 1007),
        (["[1]"], "not a control message", 1007),
        (['{"type": "stop"}'], '{"type": "close"}', 1007),
        (["[" * 100_000], "not a control message", 1007),
        (['{"type": "lost", "ms": 20}'], "framing=raw", 1007),
        ([bytes(2**20 + 1)], "at most 1048576 bytes", 1009),
        (stream(speech(), payload_type=4), "G.723.1", 1003),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_gets_an_error_and_loses_nothing_accepted(server, messages, words, close_code):
    accepted = without(stream(speech()[:1600]), {8})
    reply = server.converse({"sample_rate": 8000}, accepted + messages)
    assert reply.audio == as_bytes(receive(Concealer(8000), accepted))
    assert (reply.events[-1]["type"], reply.close_code) == ("error", close_code)
    assert words in reply.events[-1]["message"]


@pytest.mark.parametrize("fields", ["", ', "ms": -5', ', "ms": 1e12', ', "ms": NaN', ', "ms": "20"'])
def test_a_bad_lost_message_is_refused(server, fields):
    reply = server.converse(RAW, [f'{{"type": "lost"{fields}}}'])
    assert (reply.audio, reply.close_code) == (b"", 1007)
    assert "ms" in reply.events[-1]["message"].split(".")[0]


def test_compression_is_declined(server):
    with server.connect(RAW, compression="deflate") as websocket:
        assert "Sec-WebSocket-Extensions" not in websocket.response.headers


def test_a_client_that_floods_and_never_reads_is_held_up_alone(server):
    handshake = (
        "GET /v1/conceal?sample_rate=8000&framing=raw HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
        "Connection: Upgrade\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
    )
    frame = b"\x82\xfe\x80\x00" + bytes(4 + 0x8000)
    with socket.create_connection(("127.0.0.1", server.port), timeout=2) as flooder:
        flooder.sendall(handshake.encode())
        assert b" 101 " in flooder.recv(100)
        with pytest.raises(TimeoutError):
            flooder.sendall(frame * 3000)
        assert server.converse(RAW, [b"\1\2", CLOSE]).audio == b"\1\2"


def test_a_wav_header_is_never_played(server):
    assert server.converse(RAW, [wav(as_bytes(speech()), 8000), CLOSE]).audio == as_bytes(speech())


def test_packets_that_reach_a_stalled_server_in_time_are_not_late(server):
    first, *others = stream(speech())[:20]
    with server.connect("sample_rate=8000&clock=live&delay_ms=500") as websocket:
        websocket.recv()
        websocket.send(first)
        assert websocket.ping().wait(5), "the pong shows that the first packet was read"
        server.process.send_signal(signal.SIGSTOP)
        try:
            # A stopped server cannot tell when these came, so they need no pacing, which a busy machine would upset.
            for packet in others:
                websocket.send(packet)
            time.sleep(0.8)
        finally:
            server.process.send_signal(signal.SIGCONT)
        websocket.send(CLOSE)
        summary = read_to_end(websocket).events[-1]
    assert (summary["packets_received"], summary["packets_late"]) == (20, 0)
