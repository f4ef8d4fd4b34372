"""RTP packets (RFC 3550) and their payload types (RFC 3551)."""

import struct
from typing import NamedTuple

from voxmend.service.wire.errors import PacketError

PCMU, GSM, PCMA, G722, L16_MONO, COMFORT_NOISE, G729 = 0, 3, 8, 9, 11, 13, 18
SLIN_TYPES = (10, 11)  # L16 at 44.1 kHz by the RFC, but Asterisk sends mono at 8 kHz on either
SLIN16_TYPE = 118  # Asterisk's L16 at 16 kHz
DYNAMIC_TYPES = range(96, 128)
SPARE_TYPES = range(35, 64)  # unassigned, and used by WebRTC once the dynamic ones run out
OUR_TYPES = range(120, 124)  # the defaults of voxmend's own payloads
USUAL_CLOCK_RATE, NARROW_CLOCK_TYPES = 8000, (0, 3, 4, 5, 7, 8, 9, 12, 15, 18)
SEQUENCE_MODULUS = 1 << 16
TIMESTAMP_MODULUS = 1 << 32
MAX_PACKET_BYTES = 65_535
MAX_DATAGRAM_BYTES = 1199  # of those that we make

# The static types of the codecs that voxmend lacks.
STATIC_CODEC_NAMES = {
    4: "G.723.1",
    5: "DVI4",
    6: "DVI4",
    7: "LPC",
    10: "stereo L16",
    12: "QCELP",
    14: "MPEG audio",
    15: "G.728",
    16: "DVI4",
    17: "DVI4",
}

_HEADER = struct.Struct("!BBHII")
HEADER_BYTES = _HEADER.size
_VERSION_2, _PADDING, _EXTENSION, _CSRC_COUNT = 0x80, 0x20, 0x10, 0x0F
_MARKER = 0x80
_RTCP_TYPES = frozenset(range(192, 224))
_STUN_COOKIE = bytes.fromhex("2112a442")
_DTLS_TYPES = range(20, 64)


class RtpPacket(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    marker: bool = False


def is_dynamic(payload_type: int) -> bool:
    return payload_type in DYNAMIC_TYPES or payload_type in SPARE_TYPES


def is_rtcp(data: bytes) -> bool:
    """Whether the datagram is RTCP, which on a shared port is told apart by its second byte (RFC 5761)."""
    return len(data) >= 4 and data[1] in _RTCP_TYPES and data[0] & 0xC0 == _VERSION_2


def kind_of(data: bytes) -> str:
    """What a datagram on a media port is, by its first bytes (RFC 7983): "rtp", "rtcp", "stun", "dtls" or "other"."""
    if len(data) >= HEADER_BYTES and data[0] & 0xC0 == _VERSION_2 and data[1] not in _RTCP_TYPES:
        return "rtp"
    if is_rtcp(data):
        return "rtcp"
    if data[4:8] == _STUN_COOKIE:
        return "stun"
    return "dtls" if len(data) > HEADER_BYTES and data[0] in _DTLS_TYPES else "other"


def sender_of(data: bytes, kind: str) -> int:
    """The SSRC that sent an RTP or RTCP packet. `kind` is `kind_of(data)`."""
    return int.from_bytes(data[8:12] if kind == "rtp" else data[4:8])


def has_options(data: bytes) -> bool:
    """Whether an RTP packet has a CSRC list, a header extension or padding."""
    return data[0] != _VERSION_2


def parse(data: bytes) -> RtpPacket:
    """Read a packet, leaving out its CSRC list, header extension and padding."""
    if not HEADER_BYTES <= len(data) <= MAX_PACKET_BYTES:
        raise PacketError(_not_rtp(f"has {len(data)} bytes, where RTP has {_HEADER.size} to {MAX_PACKET_BYTES}"))
    flags, marked_type, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    payload = data[HEADER_BYTES:] if flags == _VERSION_2 else _payload_between_options(data, flags)
    # A named tuple's own constructor is written in Python, and would double the cost.
    return tuple.__new__(RtpPacket, (marked_type & 0x7F, sequence, timestamp, ssrc, payload, marked_type >= _MARKER))


def parse_leniently(data: bytes) -> RtpPacket:
    """Read any datagram whose kind is "rtp". If its options do not fit it, as in SRTP, they count as payload."""
    try:
        return parse(data)
    except PacketError:
        return parse(bytes([_VERSION_2]) + data[1:MAX_PACKET_BYTES])


def header(payload_type: int, sequence: int, timestamp: int, ssrc: int, marker: bool) -> bytes:
    marked_type = payload_type | _MARKER if marker else payload_type
    return _HEADER.pack(_VERSION_2, marked_type, sequence % SEQUENCE_MODULUS, timestamp % TIMESTAMP_MODULUS, ssrc)


def serialize(packet: RtpPacket) -> bytes:
    return header(packet.payload_type, packet.sequence, packet.timestamp, packet.ssrc, packet.marker) + packet.payload


def with_sequence(data: bytes, sequence: int) -> bytes:
    return data[:2] + (sequence % SEQUENCE_MODULUS).to_bytes(2) + data[4:]


def wrapped_difference(value: int, reference: int, modulus: int) -> int:
    """How far `value` is ahead of `reference`, the short way round a counter that wraps."""
    half = modulus >> 1
    return (value - reference + half) % modulus - half


def _payload_between_options(data: bytes, flags: int) -> bytes:
    if flags & 0xC0 != _VERSION_2:
        raise PacketError(_not_rtp("does not start with RTP version 2"))
    start, end = _HEADER.size + 4 * (flags & _CSRC_COUNT), len(data)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    if flags & _PADDING:
        end -= data[-1]
    if start > end or (flags & _PADDING and data[-1] == 0):
        raise PacketError(_not_rtp("has a CSRC list, header extension or padding that does not fit it"))
    return data[start:end]


def _not_rtp(fault: str) -> str:
    return f"the packet {fault}; send one whole RTP packet at a time, or use framing=raw for bare samples"
