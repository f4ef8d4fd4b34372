import http.client
import io
import re
import resource
import select
import shutil
import signal
import socket
import struct
import subprocess
import threading
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import psutil
import pytest
import soundfile
from websockets.exceptions import ConnectionClosed

from tests.server import CLOSE, read_to_end, running_server, wait_until
from tests.signals import packetize, receive, rtp, speech, without
from voxmend import SAMPLE_PATH, Concealer
from voxmend.service.wire import pcm

RATE = "sample_rate=8000"
PACKETS = without(packetize(speech(seconds=1)), {48})
AUDIO = pcm.encode(receive(Concealer(8000), PACKETS))


@pytest.fixture(scope="module")
def small(server):
    """It may grow by only 200 MB once it is ready."""
    with running_server(
        "--max-streams", "3", "--max-upload-mb", "1", "--max-upload-s", "60", "--idle-s", "2"
    ) as running:
        running.wait_until_ready()
        process = psutil.Process(running.process.pid)
        process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + (200 << 20),) * 2)
        yield running


@pytest.fixture(autouse=True)
def empty(request):
    yield
    if "small" in request.fixturenames:
        wait_until(lambda: request.getfixturevalue("small").metric("voxmend_streams") == 0)


def is_healthy(server):
    reply = server.converse(RATE, [*PACKETS, CLOSE])
    return (reply.audio, reply.close_code) == (AUDIO, 1000)


def bare_socket(server, query):
    """A websocket with no library behind it, so that nothing reads."""
    client = socket.create_connection(("127.0.0.1", server.port), timeout=20)
    client.sendall(
        f"GET /v1/conceal?{query} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        f"Sec-WebSocket-Key: {'A' * 22}==\r\nSec-WebSocket-Version: 13\r\n\r\n".encode()
    )
    assert b" 101 " in client.recv(64)
    return client


def test_a_full_server_refuses_new_streams_and_keeps_the_others(small):
    with ExitStack() as stack:
        streams = [stack.enter_context(small.connect(RATE)) for _ in range(3)]
        assert all("ready" in stream.recv() for stream in streams)
        refused = small.converse(RATE, [])
        assert (refused.close_code, "full" in refused.events[0]["message"]) == (1013, True)
        assert small.request("POST", "/v1/repair", b"x")[0] == 503
        for message in [*PACKETS, CLOSE]:
            streams[0].send(message)
        assert read_to_end(streams[0]).audio == AUDIO


def test_an_idle_stream_is_closed_with_its_audio_and_keepalive_prevents_that(small):
    with small.connect(RATE) as idle, small.connect(RATE) as alive:
        for packet in PACKETS:
            idle.send(packet)
        for _ in range(6):
            alive.send('{"type": "keepalive"}')
            time.sleep(0.5)
        alive.send(CLOSE)
        reply = read_to_end(idle)
        assert (reply.audio, reply.close_code, read_to_end(alive).close_code) == (AUDIO, 1008, 1000)
        assert "keepalive" in reply.events[-1]["message"]


def test_a_client_that_floods_and_never_reads_harms_no_one_and_is_cut_off(small):
    frame, sent = b"\x82\xfe" + struct.pack("!H", 4000) + bytes(4004), []

    def flood():
        with bare_socket(small, f"{RATE}&framing=raw") as client, suppress(ConnectionError):
            while True:
                client.sendall(frame)
                sent.append(len(frame))

    thread = threading.Thread(target=flood)
    thread.start()
    wait_until(lambda: len(sent) > 100)
    assert is_healthy(small)
    thread.join(30)
    assert not thread.is_alive()
    assert sum(sent) < 50 << 20
    sockets = psutil.Process(small.process.pid).net_connections
    wait_until(lambda: all(one.status == psutil.CONN_LISTEN for one in sockets()))


def test_a_client_that_never_reads_its_answers_is_dropped(small):
    with socket.create_connection(("127.0.0.1", small.port), timeout=20) as client:
        client.sendall(b"GET /web/sample.wav HTTP/1.1\r\nHost: x\r\n\r\n" * 500)
        assert b" 200 " in client.recv(64)
        sockets, port = psutil.Process(small.process.pid).net_connections, client.getsockname()[1]
        wait_until(lambda: all(one.raddr[1:] != (port,) for one in sockets()))


