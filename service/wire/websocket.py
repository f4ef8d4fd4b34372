"""The usual websocket frames (RFC 6455). A general parser would cost more than repairing the packet inside."""

import struct

from websockets.frames import apply_mask  # type: ignore[attr-defined]

_WHOLE_TEXT, _WHOLE_BINARY = 0x81, 0x82
_MASKED, _MASK_BYTES = 0x80, 4
# In place of a length, these say that it follows in 16 or in 64 bits.
_MEDIUM, _LONG = 126, 127


def serialize(message: bytes | str) -> bytes:
    """A whole message, as a server sends it."""
    kind, data = (_WHOLE_TEXT, message.encode()) if isinstance(message, str) else (_WHOLE_BINARY, message)
    if len(data) < _MEDIUM:
        return struct.pack("!BB", kind, len(data)) + data
    if len(data) < 1 << 16:
        return struct.pack("!BBH", kind, _MEDIUM, len(data)) + data
    return struct.pack("!BBQ", kind, _LONG, len(data)) + data


def lone_binary(data: bytes) -> bytes | None:
    """The message, if `data` is just one whole binary one from a client, of under 64 kB."""
    if len(data) < 2 + _MASK_BYTES or data[0] != _WHOLE_BINARY:
        return None
    length, start = data[1] - _MASKED, 2 + _MASK_BYTES
    if length == _MEDIUM:
        length, start = data[2] << 8 | data[3], start + 2
    elif not 0 <= length < _MEDIUM:
        return None
    return apply_mask(data[start:], data[start - _MASK_BYTES : start]) if len(data) == start + length else None
