"""The relay on one core, offered far more calls than it can carry."""

import os
import re
import selectors
import socket
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.calls import network
from benchmarks.calls.phones import RATE
from benchmarks.calls.ports import free_port
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Packetizer
from voxmend.service.api.system import allow_many_files
from voxmend.service.wire import bencode

_FEW, _MANY = 10, 400
_PACKET_S = 0.02
_LOSS = 0.05
# Calls are offered evenly over the first span, and measured over the second.
_OFFERING_S, _MEASURED_S = 8, 8
_SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio {} RTP/AVP 0\r\n"
_DELAY, _FILLED = "99th percentile of delay, ms", "% of losses filled"


class _End:
    """A phone. It notes when each of its packets leaves, and each of its peer's comes."""

    def __init__(self, stack: ExitStack, count: int) -> None:
        self.socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind(("127.0.0.1", 0))
        self.sent_at = np.full(count, np.nan)
        self.came_at = np.full(count, np.nan)


def _connect(proxy: socket.socket, name: int, ends: tuple[_End, _End]) -> bool:
    for command, sender, receiver in (("offer", *ends), ("answer", *ends[::-1])):
        sdp = _SDP.format(sender.socket.getsockname()[1])
        request = {"command": command, "call-id": str(name), "from-tag": "a", "to-tag": "b", "sdp": sdp}
        proxy.send(f"{name}{command} ".encode() + bencode.encode(request))
        if not (found := re.search(rb"m=audio (\d+)", proxy.recv(2000))):
            return False
        receiver.socket.connect(("127.0.0.1", int(found[1])))
    return True


def _offer_calls(packets: list[bytes], offered: int) -> dict[str, float]:
    is_lost = np.random.default_rng(0).random((len(packets), 2 * offered)) < _LOSS
    offering_ticks = round(_OFFERING_S / _PACKET_S)
    ends: list[_End] = []
    with ExitStack() as stack:
        relay = network.start_relay(stack, "--ng", str(port := free_port()), "--ports", "20000-29999")
        os.sched_setaffinity(relay.pid, [max(os.sched_getaffinity(0))])
        proxy = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        proxy.connect(("127.0.0.1", port))
        selector = stack.enter_context(selectors.DefaultSelector())

        def listen_until(due: float) -> None:
            while True:
                for key, _ in selector.select(max(due - time.monotonic(), 0)):
                    key.data.came_at[int.from_bytes(key.data.socket.recv(2000)[2:4])] = time.monotonic()
                if time.monotonic() >= due:
                    return

        started = time.monotonic()
        for tick, packet in enumerate(packets):
            first, last = (min(n * offered // offering_ticks, offered) for n in (tick, tick + 1))
            for name in range(first, last):
                if _connect(proxy, name, pair := (_End(stack, len(packets)), _End(stack, len(packets)))):
                    ends += pair
                    for end in pair:
                        selector.register(end.socket, selectors.EVENT_READ, end)
            for index, end in enumerate(ends):
                listen_until(started + (tick + index / len(ends)) * _PACKET_S)
                if not is_lost[tick, index]:
                    end.sent_at[tick] = time.monotonic()
                    end.socket.send(packet)
            listen_until(started + (tick + 1) * _PACKET_S)
        listen_until(time.monotonic() + 1)
    measured = slice(offering_ticks, -10)
    sent_at = np.array([end.sent_at[measured] for end in ends])
    came_at = np.array([ends[index ^ 1].came_at[measured] for index in range(len(ends))])
    return {
        "admitted": len(ends) / 2,
        _DELAY: 1000 * float(np.nanpercentile(came_at - sent_at, 99)),
        _FILLED: 100 * float(np.isfinite(came_at[np.isnan(sent_at)]).mean()),
    }


def overload(clips: list[Path]) -> Iterable[Target]:
    allow_many_files()
    speech = np.concatenate([corpus.load(clip, RATE) for clip in clips[:6]])[: (_OFFERING_S + _MEASURED_S) * RATE]
    packets = Packetizer(RATE, encoding="mulaw", first_sequence=0).push(speech)
    table: Table = {f"{offered} calls offered": _offer_calls(packets, offered) for offered in (_FEW, _MANY)}
    print_table("The relay on one core: two-way calls, 5 % loss, delay 60 ms", table, 1)
    few, many = table.values()
    yield Target("relay: calls offered for each admitted", _MANY / many["admitted"], "≥", 2)
    yield Target("relay, overloaded: ms of delay added", many[_DELAY] - few[_DELAY], "≤", 20)
    yield Target("relay, overloaded: % of its fills kept", 100 * many[_FILLED] / few[_FILLED], "≥", 90)
