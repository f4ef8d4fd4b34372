"""The envelope of the Encoder's payloads: a byte that says what follows, and a checksum.

See docs/reference/formats.md.
"""

from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

from voxmend.service.wire.errors import PacketError

VERSION = 1
PAYLOAD_TYPES = range(121, 124)
OVERHEAD_BYTES = 3

_FLAG = 0x10
_CRC_START = 0xFFFF


class Kind(IntEnum):
    """The interleaved payload uses the values below these, in the same four bits."""

    PREDICTIVE_NARROW = 12
    PREDICTIVE_WIDE = 13
    SWITCHED_BITS = 14
    SWITCHED_SYMBOLS = 15


class Envelope(NamedTuple):
    kind: int
    flag: bool  # the kind says what it means
    body: bytes


def serialize(envelope: Envelope) -> bytes:
    data = bytes([VERSION << 5 | _FLAG * envelope.flag | envelope.kind]) + envelope.body
    return data + crc_hqx(data, _CRC_START).to_bytes(2)


def is_ours(data: bytes) -> bool:
    """Whether the payload is an Encoder's. A CRC that is taken over its own message and itself is zero."""
    return len(data) > OVERHEAD_BYTES and data[0] & 0x0F >= min(Kind) and not crc_hqx(data, _CRC_START)


def parse(data: bytes) -> Envelope:
    if len(data) <= OVERHEAD_BYTES:
        raise PacketError("the payload is too short to hold coded speech")
    version = data[0] >> 5
    if version != VERSION:  # Another version may have another checksum, or none.
        raise PacketError(f"the payload has version {version}, and this voxmend reads version {VERSION}; upgrade it")
    if crc_hqx(data, _CRC_START):
        raise PacketError("the payload fails its checksum: it is cut short, corrupt, or not from voxmend's Encoder")
    return envelope_of(data)


def envelope_of(data: bytes) -> Envelope:
    """For a payload that `parse` has accepted. Checking soft symbols again would take a tenth of their decoding."""
    return tuple.__new__(Envelope, (data[0] & 0x0F, data[0] & _FLAG != 0, data[1:-2]))  # As quick as a plain tuple.
