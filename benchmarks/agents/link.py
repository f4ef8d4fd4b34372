"""A bad network in front of an aiortc peer. It works below SRTP, whose replay check would refuse a resent packet."""

import asyncio
import random
import time
from bisect import bisect
from itertools import accumulate
from typing import Any, NamedTuple

from voxmend.service.wire import rtp

_OUTAGE_EVERY_S = 2.0
# Uneven outages end 0.6 to 2.8 s apart, so that no receiver can keep step with them. There are enough for an hour.
_UNEVEN_ENDS_S = list(accumulate(0.6 + 2.2 * draw() for draw in [random.Random(0).random] * 2200))


class Link(NamedTuple):
    loss: float = 0.0  # of incoming packets, at random
    outage_s: float = 0.0  # in both directions, at the end of every two seconds
    round_trip_s: float = 0.0
    is_uneven: bool = False  # the outages come at uneven times instead

    def is_down(self, elapsed_s: float) -> bool:
        if self.is_uneven:
            return elapsed_s >= _UNEVEN_ENDS_S[bisect(_UNEVEN_ENDS_S, elapsed_s)] - self.outage_s
        return elapsed_s % _OUTAGE_EVERY_S >= _OUTAGE_EVERY_S - self.outage_s


class LinkInUse:
    """Only requests are delayed, by a whole round trip, so what is heard is as early as it would be on loopback."""

    def __init__(self, link: Link, ice: Any, seed: int) -> None:
        self._link = link
        self._draw = random.Random(seed).random
        self._stock_recv = ice._recv
        self._stock_send = ice._send
        self._sending: set[asyncio.Task[None]] = set()
        self.first_arrival: float | None = None
        ice._recv = self._recv
        ice._send = self._send

    def is_down(self, now: float) -> bool:
        return self._link.is_down(now - (self.first_arrival or now))

    async def _recv(self) -> bytes:
        while True:
            data: bytes = await self._stock_recv()
            if not _is_media(data):
                return data
            now = time.monotonic()
            is_audio = not rtp.is_rtcp(data)
            if is_audio and self.first_arrival is None:
                self.first_arrival = now
            if not self.is_down(now) and not (is_audio and self._draw() < self._link.loss):
                return data

    async def _send(self, data: bytes) -> None:
        if not _is_media(data):
            await self._stock_send(data)
        elif not self.is_down(time.monotonic()):
            task = asyncio.create_task(self._send_later(data))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)

    async def _send_later(self, data: bytes) -> None:
        await asyncio.sleep(self._link.round_trip_s)
        try:
            await self._stock_send(data)
        except ConnectionError:
            return  # The call has ended.


def _is_media(data: bytes) -> bool:
    """Whether a datagram is SRTP or SRTCP, and not DTLS (RFC 7983)."""
    return data[0] >> 6 == 2
