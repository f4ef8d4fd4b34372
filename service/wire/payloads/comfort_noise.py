"""Comfort noise (RFC 3389): a level, and then any coefficients of its spectrum."""

from voxmend.service.wire import rtp
from voxmend.service.wire.payloads import dtmf

# The RFC sets no limit. WebRTC sends up to 12 coefficients, and FFmpeg 10.
MOST_BYTES = 17
_QUIETEST_LEVEL = 127
QUIETEST = bytes([_QUIETEST_LEVEL])


def may_be_comfort_noise(packet: rtp.RtpPacket) -> bool:
    """Whether a packet of a type that nobody has named is comfort noise. Above 8 kHz, that takes a dynamic type."""
    size = len(packet.payload)
    is_dynamic = rtp.is_dynamic(packet.payload_type)
    return is_dynamic and 0 < size <= MOST_BYTES and size != dtmf.PAYLOAD_BYTES and packet.payload[0] <= _QUIETEST_LEVEL


def power_of(payload: bytes) -> float | None:
    """The mean square that a payload states, where full scale is 1, or None if it is empty."""
    return 10 ** (-(payload[0] & _QUIETEST_LEVEL) / 10) if payload else None
