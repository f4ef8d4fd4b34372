"""A late synthesiser in real time, and the count of the breaks in what a framework makes of it."""

import asyncio
import time

from benchmarks.pacing.judge import judge
from tests.signals import speech
from voxmend.service.stream.simulation.late_source import arrivals
from voxmend.service.wire import pcm

RATE = 24_000
REPLY = speech(RATE, 4)
ATTEMPTS = 3


async def pieces(source, reply=REPLY, seed=0):
    """The reply's bytes, each piece at its time."""
    started = time.monotonic()
    for time_s, start, end in arrivals(source, len(reply), RATE, seed):
        await asyncio.sleep(started + time_s - time.monotonic())
        yield pcm.encode(reply[start:end])


def breaks_in(heard, reply=REPLY):
    return len(judge(reply, heard, RATE).breaks_s)


def assert_far_fewer_breaks(hear):
    """`hear(is_paced)` returns what a listener hears. A stall of this machine breaks both, so it gets more tries."""

    async def both():
        return await asyncio.gather(hear(False), hear(True))

    counts = []
    for _ in range(ATTEMPTS):
        stock, paced = map(breaks_in, asyncio.run(both()))
        counts.append({"stock": stock, "paced": paced})
        if stock >= 3 and paced <= stock // 3:
            print("Breaks:", counts)
            return
    raise AssertionError(counts)
