"""Playing flows to real programs. They take real time, so they run side by side."""

import asyncio
import select
import socket
from contextlib import asynccontextmanager

from tests.signals import packetize, tone
from voxmend import open_rtp

# Many programs end a call after 30 s with no packets.
LONG_HOLD_S = 32

_PATIENCE_S = 20


class _Results(dict):
    """A flow's failure is raised in the tests that ask for its result, and in no other."""

    def __getitem__(self, name):
        if isinstance(result := super().__getitem__(name), BaseException):
            raise result
        return result


def side_by_side(flows):
    """Runs a dict of coroutines, and returns a dict of their results."""

    async def run():
        async with open_rtp(0):  # This loads the kernels, which may take long.
            pass
        limited = (asyncio.wait_for(flow, LONG_HOLD_S + 60) for flow in flows.values())
        return await asyncio.gather(*limited, return_exceptions=True)

    return _Results(zip(flows, asyncio.run(run()), strict=True))


@asynccontextmanager
async def listening(**settings):
    """Yields a call, and a list to which its frames are added."""

    async def listen():
        async for frame in call:
            heard.append(frame)

    heard = []
    async with open_rtp(0, **settings) as call:
        listener = asyncio.create_task(listen())
        yield call, heard
    await listener


async def until(condition):
    async with asyncio.timeout(_PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.02)


async def send_strays(stack, address):
    """Sends five packets, as an earlier call on that port might, and returns the socket that they came from."""
    stray = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    for packet in packetize(tone(1500), encoding="mulaw", ssrc=999)[:5]:
        stray.sendto(packet, address)
        await asyncio.sleep(0.02)
    return stray


def has_mail(udp_socket):
    return bool(select.select([udp_socket], [], [], 0)[0])
