"""What an operator and a balancer see of the server."""

import http.client
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest
from websockets.exceptions import InvalidStatus

from tests.server import CLOSE, VOXMEND, accepts, demo_address, log_lines, read_to_end, running_server, wait_until
from tests.signals import packetize, receive, speech, without
from voxmend import SAMPLE_PATH, Concealer
from voxmend.service.api import metrics
from voxmend.service.wire import pcm

RATE = "sample_rate=8000"


# Formants fail on any audio, and every route on the text "fail". A message of 30,000 bytes waits for a file to go.
FAULTY_SERVER = """
import os, time
from voxmend.clients.cli import main
from voxmend.service.api.routes.formants import FormantStream
from voxmend.service.api.ws import stream_loop
from voxmend.service.wire.sample_stream import SampleStream

def held_push(self, data, push=SampleStream.push):
    if len(data) == 30_000:
        open("held", "w").close()
        while os.path.exists("held"):
            time.sleep(0.01)
    return push(self, data)

SampleStream.push = held_push
FormantStream.push = lambda *_: 1 / 0
stream_loop.parse_control = lambda text, parse=stream_loop.parse_control: 1 / 0 if text == "fail" else parse(text)
main()
"""


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    return tmp_path_factory.mktemp("faulty") / "held"


@pytest.fixture(scope="module")
def faulty(server, held):
    with running_server(command=(sys.executable, "-c", FAULTY_SERVER), cwd=held.parent) as running:
        running.wait_until_ready()
        yield running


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
            headers = {"Content-Length": str(len(body)), "Expect": "100-continue"}
            connection.request("POST", "/v1/repair", body[:1000], headers)
            assert b" 100 " in connection.sock.recv(64)  # The route has begun to read.
            running.process.terminate()
            wait_until(lambda: running.status("/readyz") == 503)
            time.sleep(1.5)  # uvicorn alone would give up after one second.
            assert running.status("/readyz") == 503
            connection.send(body[1000:])
            response = connection.getresponse()
            assert (response.status, len(response.read()) > len(body) / 2) == (200, True)


def test_new_workers_are_logged_and_know_the_key_and_none_outlives_its_parent(server, tmp_path):
    log = tmp_path / "log"
    flags = "--workers", "2", "--public-url", "wss://voice.example/calls/", "--drain-s", "600"
    environment = os.environ | {"TMPDIR": str(tmp_path)}  # A parent that is killed leaves its metrics behind.

    def ready():
        return [line["pid"] for line in log_lines(log) if line["message"] == "Ready for streams."]

    with log.open("w") as file, running_server(*flags, stderr=file, env=environment) as running:
        page, key = demo_address(log).split("#key=")
        assert page == "https://voice.example/calls/"
        wait_until(lambda: len(ready()) == 2, 300)
        for pid in (first := ready()):
            psutil.Process(pid).kill()
        wait_until(lambda: len(ready()) == 4, 300)
        workers = [psutil.Process(pid) for pid in ready()[2:]]
        deaths = {line["worker"]: line["exit_code"] for line in log_lines(log) if "replaced" in line["message"]}
        assert deaths.items() >= dict.fromkeys(first, -9).items()
        assert running.converse(RATE, [CLOSE]).close_code == 1008

        try:
            with running.connect(RATE, subprotocols=["token", key]) as websocket:
                assert "ready" in websocket.recv(30)
                running.process.kill()
                wait_until(lambda: not accepts(running.port))
                assert read_to_end(websocket).close_code == 1012
            wait_until(lambda: not any(map(is_running, workers)))
        finally:
            for worker in filter(is_running, workers):
                worker.kill()
    assert log.read_text().count(key) == 1


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_an_internal_error_still_gives_the_audio_that_was_accepted(faulty):
    packets = packetize(speech())
    del packets[-2]
    reply = faulty.converse(f"{RATE}&delay_ms=200", [*packets, "fail"])
    assert (reply.close_code, len(reply.audio)) == (1011, 32_000)


def test_an_exception_closes_only_its_own_stream(faulty):
    packets = without(packetize(speech(seconds=1)), {48})
    with faulty.connect(RATE) as other:
        failed = faulty.converse(RATE, [b"\0\0"], "formants")
        assert (failed.close_code, failed.events[-1]["type"]) == (1011, "error")
        assert "division" not in json.dumps(failed.events)
        for message in [*packets, CLOSE]:
            other.send(message)
        assert read_to_end(other).audio == pcm.encode(receive(Concealer(8000), packets))


def test_one_clients_large_message_does_not_wait_for_anothers(faulty, held):
    query = f"{RATE}&framing=raw"
    with faulty.connect(query) as first:
        first.recv(30)
        first.send(bytes(30_000))
        wait_until(held.exists)
        try:
            assert len(faulty.converse(query, [bytes(20_000), CLOSE]).audio) == 20_000
            with pytest.raises(TimeoutError):
                first.recv(0)
        finally:
            held.unlink()
        first.send(CLOSE)
        assert len(read_to_end(first).audio) == 30_000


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
