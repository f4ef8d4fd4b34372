"""A stand-in for a phone."""

import asyncio
import time
from contextlib import suppress

import numpy as np

from voxmend import Concealer
from voxmend.service.wire import rtp


def is_silence(packet, decoders):
    if packet.payload_type not in (9, 107):
        return len(set(packet.payload)) <= 1
    if packet.payload_type not in decoders:
        decoders[packet.payload_type] = Concealer(16_000, delay_ms=0, payload_type=107, encoding="opus")
    return np.abs(decoders[packet.payload_type].push(packet)).max(initial=0) < 3e-4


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
        """The packets that come, with their times, from the first sound to the last before a pause."""
        arrivals, sounding, decoders = [], 0, {}
        with suppress(TimeoutError):
            async with asyncio.timeout(10) as timeout:
                while True:
                    packet = rtp.parse(await asyncio.get_running_loop().sock_recv(self.rtp, 2000))
                    if not is_silence(packet, decoders):
                        timeout.reschedule(asyncio.get_running_loop().time() + quiet_s)
                        sounding = len(arrivals) + 1
                    if sounding:
                        arrivals.append((time.monotonic(), packet))
        return arrivals[:sounding]

    def waiting(self):
        """All the RTP that has come and has not been read."""
        packets = []
        with suppress(BlockingIOError):
            while True:
                packets.append(self.rtp.recv(2000))
        return packets
