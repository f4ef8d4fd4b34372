"""The figures in RTCP's sender and receiver reports (RFC 3550, section 6.4), for a translator to change."""

import struct
from collections.abc import Callable
from typing import NamedTuple

_SENDER_REPORT, _RECEIVER_REPORT = 200, 201
_SENDER_INFO, _BLOCK = struct.Struct("!III"), struct.Struct("!IIII")
_BLOCK_BYTES, _MOST_LOST = 24, (1 << 23) - 1


class SenderInfo(NamedTuple):
    timestamp: int
    packets: int
    octets: int


class Reception(NamedTuple):
    fraction_lost: int  # in 256ths, since the report before
    lost: int
    highest_sequence: int
    jitter: int


def translate(
    data: bytes, of_sender: Callable[[int, SenderInfo], SenderInfo], of_source: Callable[[int, Reception], Reception]
) -> bytes:
    """The compound packet with each report passed through a function, which also gets the SSRC that it is about.

    One that is not whole reports from end to end, as SRTCP is not, comes back as it was.
    """
    changed, at = bytearray(data), 0
    while at < len(data):
        if at + 4 > len(data) or data[at] >> 6 != 2:
            return data
        kind, end = data[at + 1], at + 4 * (int.from_bytes(data[at + 2 : at + 4]) + 1)
        first_block = at + (28 if kind == _SENDER_REPORT else 8)
        blocks = range(first_block, first_block + _BLOCK_BYTES * (data[at] & 0x1F), _BLOCK_BYTES)
        if end > len(data) or (kind in (_SENDER_REPORT, _RECEIVER_REPORT) and blocks.stop > end):
            return data
        if kind == _SENDER_REPORT:
            info = of_sender(
                int.from_bytes(data[at + 4 : at + 8]), SenderInfo(*_SENDER_INFO.unpack_from(data, at + 16))
            )
            _SENDER_INFO.pack_into(changed, at + 16, *(field % 2**32 for field in info))
        for block in blocks if kind in (_SENDER_REPORT, _RECEIVER_REPORT) else ():
            ssrc, loss, sequence, jitter = _BLOCK.unpack_from(data, block)
            lost = int.from_bytes(data[block + 5 : block + 8], signed=True)
            new = of_source(ssrc, Reception(loss >> 24, lost, sequence, jitter))
            loss = min(new.fraction_lost, 255) << 24 | min(new.lost, _MOST_LOST) & 0xFFFFFF
            _BLOCK.pack_into(changed, block, ssrc, loss, new.highest_sequence % 2**32, new.jitter % 2**32)
        at = end
    return bytes(changed)
