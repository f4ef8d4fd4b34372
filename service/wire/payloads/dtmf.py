"""DTMF key presses: the telephone-event payload of RFC 4733."""

from voxmend.service.wire import rtp

PAYLOAD_BYTES = 4
_DIGITS = "0123456789*#ABCD"


def is_key_press(packet: rtp.RtpPacket) -> bool:
    return packet.payload_type in rtp.DYNAMIC_TYPES and len(packet.payload) == PAYLOAD_BYTES


def parse_digit(payload: bytes) -> str | None:
    """The key, or None for the other events, such as fax tones."""
    event = payload[0]
    return _DIGITS[event] if event < len(_DIGITS) else None
