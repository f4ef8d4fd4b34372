"""The server under load, on loopback, beside a bare echo."""

import base64
import gc
import json
import resource
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.harness import corpus, servers
from benchmarks.harness.callers import PACKET_S, Call, Callers, flood, frame
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Channel, Encoder, Packetizer
from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm

_RATE, _LOSS, _STREAMS = 8000, 0.1, 100
_RUN_S, _REPEATS = 5, 3
_TURN_S, _TURNS = 2, 9
_CONCEAL = "/v1/conceal?sample_rate=8000"
_SOAK_S, _SOAK_CALL_S = 1800, 6
# The rows of the table.
_FEW, _MANY = "% of a core for each of 10 streams", "% of a core for each of 100 streams"
_APART, _SHARED = "the same, pinned apart from the clients", "the same, pinned to the clients' core"
_DELAY, _FLOODED = "99th percentile of delay, ms", "the same beside a flood"
_MEMORY, _START = "MB for each stream", "seconds to ready"


class _Cost(NamedTuple):
    cpu_share: float  # of a core, for each stream
    p99_ms: float
    memory_mb: float


def _talks(clips: list[Path], seconds: int = 8) -> list[Samples]:
    return [np.resize(corpus.load(clip, _RATE), seconds * _RATE) for clip in clips[:10]]


def _lossy(path: str, runs: Iterable[Sequence[bytes | str]], loss: float = _LOSS, spared: int = 1) -> list[Call]:
    calls = []
    for seed, messages in enumerate(runs):
        lost = corpus.independent_loss(loss, len(messages), seed)
        calls.append(Call(path, [None if lost[n] and n >= spared else frame(one) for n, one in enumerate(messages)]))
    return calls


def conceal_calls(clips: list[Path], seconds: int) -> list[Call]:
    return _lossy(_CONCEAL, (Packetizer(_RATE).push(talk) for talk in _talks(clips, seconds)))


def measure(server: servers.Server, calls: list[Call], count: int, seconds: float = _RUN_S) -> _Cost:
    with ExitStack() as stack:
        callers = Callers(server.port, calls, count, stack)
        gc.disable()  # A pause here would count as the server's.
        stack.callback(gc.enable)
        callers.run(1)
        callers.delays_s.clear()
        before_s, started = server.cpu_s(), time.monotonic()
        callers.run(seconds)
        share = (server.cpu_s() - before_s) / (time.monotonic() - started) / count
        return _Cost(share, 1000 * float(np.percentile(callers.delays_s or [0], 99)), server.memory_mb())


def _beside_flood(server: servers.Server, calls: list[Call], talk: Samples) -> _Cost:
    """The flood is bare samples for the formant tracker, which is the most work that a byte can ask for."""
    data = b"".join(frame(pcm.encode(piece, "mulaw")) for piece in talk.reshape(-1, 160))
    arguments = server.port, "/v1/formants?sample_rate=8000&encoding=mulaw", data, 30
    flooder = get_context("spawn").Process(target=flood, args=arguments)
    flooder.start()
    try:
        time.sleep(3)
        if not flooder.is_alive():
            raise RuntimeError("the flood did not start")
        return measure(server, calls, _STREAMS)
    finally:
        flooder.kill()


def _cpu_in_turns(calls: list[Call]) -> list[dict[str, float]]:
    """Ours and the echo's, in short turns. What waking a client costs depends on the host's load and the core."""
    clients, figures = psutil.Process(), [dict[str, float](), {}]
    cores = clients.cpu_affinity()
    placements = {_MANY: (cores, cores), _APART: (cores[:1], cores[-1:]), _SHARED: (cores[:1], cores[:1])}
    with servers.running(servers.VOXMEND) as ours, servers.running(servers.ECHO) as echo, ExitStack() as stack:
        stack.callback(clients.cpu_affinity, cores)
        for name, (client_cores, server_cores) in placements.items():
            clients.cpu_affinity(client_cores)
            for server in (ours, echo):
                server.process.cpu_affinity(server_cores)
            shares = [measure(server, calls, _STREAMS, _TURN_S).cpu_share for server in (ours, echo) * _TURNS]
            for index, own in enumerate(figures):
                own[name] = 100 * float(np.median(shares[index::2]))
    return figures


