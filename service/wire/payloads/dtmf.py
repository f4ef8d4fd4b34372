"""DTMF key presses: the telephone-event payload of RFC 4733."""

from typing import NamedTuple

from voxmend.service.wire import rtp

PAYLOAD_BYTES = 4
_DIGITS = "0123456789*#ABCD"
_END = 0x80


class KeyEvent(NamedTuple):
    digit: str
    has_ended: bool
    duration: int  # so far, in timestamp ticks


def is_key_press(packet: rtp.RtpPacket) -> bool:
    return packet.payload_type in rtp.DYNAMIC_TYPES and len(packet.payload) == PAYLOAD_BYTES


def parse(payload: bytes) -> KeyEvent | None:
    """The key, or None for padding and for the other events, such as fax tones."""
    if len(payload) != PAYLOAD_BYTES or payload[0] >= len(_DIGITS):
        return None
    return KeyEvent(_DIGITS[payload[0]], bool(payload[1] & _END), int.from_bytes(payload[2:]))