@pytest.mark.skipif(not shutil.which("ss"), reason="needs ss")
def test_only_websockets_get_a_small_receive_buffer(small):
    def buffer_bytes(client):
        ends = f"sport = :{small.port} and dport = :{client.getsockname()[1]}"
        return int(re.search(r"\brb(\d+)", subprocess.check_output(["ss", "-tnm", ends], text=True))[1])

    with bare_socket(small, RATE) as websocket:
        assert buffer_bytes(websocket) == 64 << 10  # Linux doubles what is asked for.
    with socket.create_connection(("127.0.0.1", small.port)) as upload, socket.socket() as untouched:
        assert buffer_bytes(upload) >= untouched.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


def test_only_connections_that_owe_a_request_are_closed(server):
    half, body = b"GET /healthz HTTP/1.1\r\nHost: x\r\nX-Slow: ", SAMPLE_PATH.read_bytes()

    def begin(start, *, has_answer=False):
        client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
        client.sendall(start)
        if has_answer:
            with closing(http.client.HTTPResponse(client)) as response:
                response.begin()
                response.read()
        return client

    def post(path, length):
        return f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n\r\n".encode()

    with ExitStack() as stack:
        idle = stack.enter_context(server.connect(RATE))
        slow, refused = begin(post("/v1/repair", len(body))), begin(post("/nowhere", 1 << 40))
        second = begin(half + b"x\r\n\r\n", has_answer=True)
        second.sendall(half)
        trickling = [begin(half), begin(post("/nowhere", 1 << 40), has_answer=True)]
        owing, sent, deadline = [begin(b""), begin(half), second, *trickling], 0, time.monotonic() + 60
        while len(select.select(owing, [], [], 0)[0]) < len(owing):
            assert time.monotonic() < deadline
            for client in trickling:
                with suppress(ConnectionError):
                    client.sendall(b"x")
            sent += slow.send(body[sent : sent + 1])
            refused.sendall(bytes(1 << 16))
            time.sleep(0.1)
        for client in owing:
            with suppress(ConnectionResetError):
                assert client.recv(1) == b""
        for _ in range(3):  # A closed connection would fail the second.
            refused.sendall(b"x")
            time.sleep(0.05)
        slow.sendall(body[sent:])
        assert (b" 200 " in slow.recv(64), b" 404 " in refused.recv(64)) == (True, True)
        idle.send(CLOSE)
        assert read_to_end(idle).close_code == 1000


def test_a_client_that_vanishes_is_forgotten(small):
    client = bare_socket(small, f"{RATE}&clock=live")
    client.sendall(b"\x82\xfe" + struct.pack("!H", len(PACKETS[0])) + bytes(4) + PACKETS[0] + b"\x82")
    wait_until(lambda: small.metric("voxmend_streams") == 1)
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()
    wait_until(lambda: small.metric("voxmend_streams") == 0)
    assert is_healthy(small)


@pytest.mark.parametrize(
    ("query", "messages"),
    [
        ("", [rtp(n, n * 59 * 96_000, b"\0\0", 13) for n in range(10_000)]),
        ("&framing=raw", ['{"type": "lost", "ms": 60000}'] * 10_000),
    ],
    ids=["timestamps", "lost"],
)
def test_a_few_bytes_cannot_ask_for_hours_of_audio(small, query, messages):
    reply = small.converse(f"sample_rate=96000&max_gap_ms=60000{query}", messages)
    assert (reply.close_code, "far more audio" in reply.events[-1]["message"]) == (1008, True)
    assert len(reply.audio) < 2 * 96_000 * 300


@pytest.mark.parametrize("size", [2**20 + 1, 64 << 20])
def test_a_huge_message_is_refused(small, size):
    with small.connect(RATE) as websocket:
        with suppress(ConnectionClosed):
            websocket.send(bytes(size))
        assert read_to_end(websocket).close_code in (1009, 1006)
    assert is_healthy(small)


