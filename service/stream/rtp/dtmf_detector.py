"""Turning telephone-event packets (RFC 4733) into one event for each key press."""

from collections import deque

from voxmend.service.wire.payloads import dtmf
from voxmend.service.wire.rtp import RtpPacket

_PRESSES_REMEMBERED = 16


class DtmfDetector:
    def __init__(self) -> None:
        self._presses: deque[tuple[int, int]] = deque(maxlen=_PRESSES_REMEMBERED)

    def push(self, packet: RtpPacket) -> str | None:
        """The key, if this packet is the first of a press. All the packets of one carry the timestamp of its start."""
        press = packet.ssrc, packet.timestamp
        if not packet.payload or press in self._presses or not (digit := dtmf.parse_digit(packet.payload)):
            return None
        self._presses.append(press)
        return digit
