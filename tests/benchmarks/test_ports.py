import socket
import subprocess
import sys
from collections import deque
from pathlib import Path

import pytest

from benchmarks.calls import ports


@pytest.fixture
def only_row(monkeypatch):
    """A row that this process has claimed, and the only one on offer."""
    monkeypatch.setattr(ports, "_claims", deque())
    port = ports.free_port()
    monkeypatch.setattr(ports, "_FIRST_PORTS", [port])
    yield port
    for claim in ports._claims:
        claim.close()


def test_a_port_that_is_not_in_use_yet_is_given_to_no_other_process(only_row):
    script = f"from benchmarks.calls import ports; ports._FIRST_PORTS = [{only_row}]; ports.free_port()"
    other = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], capture_output=True)
    assert b"no port from" in other.stderr


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_a_row_with_a_port_in_use_is_not_given(only_row, kind):
    with socket.socket(type=kind) as user:
        user.bind(("127.0.0.1", only_row + ports.PORTS_IN_A_ROW - 1))
        ports._claims.pop().close()
        with pytest.raises(OSError, match="no port from"):
            ports.free_port()
