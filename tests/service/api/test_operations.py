"""What an operator and a balancer see of the server."""

import http.client
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing

import pytest
from websockets.exceptions import InvalidStatus

from tests.server import CLOSE, VOXMEND, read_to_end, running_server, wait_until
from tests.signals import packetize, speech
from voxmend import SAMPLE_PATH
from voxmend.service.api import metrics

RATE = "sample_rate=8000"


def patched(*lines):
    return sys.executable, "-c", "\n".join([*lines, "from voxmend.clients.cli import main", "main()"])


def test_a_full_server_says_so_to_a_balancer_and_cuts_a_client_that_answers_no_ping(server):
    with running_server("--max-streams", "1", "--ping-s", "1") as small:
        small.wait_until_ready()
        with socket.create_connection(("127.0.0.1", small.port), 30) as mute:
            headers = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
            mute.sendall(f"GET /v1/conceal?{RATE} HTTP/1.1\r\nHost: x\r\n{headers}{'A' * 22}==\r\n\r\n".encode())
            heard = mute.recv(4096)
            wait_until(lambda: small.status("/readyz") == 503)
            assert json.loads(small.request("GET", "/readyz")[1]) == {"status": "full"}
            with pytest.raises(InvalidStatus, match="503"):
                small.connect(RATE, additional_headers={"Voxmend-Balancer": "1"})
            while (1011).to_bytes(2) not in heard:
                heard += mute.recv(4096) or pytest.fail("it closed with no code")
        small.wait_until_ready()


def test_sigterm_waits_for_an_upload(server):
    body = SAMPLE_PATH.read_bytes()
    with running_server("--drain-s", "60") as running:
        running.wait_until_ready()
        with closing(http.client.HTTPConnection("127.0.0.1", running.port, timeout=60)) as connection:
            connection.request("POST", "/v1/repair", body[:1000], {"Content-Length": str(len(body))})
            time.sleep(0.5)
            running.process.terminate()
            time.sleep(3)
            connection.send(body[1000:])
            response = connection.getresponse()
            assert (response.status, len(response.read()) > len(body) / 2) == (200, True)


def test_an_internal_error_still_gives_the_audio_that_was_accepted(server):
    command = patched(
        "from voxmend.service.api.ws import stream_loop",
        "stream_loop.parse_control = lambda _: 1 / 0",
    )
    packets = packetize(speech())
    del packets[-2]
    with running_server(command=command) as broken:
        broken.wait_until_ready()
        reply = broken.converse(f"{RATE}&delay_ms=200", [*packets, CLOSE])
    assert (reply.close_code, len(reply.audio)) == (1011, 32_000)


def test_one_clients_large_message_does_not_wait_for_anothers(server):
    command = patched(
        "import time",
        "from voxmend.service.wire.sample_stream import SampleStream",
        "push = SampleStream.push",
        "SampleStream.push = lambda self, data: time.sleep(5 * (len(data) == 30_000)) or push(self, data)",
    )
    query = f"{RATE}&framing=raw"
    with running_server(command=command) as slow:
        slow.wait_until_ready()
        with slow.connect(query) as first:
            first.recv(30)
            first.send(bytes(30_000))
            time.sleep(0.2)
            assert len(slow.converse(query, [bytes(20_000), CLOSE]).audio) == 20_000
            with pytest.raises(TimeoutError):
                first.recv(0)
            first.send(CLOSE)
            assert len(read_to_end(first).audio) == 30_000


def test_several_workers_report_their_cpu_and_memory(server):
    with running_server("--workers", "2") as workers:
        workers.wait_until_ready()
        wait_until(lambda: workers.metric("process_resident_memory_bytes") > 1e8)
        assert workers.metric("process_cpu_seconds_total") > 0


def test_on_windows_the_metrics_send_no_signal(tmp_path, monkeypatch):
    (tmp_path / "gauge_livesum_1.db").write_bytes((8).to_bytes(4, sys.byteorder) + bytes(4))
    monkeypatch.setenv(metrics.FOLDER_VARIABLE, str(tmp_path))
    signals = []
    monkeypatch.setattr(os, "kill", lambda *arguments: signals.append(arguments))
    for platform in ("linux", "win32"):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            metrics.render()
    assert signals == [(1, 0)]


def test_a_busy_port_is_the_only_message(server):
    run = subprocess.run([VOXMEND, "serve", "--port", str(server.port)], capture_output=True, text=True, check=False)
    assert (run.returncode, len(run.stderr.splitlines()), str(server.port) in run.stderr) == (1, 1, True)
