import asyncio
import time

import pytest

from voxmend.service.media.ports import Ports
from voxmend.service.wire import rtp


class Caller:
    """A phone's two sockets, driven from the test's event loop."""

    def __init__(self, sockets):
        self.rtp, self.rtcp = sockets
        self.address = self.rtp.getsockname()

    async def send(self, packets, address, period_s=0.02):
        started = time.monotonic()
        for index, packet in enumerate(packets):
            await asyncio.sleep(started + index * period_s - time.monotonic())
            if packet:
                self.rtp.sendto(packet, address)

    def say_bye(self, address, ssrc=7):
        bye = b"\x80\xc9\0\1%b\x81\xcb\0\1%b" % (ssrc.to_bytes(4), ssrc.to_bytes(4))
        self.rtcp.sendto(bye, (address[0], address[1] + 1))

    async def listen(self, quiet_s=0.3):
        """The packets that come, with their times, until there is a pause."""
        arrivals = []
        try:
            while True:
                receiving = asyncio.get_running_loop().sock_recv(self.rtp, 2000)
                data = await asyncio.wait_for(receiving, quiet_s if arrivals else 5)
                arrivals.append((time.monotonic(), rtp.parse(data)))
        except TimeoutError:
            return arrivals


@pytest.fixture
def new_caller():
    opened = []

    def new(host="127.0.0.1"):
        opened.extend(Ports(host, None).open_pair())
        for one in opened:
            one.setblocking(False)
        return Caller(opened[-2:])

    yield new
    for one in opened:
        one.close()


@pytest.fixture
def caller(new_caller):
    return new_caller()
