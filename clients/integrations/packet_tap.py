"""The one use of a private attribute of aiortc: taking a receiver's packets before its own jitter buffer does."""

from collections.abc import Callable
from typing import Any

from aiortc import RTCRtpReceiver
from aiortc.jitterbuffer import JitterBuffer
from aiortc.rtp import RtpPacket as AiortcPacket

from voxmend.service.wire.rtp import RtpPacket

ATTRIBUTE = "_RTCRtpReceiver__jitter_buffer"


class PacketTap:
    """Stands in for aiortc's jitter buffer, which still gets each packet that `take` declines."""

    def __init__(self, stock: Any, take: Callable[[RtpPacket], bool]) -> None:
        self._stock, self._take = stock, take
        self.last_released: int | None = None  # the timestamp of the latest frame that aiortc's buffer gave out
        # "No frame" is None in some versions and an empty list in others, so ask a buffer that has none.
        probe = AiortcPacket()
        probe._data = b""
        self._no_frame = JitterBuffer(capacity=16, prefetch=4).add(probe)

    def add(self, packet: AiortcPacket, *arguments: Any, **options: Any) -> Any:
        header = packet.payload_type, packet.sequence_number, packet.timestamp, packet.ssrc
        if self._take(RtpPacket(*header, packet.payload, bool(packet.marker))):
            return self._no_frame
        result = self._stock.add(packet, *arguments, **options)
        if frames := result[1]:
            self.last_released = (frames[-1] if isinstance(frames, list) else frames).timestamp
        return result


def install(receiver: RTCRtpReceiver, take: Callable[[RtpPacket], bool]) -> PacketTap | None:
    """The tap, or None if this aiortc has no such place for one."""
    if not isinstance(stock := getattr(receiver, ATTRIBUTE, None), JitterBuffer):
        return None
    try:
        tap = PacketTap(stock, take)
    except (TypeError, AttributeError):
        return None
    setattr(receiver, ATTRIBUTE, tap)
    return tap
