"""Kamailio, the relay, and a lossy link between a caller and the rest."""

import random
import re
import select
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

from benchmarks.calls.phones import running
from benchmarks.calls.ports import free_port

_KAMAILIO = shutil.which("kamailio") or shutil.which("kamailio", path="/usr/sbin")
_CONFIGURATION = Path(__file__).parents[2] / "deploy" / "sip" / "kamailio.cfg"
_MEDIA_PORT = re.compile(rb"(?<=m=audio )\d+")
RELAY = [sys.executable, "-c", "import sys; from voxmend.clients.cli import main; sys.exit(main())", "relay"]

IS_INSTALLED = bool(_KAMAILIO and shutil.which("baresip"))


def start_relay(stack: ExitStack, *flags: str) -> subprocess.Popen[str]:
    """Its summaries come on its standard output, as JSON."""
    command = [*RELAY, "--json", "--drain-s", "0", *flags]
    relay = stack.enter_context(running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
    assert relay.stderr
    if not (line := relay.stderr.readline()).startswith(("Taking", "Relaying")):
        raise RuntimeError(f"the relay did not start: {line}")
    return relay


def start_kamailio(stack: ExitStack, folder: Path, relay_ports: list[int], callee_port: int, fork_port: int = 0) -> int:
    """Returns its SIP port. A phone that is too early for it sends its request again."""
    port, relays = free_port(), " ".join(f"udp:127.0.0.1:{port}" for port in relay_ports)
    defines = ["-A", f'NEXT_HOP="sip:127.0.0.1:{callee_port}"', "-A", f'RELAYS="{relays}"']
    defines += ["-A", f'SECOND_HOP="sip:127.0.0.1:{fork_port}"'] if fork_port else []
    command = [str(_KAMAILIO), "-DD", "-E", "-f", str(_CONFIGURATION), "-Y", str(folder), "-l", f"udp:127.0.0.1:{port}"]
    log = stack.enter_context((folder / "kamailio.log").open("w"))
    stack.enter_context(running([*command, *defines], stdout=log, stderr=log))
    return port


class LossyLink:
    """The caller's outbound proxy. It puts itself into the answer's SDP, and drops a share of the caller's RTP."""

    def __init__(self, stack: ExitStack, sip_port: int, loss: float, seed: int) -> None:
        self._sip, self._media = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        for listener in (self._sip, self._media):
            listener.bind(("127.0.0.1", 0))
        self.port: int = self._sip.getsockname()[1]
        self._far_ports, self._near_ports = {self._sip: sip_port}, dict[socket.socket, int]()
        self._loss, self._random, self._is_open = loss, random.Random(seed), True
        thread = threading.Thread(target=self._run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, self, "_is_open", False)

    def _run(self) -> None:
        while self._is_open:
            for listener in select.select([self._sip, self._media], [], [], 0.05)[0]:
                data, (_, port) = listener.recvfrom(65_535)
                if port != self._far_ports.get(listener):
                    self._near_ports[listener] = port
                    if listener is self._sip or self._random.random() >= self._loss:
                        listener.sendto(data, ("127.0.0.1", self._far_ports[listener]))
                elif listener in self._near_ports:
                    listener.sendto(
                        self._with_our_media(data) if listener is self._sip else data,
                        ("127.0.0.1", self._near_ports[listener]),
                    )

    def _with_our_media(self, message: bytes) -> bytes:
        """Both ports have five digits, so the message's length stays right."""
        if found := _MEDIA_PORT.search(message):
            self._far_ports[self._media] = int(found[0])
        return _MEDIA_PORT.sub(b"%d" % self._media.getsockname()[1], message)
