"""Real servers on loopback, for the benchmarks to load."""

import http.client
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

import psutil

VOXMEND = ("-P", "-c", "from voxmend.clients.cli import main; main()", "serve", "--max-streams", "5000", "--port")
ECHO = ("-m", "benchmarks.harness.echo")


class Server(NamedTuple):
    port: int
    process: psutil.Process
    start_s: float  # until it was ready

    def cpu_s(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))

    def memory_mb(self) -> float:
        return float(self.process.memory_info().rss / 1e6)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def get(port: int, path: str) -> bytes | None:
    with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", port, timeout=5)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.read() if response.status == 200 else None
    return None


@contextmanager
def running(command: tuple[str, ...], *flags: str, environment: Mapping[str, str] | None = None) -> Iterator[Server]:
    port, started = free_port(), time.monotonic()
    # Most benchmarks choose their own load.
    environment = {"VOXMEND_MAX_LOAD": "0", **(environment or os.environ)}
    with subprocess.Popen(
        [sys.executable, *command, str(port), *flags], stderr=subprocess.DEVNULL, env=environment
    ) as process:
        try:
            while get(port, "/readyz") is None:
                if process.poll() is not None:
                    raise RuntimeError("the server did not start")
                time.sleep(0.01)
            yield Server(port, psutil.Process(process.pid), time.monotonic() - started)
        finally:
            process.kill()