@pytest.mark.parametrize("route", ["repair", "formants"])
def test_uploads_are_limited_in_size_and_in_what_they_decode_to(small, route):
    with closing(http.client.HTTPConnection("127.0.0.1", small.port, timeout=20)) as connection:
        connection.request("POST", f"/v1/{route}", headers={"Content-Length": str(1 << 40)})
        assert connection.getresponse().status == 413
    with suppress(ConnectionError):
        assert small.request("POST", f"/v1/{route}", iter([bytes(1 << 16)] * 17))[0] == 413
    silence = io.BytesIO()
    soundfile.write(silence, np.zeros(8000 * 3600, np.int16), 8000, format="FLAC")
    stated = bytearray(silence.getvalue())
    unstated = stated[:21] + bytes([stated[21] & 0xF0]) + bytes(4) + stated[26:]
    for body in (stated, unstated):
        status, answer = small.request("POST", f"/v1/{route}", bytes(body))
        assert (status, b"at most 60 s" in answer) == (413, True)


def test_an_upload_that_stalls_is_refused(small):
    with closing(http.client.HTTPConnection("127.0.0.1", small.port, timeout=20)) as connection:
        connection.request("POST", "/v1/repair", headers={"Content-Length": "100"})
        assert connection.getresponse().status == 408


def test_sigterm_refuses_new_streams_and_returns_all_that_was_accepted(server):
    with running_server("--drain-s", "2") as running:
        running.wait_until_ready()
        with running.connect(RATE) as staying, running.connect(RATE) as finishing:
            for packet in PACKETS[:30]:
                staying.send(packet)
            assert "ready" in finishing.recv()
            running.process.send_signal(signal.SIGTERM)
            wait_until(lambda: running.status("/readyz") == 503)
            assert running.converse(RATE, []).close_code == 1013
            for packet in PACKETS[30:]:
                staying.send(packet)
            finishing.send(CLOSE)
            reply = read_to_end(staying)
            assert (read_to_end(finishing).close_code, reply.close_code, reply.audio) == (1000, 1012, AUDIO)
        assert running.process.wait(20) in (0, -signal.SIGTERM)


def test_metrics_add_up_across_workers_and_a_killed_one_is_replaced(server):
    with running_server("--workers", "2") as running, ExitStack() as stack:
        running.wait_until_ready()

        def owners():
            children = psutil.Process(running.process.pid).children()
            ports = {stream.socket.getsockname()[1]: stream for stream in streams}
            pairs = (
                (child, [ports.get(one.raddr and one.raddr.port) for one in child.net_connections()])
                for child in children
            )
            return {child: list(filter(None, own)) for child, own in pairs if any(own)}

        streams = []
        while len(owners()) < 2:
            assert len(streams) < 300
            streams.append(stack.enter_context(running.connect(RATE)))
            streams[-1].recv()
        assert all(is_healthy(running) for _ in range(6))
        wait_until(lambda: running.metric("voxmend_streams") == len(streams))
        figures = [
            running.metric(f"voxmend_{name}_total")
            for name in ("packets_received", "packets_lost", "concealed_seconds")
        ]
        assert figures == pytest.approx([6 * 49, 6, 0.12])
        assert running.metric("voxmend_processing_seconds_total") > 0
        wait_until(lambda: running.metric("voxmend_event_loop_lag_seconds_count") > 0)
        wait_until(lambda: running.metric("process_resident_memory_bytes") > 1e8)
        assert running.metric("process_cpu_seconds_total") > 0

        (victim, _), (_, survivors) = owners().items()
        victim.kill()
        wait_until(lambda: running.metric("voxmend_streams") == len(survivors))
        for message in [*PACKETS, CLOSE]:
            survivors[0].send(message)
        assert read_to_end(survivors[0]).audio == AUDIO
        wait_until(
            lambda: (
                sum("spawn_main" in str(one.cmdline()) for one in psutil.Process(running.process.pid).children()) == 2
            )
        )
        assert is_healthy(running)
