"""The data that TURN relays (RFC 8656): in ChannelData messages, and in Send and Data indications."""

import struct

_HEADER = struct.Struct("!HH")  # of a message, and of an attribute: a type or a channel, and a length
# RFC 8656 ends them at 0x4FFF, but clients that follow RFC 5766 use the rest.
_CHANNELS = range(0x4000, 0x8000)
_INDICATIONS, _DATA_ATTRIBUTE = (0x0016, 0x0017), 0x0013
_STUN_HEADER_BYTES, _STUN_COOKIE = 20, bytes.fromhex("2112a442")
_ALIGNMENT = 4
# Text starts as ChannelData does, but what would be its length is far more than this.
_MOST_CHANNEL_BYTES = 1500


def relayed_data(message: bytes, size: int) -> bytes | None:
    """What a message carries, or None if it is none of those. It was `size` bytes long, though it may be cut short."""
    if len(message) < _HEADER.size:
        return None
    kind, length = _HEADER.unpack_from(message)
    if kind in _CHANNELS and 0 <= size - _HEADER.size - length < _ALIGNMENT:
        return message[_HEADER.size : _HEADER.size + length]
    at = _STUN_HEADER_BYTES
    while kind in _INDICATIONS and message[4:8] == _STUN_COOKIE and at + _HEADER.size <= len(message):
        attribute, length = _HEADER.unpack_from(message, at)
        at += _HEADER.size
        if attribute == _DATA_ATTRIBUTE:
            return message[at : at + length]
        at += length + -length % _ALIGNMENT
    return None


def size_in_tcp(stream: bytes) -> int | None:
    """The size, with its padding, of the message that eight bytes or more start with; or None if it is not TURN."""
    kind, length = _HEADER.unpack_from(stream)
    if kind in _CHANNELS and length <= _MOST_CHANNEL_BYTES:
        return int(_HEADER.size + length + -length % _ALIGNMENT)
    return _STUN_HEADER_BYTES + length if kind < _CHANNELS.start and stream[4:8] == _STUN_COOKIE else None
