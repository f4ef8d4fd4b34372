"""Two-way calls in real time, on one core: their cost beside rtpengine's, and how many the relay takes."""

import os
import re
import selectors
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks.calls.oracle import Started, start_ours, start_rtpengine
from benchmarks.calls.phones import RATE
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Packetizer
from voxmend.service.api.system import allow_many_files
from voxmend.service.wire import bencode

_FEW, _SOME, _BURST, _MANY = 10, 50, 300, 1000
_PACKET_S = 0.02
_LOSS = 0.02
# A sender that is behind reads its sockets after this many packets.
_MOST_SENT_UNREAD = 8
# Calls are offered evenly over the first span, and measured over the second.
_OFFERING_S, _MEASURED_S = 8, 8
_SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio {} RTP/AVP 0\r\n"
_DELAY, _FILLED = "99th percentile of delay, ms", "% of losses filled"
_CPU, _MEDIAN, _CARRIED = "µs for a packet", "median delay, ms", "% of packets carried"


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


def _offer_calls(
    packets: list[bytes],
    offered: int,
    loss: float = _LOSS,
    start: Callable[[ExitStack], Started] = start_ours,
    *,
    is_burst: bool = False,
) -> dict[str, float]:
    """The packets of each 20 ms leave in even steps of 1 ms. In a burst, every call is offered before any sends."""
    is_lost = (np.random.default_rng(0).random((len(packets), 2 * offered)) < loss).tolist()
    offering_ticks = round(_OFFERING_S / _PACKET_S)
    ends: list[_End] = []
    with ExitStack() as stack:
        port, pid = start(stack)
        process = psutil.Process(pid)
        for thread in process.threads():
            os.sched_setaffinity(thread.id, [max(os.sched_getaffinity(0))])
        proxy = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        proxy.connect(("127.0.0.1", port))
        selector = stack.enter_context(selectors.DefaultSelector())

        def listen_until(due: float) -> None:
            while True:
                for key, _ in selector.select(max(due - time.monotonic(), 0)):
                    key.data.came_at[int.from_bytes(key.data.socket.recv(2000)[2:4])] = time.monotonic()
                if time.monotonic() >= due:
                    return

        def offer(names: range) -> None:
            for name in names:
                if _connect(proxy, name, pair := (_End(stack, len(packets)), _End(stack, len(packets)))):
                    ends.extend(pair)
                    for end in pair:
                        selector.register(end.socket, selectors.EVENT_READ, end)

        offer(range(offered if is_burst else 0))
        started = time.monotonic()
        for tick, packet in enumerate(packets):
            if tick == offering_ticks:
                cpu_before_s, measured_from = sum(process.cpu_times()[:2]), time.monotonic()
            elif tick < offering_ticks and not is_burst:
                offer(range(tick * offered // offering_ticks, (tick + 1) * offered // offering_ticks))
            for index, end in enumerate(ends):
                due = started + (tick + index / len(ends)) * _PACKET_S
                if due > time.monotonic() or not index % _MOST_SENT_UNREAD:
                    listen_until(due)
                if not is_lost[tick][index]:
                    end.sent_at[tick] = time.monotonic()
                    end.socket.send(packet)
            listen_until(started + (tick + 1) * _PACKET_S)
        cpu_s, sending_s = sum(process.cpu_times()[:2]) - cpu_before_s, time.monotonic() - measured_from
        listen_until(time.monotonic() + 1)
    measured = slice(offering_ticks, -10)
    sent_at = np.array([end.sent_at[measured] for end in ends])
    came_at = np.array([ends[index ^ 1].came_at[measured] for index in range(len(ends))])
    was_sent = np.isfinite(sent_at)
    return {
        "admitted": len(ends) / 2,
        _CPU: 1e6 * cpu_s / sum(np.isfinite(end.sent_at[offering_ticks:]).sum() for end in ends),
        _MEDIAN: 1000 * float(np.nanmedian(came_at - sent_at)),
        _DELAY: 1000 * float(np.nanpercentile(came_at - sent_at, 99)),
        _CARRIED: 100 * float(np.isfinite(came_at[was_sent]).mean()),
        **({_FILLED: 100 * float(np.isfinite(came_at[~was_sent]).mean())} if loss else {}),
        "% of real time that the sender kept": 100 * _MEASURED_S / sending_s,
    }


def _packets(clips: list[Path]) -> list[bytes]:
    allow_many_files()
    speech = np.concatenate([corpus.load(clip, RATE) for clip in clips[:6]])[: (_OFFERING_S + _MEASURED_S) * RATE]
    return Packetizer(RATE, encoding="mulaw", first_sequence=0).push(speech)


def cost_beside_rtpengine(clips: list[Path]) -> Iterable[Target]:
    packets, table = _packets(clips), Table()
    for percent, most_ratio in ((0, 1.3), (2, 2)):
        ours, theirs = (_offer_calls(packets, _SOME, percent / 100, start) for start in (start_ours, start_rtpengine))
        for name, row in (("voxmend", ours), ("rtpengine", theirs)):
            table[f"{name}, {percent} % loss"] = {column: row[column] for column in (_CPU, _MEDIAN, _DELAY, _CARRIED)}
        ratio = ours[_CPU] / theirs[_CPU]
        yield Target(f"relay: CPU as a multiple of rtpengine's, at {percent} % loss", ratio, "≤", most_ratio)
        yield Target(f"relay: median ms for a real packet, at {percent} % loss", ours[_MEDIAN], "<", 1)
    print_table(f"The relay beside rtpengine: {_SOME} two-way calls", table)


def overload(clips: list[Path]) -> Iterable[Target]:
    packets = _packets(clips)
    table: Table = {f"{offered} calls offered": _offer_calls(packets, offered) for offered in (_FEW, _MANY)}
    table[f"{_BURST} offered at once"] = _offer_calls(packets, _BURST, is_burst=True)
    print_table("The relay on one core: two-way calls, 2 % loss", table, 1)
    few, many, burst = table.values()
    yield Target("relay: calls admitted on a core", many["admitted"], "≥", 300)
    yield Target("relay: calls admitted from a burst of offers", burst["admitted"], "≥", _BURST)
    yield Target("relay: calls offered for each admitted", _MANY / many["admitted"], "≥", 2)
    yield Target("relay, overloaded: ms of delay added", many[_DELAY] - few[_DELAY], "≤", 20)
    yield Target("relay, overloaded: % of its fills kept", 100 * many[_FILLED] / few[_FILLED], "≥", 90)