def _figures(command: tuple[str, ...], calls: list[Call], talk: Samples) -> dict[str, float]:
    with servers.running(command) as server:
        few, many = (measure(server, calls, count) for count in (_STREAMS // 10, _STREAMS))
        return {
            _FEW: 100 * few.cpu_share,
            _DELAY: many.p99_ms,
            **({_FLOODED: _beside_flood(server, calls, talk).p99_ms} if command == servers.VOXMEND else {}),
            _MEMORY: (many.memory_mb - few.memory_mb) / (_STREAMS - _STREAMS // 10),
            "MB at rest": few.memory_mb,
            _START: server.start_s,
        }


def against_echo(clips: list[Path]) -> Iterable[Target]:
    """Compare the server with the echo. The CPU for 100 streams is a median of turns, and the rest of fresh servers.

    Waking a client on another core costs both servers the same, and so narrows the ratio of their CPU. The target
    takes the worst of the three placements.
    """
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    talks = _talks(clips)
    calls = _lossy(_CONCEAL, (Packetizer(_RATE).push(talk) for talk in talks))
    # They take turns, so that a slow moment of the machine does not fall on one alone.
    runs = [_figures(command, calls, talks[0]) for command in (servers.VOXMEND, servers.ECHO) * _REPEATS]
    ours, echo = (
        cpu | {name: float(np.median([run[name] for run in own])) for name in own[0]}
        for cpu, own in zip(_cpu_in_turns(calls), (runs[::2], runs[1::2]), strict=True)
    )
    print_table(
        "The server beside a bare echo",
        {name: {"voxmend": ours[name], **({"echo": echo[name]} if name in echo else {})} for name in ours},
    )
    worst = max(ours[name] / echo[name] for name in (_MANY, _APART, _SHARED))
    yield Target("server: CPU for 100 streams, as a multiple of the echo's", worst, "≤", 1.75)
    yield Target("server: CPU for each stream at ten times the streams", ours[_MANY] / ours[_FEW], "≤", 1.2)
    yield Target("server: 99th percentile of delay, ms above the echo's", ours[_DELAY] - echo[_DELAY], "≤", 10)
    yield Target("server: the same beside a flood", ours[_FLOODED] - echo[_DELAY], "≤", 10)
    yield Target("server: MB for each stream", ours[_MEMORY], "≤", 1)
    yield Target("server: start to ready, as a multiple of the echo's", ours[_START] / echo[_START], "≤", 5)


def live_against_echo(clips: list[Path]) -> Iterable[Target]:
    """The CPU for a packet on the live clock, as a median of short turns. More streams could fill the core."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    packets, table = [Packetizer(_RATE).push(talk) for talk in _talks(clips)], Table()
    with servers.running(servers.VOXMEND) as ours, servers.running(servers.ECHO) as echo:
        for name, loss in (("no loss", 0), ("2 % loss", 0.02)):
            calls = _lossy(f"{_CONCEAL}&clock=live", packets, loss)
            shares = [measure(server, calls, _STREAMS, _TURN_S).cpu_share for server in (ours, echo) * _REPEATS]
            table[name] = {
                server: 1e6 * PACKET_S * float(np.median(shares[n::2])) for n, server in enumerate(("voxmend", "echo"))
            }
    print_table("Microseconds for a packet through the server, on the live clock", table, 0)
    ratio = max(row["voxmend"] / row["echo"] for row in table.values())
    yield Target("server: CPU for a packet on the live clock, as a multiple of the echo's", ratio, "≤", 1.7)


def _carrier_messages(talk: Samples) -> list[str]:
    payloads = (base64.b64encode(pcm.encode(piece, "mulaw")).decode() for piece in talk.reshape(-1, 160))
    media = (
        {"track": "inbound", "chunk": str(n + 1), "timestamp": str(20 * n), "payload": one}
        for n, one in enumerate(payloads)
    )
    return ['{"event": "start"}', *(json.dumps({"event": "media", "media": one}) for one in media)]


def streams_for_each_core(clips: list[Path]) -> Iterable[Target]:
    talks, channel = _talks(clips), Channel(snr_db=0)
    packets = [Packetizer(_RATE).push(talk) for talk in talks]
    coded = [Encoder(_RATE, expected_loss=0.2).push(talk) for talk in talks]
    soft = [[channel.push(one, 0)[0][1] for one in Encoder(_RATE, codec="switched-dpcm").push(talk)] for talk in talks]
    bare = [[pcm.encode(piece) for piece in talk.reshape(-1, 160)] for talk in talks]
    cases: dict[tuple[str, str], tuple[list[Call], int]] = {}
    for clock, column in (("packets", "packet clock, or none"), ("live", "live clock")):
        query = f"?sample_rate=8000&clock={clock}"
        cases["/v1/conceal", column] = _lossy(f"/v1/conceal{query}", packets), 100
        cases["/v1/decode, predictive", column] = _lossy(f"/v1/decode{query}", coded), 50
        cases["/v1/decode, soft switched-dpcm", column] = _lossy(f"/v1/decode{query}", soft), 50
        cases["/v1/formants, RTP", column] = _lossy(f"/v1/formants{query}&framing=rtp", packets), 30
    for route in ("formants", "simulate"):
        cases[f"/v1/{route}", "packet clock, or none"] = _lossy(f"/v1/{route}?sample_rate=8000", bare, 0), 40
    for route in ("twilio", "telnyx"):
        cases[f"/v1/{route}", "packet clock, or none"] = (
            _lossy(f"/v1/{route}", map(_carrier_messages, talks), spared=2),
            40,
        )
    table: Table = {}
    with servers.running(servers.ECHO) as agent:
        upstreams = [f"--{route}-upstream=ws://127.0.0.1:{agent.port}/agent" for route in ("twilio", "telnyx")]
        with servers.running(servers.VOXMEND, *upstreams) as server:
            for (name, column), (calls, count) in cases.items():
                table.setdefault(name, {})[column] = 1 / measure(server, calls, count, 3).cpu_share
    print_table("Streams that would fill one core: 8 kHz, 10 % loss", table, 0)
    return ()


def soak(clips: list[Path]) -> Iterable[Target]:
    """Every few seconds, all the clients vanish and others come."""
    talks = _talks(clips)
    packets = [Packetizer(_RATE).push(talk) for talk in talks]
    calls = [
        *_lossy(_CONCEAL, packets[:3]),
        *_lossy(f"{_CONCEAL}&clock=live", packets[3:6]),
        *_lossy("/v1/formants?sample_rate=8000&framing=rtp", packets[6:7]),
        *_lossy("/v1/decode?sample_rate=8000", [Encoder(_RATE).push(talks[-1])]),
    ]
    with servers.running(servers.VOXMEND) as server:
        sizes = [measure(server, calls, 16, _SOAK_CALL_S - 1).memory_mb for _ in range(_SOAK_S // _SOAK_CALL_S)]
    means = [float(np.mean(part)) for part in np.array_split(sizes, 6)]
    print_table(
        "Megabytes through a soak of 30 minutes and 4800 calls",
        {"server": {f"to {5 * n} min": mb for n, mb in enumerate(means, 1)}},
        1,
    )
    yield Target("server: memory at the end of the soak, over that at its start", means[-1] / means[0], "≤", 1.01)
