"""`open_rtp` in real time: what it hears from GStreamer over a bad network, and how many calls one core carries."""

import asyncio
import multiprocessing
import os
import selectors
import socket
import time
from collections.abc import Iterable
from contextlib import AsyncExitStack, ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from benchmarks.phone.senders import gstreamer_command
from voxmend import Packetizer, RtpCall, open_rtp
from voxmend.kernels.arrays import Samples
from voxmend.service.media.phone.load import CoreIsFull
from voxmend.service.wire import rtp

_RATE = 8000
_LOSS = 0.1
_JITTER_S = 0.01
_CALLS_AT_ONCE = 6
_PACKET_S = 0.02
_LOAD_S = 10
_LOAD_LOSS = 0.02
_LOADS, _OVERLOAD = (25, 50, 75, 100, 125, 150, 200), 400
_LATENESS = "99th percentile of lateness, ms"


class _BadNetwork(asyncio.DatagramProtocol):
    """Its jitter is exponential."""

    def __init__(self, target: tuple[str, int], seed: int) -> None:
        self._target = target
        self._rng = np.random.default_rng(seed)

    def connection_made(self, transport: asyncio.DatagramTransport) -> None:  # type: ignore[override]
        self._transport = transport

    def datagram_received(self, data: bytes, addr: object) -> None:
        if self._rng.random() >= _LOSS:
            delay_s = self._rng.exponential(_JITTER_S)
            asyncio.get_running_loop().call_later(delay_s, self._transport.sendto, data, self._target)


async def _call(clip: Path, clock: str, turns: asyncio.Semaphore) -> tuple[Samples, Samples]:
    speech = corpus.load(clip, _RATE)
    async with turns, open_rtp(0, sample_rate=_RATE, idle_s=0.5, clock=clock) as call:
        network, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: _BadNetwork(call.address, corpus.seed(clip, 0)), ("127.0.0.1", 0)
        )
        with TemporaryDirectory() as folder:
            soundfile.write(path := Path(folder, "speech.wav"), speech, _RATE)
            command = gstreamer_command(path, network.get_extra_info("sockname")[1])
            sender = await asyncio.create_subprocess_exec(*command)
            heard = np.concatenate([frame async for frame in call])
            await sender.wait()
        network.close()
    return speech, heard


def from_gstreamer(clips: list[Path]) -> Iterable[Target]:
    async def place_calls(clock: str) -> list[tuple[Samples, Samples]]:
        turns = asyncio.Semaphore(_CALLS_AT_ONCE)
        return await asyncio.gather(*(_call(clip, clock, turns) for clip in clips))

    table = {
        f"{clock} clock": {"PESQ": float(np.mean([pesq_score(*one, _RATE) for one in asyncio.run(place_calls(clock))]))}
        for clock in ("live", "eager")
    }
    print_table("GStreamer to open_rtp: G.711, 10 % loss, 10 ms of jitter", table)
    yield Target("GStreamer to open_rtp: PESQ", table["live clock"]["PESQ"], "≥", 3.8)


def _agents(count: int, reply: Samples, pipe: Connection) -> None:
    """Each hears at 16 kHz, and speaks from 16 kHz all the while."""

    async def converse(call: RtpCall) -> None:
        call.say(reply)
        async for _ in call:
            pass

    async def serve() -> None:
        async with AsyncExitStack() as stack:
            calls = []
            for _ in range(count):
                with suppress(CoreIsFull):
                    calls.append(await stack.enter_async_context(open_rtp(0, idle_s=0.3)))
            pipe.send([call.address for call in calls])
            cpu_s = time.process_time()
            await asyncio.gather(*map(converse, calls))
            pipe.send(time.process_time() - cpu_s)

    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    asyncio.run(serve())


def _load(count: int, speech: Samples, reply: Samples) -> dict[str, float]:
    """A reply's packet is late by how far it is behind the even pace of that call's earliest."""
    packets = Packetizer(_RATE, encoding="mulaw").push(speech[: _LOAD_S * _RATE])
    ours, theirs = multiprocessing.Pipe()
    agents = multiprocessing.get_context("spawn").Process(target=_agents, args=(count, reply, theirs))
    agents.start()
    addresses = ours.recv()
    count = len(addresses)
    is_lost = np.random.default_rng(0).random((len(packets), count)) < _LOAD_LOSS
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        phones = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        arrivals: list[list[float]] = [[] for _ in phones]
        for phone, address, times in zip(phones, addresses, arrivals, strict=True):
            phone.connect(address)
            selector.register(phone, selectors.EVENT_READ, (phone, times))
        started = time.monotonic()
        for turn in range(len(packets) * count):
            while (left_s := started + turn * _PACKET_S / count - time.monotonic()) > 0:
                for key, _ in selector.select(left_s):
                    # RTCP goes to the port after a phone's, which may be another phone's.
                    if rtp.kind_of(key.data[0].recv(2000)) == "rtp":
                        key.data[1].append(time.monotonic())
            if not is_lost.flat[turn]:
                phones[turn % count].send(packets[turn // count])
        cpu_s = ours.recv()
    agents.join()
    offsets = [np.array(times) - _PACKET_S * np.arange(len(times)) for times in arrivals]
    lateness_ms = 1000 * np.concatenate([one - one.min() for one in offsets])
    return {
        "admitted": count,
        "CPU, % of a core": 100 * cpu_s / _LOAD_S,
        _LATENESS: float(np.percentile(lateness_ms, 99)),
    }


def calls_on_a_core(clips: list[Path]) -> Iterable[Target]:
    speech, reply = (np.concatenate([corpus.load(clip, rate) for clip in clips[:4]]) for rate in (_RATE, 2 * _RATE))
    table = Table()
    carried = 0
    for count in _LOADS:
        row = table[f"{count} calls offered"] = _load(count, speech, reply)
        if row[_LATENESS] > 5:
            break
        carried = int(row["admitted"])
        if carried < count:
            break
    overload = table[f"{_OVERLOAD} calls offered"] = _load(_OVERLOAD, speech, reply)
    print_table("Two-way G.711 calls on one core, with open_rtp", table, 1)
    yield Target("open_rtp: calls on a core, with replies within 5 ms", carried, "≥", 200)
    yield Target("open_rtp: ms of lateness when too many calls are offered", overload[_LATENESS], "≤", 5)
