"""All use of aiortc's private names: taking a receiver's packets before its jitter buffer does, and sending NACKs."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable
from typing import Any

from aiortc import RTCRtpReceiver
from aiortc.jitterbuffer import JitterBuffer
from aiortc.rtp import RtpPacket as AiortcPacket

from voxmend.service.media.loading import LOG
from voxmend.service.wire.rtcp import Nack
from voxmend.service.wire.rtp import RtpPacket

ATTRIBUTE = "_RTCRtpReceiver__jitter_buffer"
NACK_METHOD = "_send_rtcp_nack"


class Unreachable(Exception):
    """This aiortc lacks the private names through which its packets are taken."""


class PacketTap:
    """Stands in for a receiver's jitter buffer, which still gets each packet that `take` declines."""

    def __init__(self, receiver: RTCRtpReceiver, take: Callable[[RtpPacket], bool]) -> None:
        self._take = take
        self.last_released: int | None = None  # the timestamp of the latest frame that aiortc's buffer gave out
        try:
            self._stock = getattr(receiver, ATTRIBUTE)
            # "No frame" is None in some versions and an empty list in others, so ask a buffer that has none.
            probe = AiortcPacket()
            probe._data = b""
            self._no_frame = JitterBuffer(capacity=16, prefetch=4).add(probe)
        except (TypeError, AttributeError):
            raise Unreachable from None
        setattr(receiver, ATTRIBUTE, self)

    def add(self, packet: AiortcPacket, *arguments: Any, **options: Any) -> Any:
        header = packet.payload_type, packet.sequence_number, packet.timestamp, packet.ssrc
        if self._take(RtpPacket(*header, packet.payload, bool(packet.marker))):
            return self._no_frame
        result = self._stock.add(packet, *arguments, **options)
        if frames := result[1]:
            self.last_released = (frames[-1] if isinstance(frames, list) else frames).timestamp
        return result


class NackSender:
    """Sends requests through the receiver's own RTCP, which encrypts them."""

    def __init__(self, send: Callable[[int, list[int]], Awaitable[None]]) -> None:
        self._send = send
        self._tasks: set[asyncio.Task[None]] = set()  # The event loop does not keep them alive.
        self._has_failed = False

    def send(self, nack: Nack) -> None:
        if not self._has_failed:
            task = asyncio.create_task(self._send_or_give_up(nack), name="voxmend-nack")
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _send_or_give_up(self, nack: Nack) -> None:
        try:
            # Some versions cannot pack numbers that wrap, unless they are sorted.
            await self._send(nack.media_ssrc, sorted(nack.sequences))
        except Exception:
            LOG.exception("voxmend could not ask for a lost packet. Gaps are still filled.")
            self._has_failed = True


def nack_sender(receiver: RTCRtpReceiver) -> NackSender | None:
    """The sender, or None if this aiortc has no such method."""
    send = getattr(receiver, NACK_METHOD, None)
    return NackSender(send) if inspect.iscoroutinefunction(send) else None
