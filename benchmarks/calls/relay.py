"""The relay: what it gains in a real call, and what it costs."""

import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks.calls import forwarder, lossy_call, network
from benchmarks.calls.phones import RATE, running
from benchmarks.calls.ports import free_port
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from voxmend import Packetizer
from voxmend.kernels.arrays import Samples
from voxmend.service.wire import bencode

_CALLS, _LOSS, _DELAY_MS = 4, 0.1, 60
_LOAD_S, _PACKET_S, _FEW, _MANY = 8, 0.02, 10, 100
_SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio {} RTP/AVP 0\r\n"


def real_calls(clips: list[Path]) -> Iterable[Target]:
    table: Table = {}
    for name, is_relayed in (("no relay", False), ("through Kamailio and the relay", True)):
        speeches = enumerate(corpus.load(clip, RATE) for clip in clips[:_CALLS])
        scores = [pesq_score(x, lossy_call.place(x, _LOSS, n, is_relayed=is_relayed), RATE) for n, x in speeches]
        table[name] = {"PESQ": float(np.mean(scores))}
    print_table("baresip to baresip: G.711, 10 % loss", table)
    direct, relayed = (row["PESQ"] for row in table.values())
    yield Target("relay: PESQ above the same call without it", relayed - direct, "≥", 0.4)


def _bound(stack: ExitStack) -> socket.socket:
    listener = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    listener.bind(("127.0.0.1", 0))
    return listener


def _load(speech: Samples, calls: int, is_ours: bool) -> dict[str, float]:
    """Calls in real time, spread evenly over each 20 ms."""
    streams = [Packetizer(RATE, encoding="mulaw", ssrc=call).push(speech[: _LOAD_S * RATE]) for call in range(calls)]
    packets = [packet for turn in zip(*streams, strict=True) for packet in turn]
    with ExitStack() as stack:
        far, port, callers = _bound(stack), free_port(), [_bound(stack) for _ in range(calls)]
        to = str(far.getsockname()[1])
        if is_ours:
            process = network.start_relay(stack, "--listen", str(port), "--to", to, "--delay-ms", str(_DELAY_MS))
        else:
            command = [sys.executable, forwarder.__file__, str(port), to]
            process = stack.enter_context(running(command, stdout=subprocess.PIPE))
            assert process.stdout
            process.stdout.readline()
        sent_at, came_at = dict[bytes, float](), dict[bytes, float]()
        cpu_s = -sum(psutil.Process(process.pid).cpu_times()[:2])
        started = time.monotonic()
        for index, packet in enumerate([*packets, b""]):
            due = started + index * _PACKET_S / calls + (0 if packet else 0.3)
            while select.select([far], [], [], max(due - time.monotonic(), 0))[0]:
                came_at[far.recv(2000)] = time.monotonic()
            if packet:
                sent_at[packet] = time.monotonic()
                callers[index % calls].sendto(packet, ("127.0.0.1", port))
        cpu_s += sum(psutil.Process(process.pid).cpu_times()[:2])
    delays_ms = [1000 * (came_at[packet] - sent) for packet, sent in sent_at.items() if packet in came_at]
    return {
        "µs for a packet": 1e6 * cpu_s / len(packets),
        "99th percentile of delay, ms": float(np.percentile(delays_ms, 99)),
        "packets changed, added or lost": len(sent_at.keys() ^ came_at.keys()),
    }


def cost(clips: list[Path]) -> Iterable[Target]:
    speech = np.concatenate([corpus.load(clip, RATE) for clip in clips[:4]])
    table = {
        f"{name}, {calls} calls": _load(speech, calls, name == "relay")
        for calls in (_FEW, _MANY)
        for name in ("relay", "asyncio forwarder")
    }
    print_table("The relay beside a bare forwarder: no loss, delay 60 ms", table, 1)
    (few, bare_few, many, bare_many), (cpu, delay, changed) = table.values(), next(iter(table.values()))
    ratio = max(few[cpu] / bare_few[cpu], many[cpu] / bare_many[cpu])
    yield Target("relay: CPU as a multiple of a bare forwarder's, at worst", ratio, "≤", 4)
    yield Target("relay: CPU for each packet at ten times the calls", many[cpu] / few[cpu], "≤", 1.2)
    yield Target("relay: ms of delay above delay_ms", max(few[delay], many[delay]) - _DELAY_MS, "≤", 10)
    yield Target("relay: packets changed, added or lost, with no loss", few[changed] + many[changed], "≤", 0)


def leaks(clips: list[Path]) -> Iterable[Target]:
    """Each call carries a few packets. The first thousand fill the cache of answers, which has a limit."""
    packets, table = Packetizer(RATE, encoding="mulaw").push(corpus.load(clips[0], RATE)[:1600]), Table()
    with ExitStack() as stack:
        proxy, phones, control = _bound(stack), (_bound(stack), _bound(stack)), ("127.0.0.1", free_port())
        relay = network.start_relay(stack, "--ng", str(control[1]))
        process = psutil.Process(relay.pid)
        assert relay.stdout
        for call in range(2000):
            for command, phone in (("offer", phones[0]), ("answer", phones[1]), ("delete", None)):
                sdp = {"sdp": _SDP.format(phone.getsockname()[1])} if phone else {}
                request = {"command": command, "call-id": str(call), "from-tag": "a", "to-tag": "b", **sdp}
                proxy.sendto(f"{call}{command} ".encode() + bencode.encode(request), control)
                port = proxy.recv(2000).partition(b"m=audio ")[2].partition(b" ")[0]
                for packet in packets if command == "answer" else ():
                    phones[0].sendto(packet, ("127.0.0.1", int(port)))
            relay.stdout.readline()
            if call + 1 in (1, 1000, 2000):
                time.sleep(0.5)
                held = {"open files": process.num_fds(), "threads": process.num_threads()}
                table[f"after {call + 1}"] = {**held, "MB": process.memory_info().rss / 1e6}
    print_table("What the relay holds after its calls have ended", table, 1)
    first, middle, last = table.values()
    left = sum(last[name] - first[name] for name in ("open files", "threads"))
    yield Target("relay: files and threads left by 2000 calls", left, "≤", 0)
    yield Target("relay: MB left by the second thousand calls", last["MB"] - middle["MB"], "≤", 1)
