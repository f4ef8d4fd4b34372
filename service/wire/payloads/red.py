"""Redundant audio (RED, RFC 2198): a payload that carries copies of earlier payloads before its own."""

from collections.abc import Sequence
from typing import NamedTuple

from voxmend.service.wire.errors import PacketError

MOST_BLOCK_BYTES = (1 << 10) - 1

_FOLLOWS, _HEADER_BYTES = 0x80, 4
_OFFSET_MASK = (1 << 14) - 1
_MOST_BLOCKS = 32


class Block(NamedTuple):
    payload_type: int
    offset: int  # timestamp ticks before the packet's own
    payload: bytes


def parse(data: bytes) -> list[Block]:
    """The blocks as they were sent. The last is the packet's own audio."""
    at, headers = 0, list[int]()
    while at + _HEADER_BYTES < len(data) and data[at] & _FOLLOWS and len(headers) < _MOST_BLOCKS:
        headers.append(int.from_bytes(data[at : at + _HEADER_BYTES]))
        at += _HEADER_BYTES
    if at >= len(data) or data[at] & _FOLLOWS or at + sum(h & MOST_BLOCK_BYTES for h in headers) >= len(data):
        raise PacketError("the payload's RED headers do not fit it")
    own_type, at, blocks = data[at], at + 1, []
    for header in headers:
        end = at + (header & MOST_BLOCK_BYTES)
        blocks.append(Block(header >> 24 & 0x7F, header >> 10 & _OFFSET_MASK, data[at:end]))
        at = end
    return [*blocks, Block(own_type, 0, data[at:])]


def serialize(blocks: Sequence[Block]) -> bytes:
    *copies, own = blocks
    headers = [(_FOLLOWS | one.payload_type) << 24 | one.offset << 10 | len(one.payload) for one in copies]
    header_bytes = b"".join(header.to_bytes(_HEADER_BYTES) for header in headers) + bytes([own.payload_type])
    return header_bytes + b"".join(block.payload for block in blocks)
