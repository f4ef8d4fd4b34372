"""Turning telephone-event packets (RFC 4733) into one event for each key press.

All the packets of a press should carry the timestamp of its start. But some senders restamp them, and others give
several presses one timestamp. So the key, the marker bit, the end bit and the duration count too.
"""

from collections import deque

from voxmend.service.wire.payloads import dtmf
from voxmend.service.wire.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, RtpPacket, wrapped_difference

_PRESSES_REMEMBERED = 16
# A duration this near the field's limit goes on in a new segment, with a new timestamp.
_SEGMENT_END = 0xF000
# A restamped packet is at most this many ticks beyond the end of its press: 30 ms at 8 kHz.
_MOST_RESTAMPING = 240


class DtmfDetector:
    def __init__(self) -> None:
        self._seen: deque[tuple[int, str]] = deque(maxlen=_PRESSES_REMEMBERED)  # timestamps with their keys
        self._newest: tuple[RtpPacket, dtmf.KeyEvent] | None = None

    def push(self, packet: RtpPacket) -> str | None:
        """The key, if this packet is the first that came of a press."""
        if (event := dtmf.parse(packet.payload)) is None:
            return None
        if self._newest is None or self._newest[0].ssrc != packet.ssrc:
            self._seen.clear()
            is_new, self._newest = True, (packet, event)
        elif wrapped_difference(packet.sequence, self._newest[0].sequence, SEQUENCE_MODULUS) > 0:
            is_new, self._newest = _starts_press(packet, event, *self._newest), (packet, event)
        else:  # It is late or repeated, or the sender replays recorded presses with their own counters.
            is_new = (packet.timestamp, event.digit) not in self._seen and (
                event.digit != self._newest[1].digit or (packet.marker and self._newest[1].has_ended)
            )
            self._newest = (packet, event) if is_new else self._newest
        if (packet.timestamp, event.digit) not in self._seen:
            self._seen.append((packet.timestamp, event.digit))
        return event.digit if is_new else None


def _starts_press(packet: RtpPacket, event: dtmf.KeyEvent, last: RtpPacket, last_event: dtmf.KeyEvent) -> bool:
    if event.digit != last_event.digit:
        return True
    moved = abs(wrapped_difference(packet.timestamp, last.timestamp, TIMESTAMP_MODULUS))
    if not last_event.has_ended:
        has_restarted = event.duration < last_event.duration < _SEGMENT_END
        return bool(moved) and (
            has_restarted or (packet.marker and not last.marker) or _is_after(moved, event, last_event)
        )
    if not event.has_ended:
        return bool(moved) or packet.marker
    return (packet.marker and not last.marker) or _is_after(moved, event, last_event)


def _is_after(moved: int, event: dtmf.KeyEvent, last_event: dtmf.KeyEvent) -> bool:
    """Whether the timestamp has moved further than restamping the same press could take it."""
    return moved > max(event.duration, last_event.duration) + _MOST_RESTAMPING
