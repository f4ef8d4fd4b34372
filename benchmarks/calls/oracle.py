"""The same call flows, played to Debian's rtpengine and to the relay."""

import asyncio
import shutil
import socket
import subprocess
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.calls import network
from benchmarks.calls.flows import NAMED, Flow, random_flow
from benchmarks.calls.phones import running
from benchmarks.calls.ports import free_port
from benchmarks.calls.stage import Stage
from benchmarks.harness.report import Table, Target, print_table

RTPENGINE = shutil.which("rtpengine") or shutil.which("rtpengine", path="/usr/sbin")
CARRIED = 0.95

_FLOWS_AT_ONCE = 24
_START_SPACING_S = 0.05
_RANDOM_FLOWS = 1000
_PINGS = 100


class Started(NamedTuple):
    control_port: int
    pid: int


def start_rtpengine(stack: ExitStack) -> Started:
    """It runs without its kernel module."""
    if RTPENGINE is None:
        raise OSError("rtpengine is not installed; on Debian run: apt-get install rtpengine-daemon")
    port = free_port()
    flags = f"-f -E -L 0 --config-file=none -t -1 -i 127.0.0.1 -n 127.0.0.1:{port} -m 10000 -M 19999"
    process = stack.enter_context(running([RTPENGINE, *flags.split()], stderr=subprocess.DEVNULL))
    with socket.socket(type=socket.SOCK_DGRAM) as proxy:
        proxy.settimeout(0.1)
        for _ in range(_PINGS):
            proxy.sendto(b"1 d7:command4:pinge", ("127.0.0.1", port))
            try:
                proxy.recv(100)
            except TimeoutError:
                continue
            return Started(port, process.pid)
    raise OSError("rtpengine did not start")


def start_ours(stack: ExitStack) -> Started:
    relay = network.start_relay(stack, "--ng", str(port := free_port()), "--ports", "20000-29999")
    assert relay.stdout
    threading.Thread(target=relay.stdout.read, daemon=True).start()
    return Started(port, relay.pid)


def play(flows: Sequence[Flow], control_port: int) -> list[list[float]]:
    """For each flow, the share of the packets that arrived in each direction, at each of its stages."""

    async def play_one(index: int, flow: Flow, turns: asyncio.Semaphore) -> list[float]:
        await asyncio.sleep(min(index, _FLOWS_AT_ONCE) * _START_SPACING_S)
        async with turns:
            with ExitStack() as stack:
                await flow(stage := Stage(stack, control_port))
                for call_id in list(stage.call_ids):
                    await stage.ask("delete", call_id=call_id, delete_delay=0)
        return stage.shares

    async def play_all() -> list[list[float]]:
        turns = asyncio.Semaphore(_FLOWS_AT_ONCE)
        return await asyncio.gather(*(play_one(index, flow, turns) for index, flow in enumerate(flows)))

    return asyncio.run(play_all())


def play_to_both(flows: Sequence[Flow]) -> list[list[list[float]]]:
    """Ours, and then rtpengine's."""
    results = []
    for start in (start_ours, start_rtpengine):
        with ExitStack() as stack:
            results.append(play(flows, start(stack).control_port))
    return results


def random_flows(seeds: Iterable[int]) -> list[Flow]:
    return [partial(random_flow, seed=seed) for seed in seeds]


def is_worse(shares: list[float], other_shares: list[float]) -> bool:
    """Whether at any stage the other relay carried a direction's audio, and this one did not."""
    return any(own < CARRIED <= other for own, other in zip(shares, other_shares, strict=True))


def beside_rtpengine(_: list[Path]) -> Iterable[Target]:
    ours, theirs = play_to_both([*NAMED.values(), *random_flows(range(_RANDOM_FLOWS))])
    named: Table = {
        name: {"voxmend": 100 * min(own), "rtpengine": 100 * min(other)}
        for name, own, other in zip(NAMED, ours, theirs, strict=False)
    }
    print_table("Call flows: % of packets carried, in the worse direction", named, decimals=0)
    pairs = list(zip(ours, theirs, strict=True))[len(NAMED) :]
    table: Table = {
        name: {
            "lost audio": sum(min(pair[side]) < CARRIED for pair in pairs),
            "lost audio that the other carried": sum(is_worse(pair[side], pair[1 - side]) for pair in pairs),
        }
        for side, name in enumerate(("voxmend", "rtpengine"))
    }
    print_table(f"Of {_RANDOM_FLOWS} random call flows", table, decimals=0)
    yield Target("relay: % carried in the worst flow", min(row["voxmend"] for row in named.values()), "≥", 95)
    worse = table["voxmend"]["lost audio that the other carried"]
    yield Target("relay: random flows that only rtpengine carries", worse, "≤", 0)
