"""A real `voxmend serve` on loopback."""

import http.client
import json
import re
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlencode

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from benchmarks.calls.ports import free_port
from benchmarks.calls.process_group import process_group

VOXMEND = str(Path(sys.executable).with_name("voxmend"))
CLOSE = '{"type": "close"}'
# What follows this runs in a network of its own, which has only loopback.
ISOLATED = "unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"


@dataclass
class Transcript:
    audio: bytes = b""
    events: list = field(default_factory=list)
    close_code: int | None = None

    def of_type(self, name):
        return [event for event in self.events if event["type"] == name]


@dataclass
class Server:
    process: subprocess.Popen
    port: int

    @property
    def url(self):
        return f"ws://127.0.0.1:{self.port}"

    def request(self, method, path, body=None, headers=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read()

    def status(self, path):
        try:
            return self.request("GET", path)[0]
        except ConnectionError:
            return None

    def metric(self, name):
        """Summed over its labels."""
        lines = self.request("GET", "/metrics")[1].decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if re.match(rf"{name}[{{ ]", line))

    def wait_for(self, path):
        deadline = time.monotonic() + 300
        while self.status(path) != 200:
            assert self.process.poll() is None, "the server exited"
            assert time.monotonic() < deadline, f"{path} never answered"
            time.sleep(0.05)

    def wait_until_ready(self):
        self.wait_for("/readyz")

    def connect(self, query, route="conceal", **options):
        query = query if isinstance(query, str) else urlencode(query)
        return connect(f"{self.url}/v1/{route}?{query}", proxy=None, **{"max_queue": None, **options})

    def converse(self, query, messages, route="conceal", **options):
        with self.connect(query, route, **options) as websocket:
            with suppress(ConnectionClosed):
                for message in messages:
                    websocket.send(message)
            return read_to_end(websocket)


def read_to_end(websocket):
    audio, events = [], []
    with suppress(ConnectionClosed):
        while True:
            message = websocket.recv(timeout=400)
            if isinstance(message, bytes):
                audio.append(message)
            else:
                events.append(json.loads(message))
    return Transcript(b"".join(audio), events, websocket.close_code)


def log_lines(path):
    """The lines that a server has finished writing to a file."""
    return [json.loads(line) for line in path.read_text().split("\n")[:-1] if line.startswith("{")]


def demo_address(log):
    wait_until(lambda: any("demo is at" in line["message"] for line in log_lines(log)))
    (address,) = re.findall(r'The demo is at ([^"]+)', log.read_text())
    return address


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


@contextmanager
def running_server(*flags, command=(VOXMEND,), **options):
    """It admits every stream unless `flags` set --max-load, or a busy machine would change its answers."""
    port = free_port()
    with process_group() as group:
        command = [*command, "serve", "--port", str(port), "--max-load", "0", *flags]
        process = subprocess.Popen(command, process_group=group, **options)
        try:
            yield Server(process, port)
        finally:
            process.terminate()
            process.wait(timeout=120)
