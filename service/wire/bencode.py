"""Bencode, as rtpengine's "ng" protocol uses it: a dictionary's keys may come in any order."""

import re
from collections.abc import Mapping, Sequence

Value = int | bytes | list["Value"] | dict[bytes, "Value"]

MOST_DEPTH = 16

_INTEGER, _LENGTH = re.compile(rb"i(-?\d{1,19})e"), re.compile(rb"(\d{1,7}):")


def decode(data: bytes) -> Value:
    value, end = _value_at(data, 0, 0)
    if data[end:].strip():
        raise ValueError(f"the bencoded message goes on after its end, at byte {end}")
    return value


def encode(value: object) -> bytes:
    if isinstance(value, int):
        return b"i%de" % value
    if isinstance(value, str | bytes):
        data = value.encode() if isinstance(value, str) else value
        return b"%d:%b" % (len(data), data)
    if isinstance(value, Mapping):
        return b"d%be" % b"".join(encode(key) + encode(value[key]) for key in sorted(value))
    if isinstance(value, Sequence):
        return b"l%be" % b"".join(map(encode, value))
    raise TypeError(f"bencode has no {type(value).__name__}")


def _value_at(data: bytes, at: int, depth: int) -> tuple[Value, int]:
    if match := _INTEGER.match(data, at):
        return int(match[1]), match.end()
    if (match := _LENGTH.match(data, at)) and (end := match.end() + int(match[1])) <= len(data):
        return data[match.end() : end], end
    kind = data[at : at + 1]
    if kind not in (b"l", b"d"):
        raise ValueError(f"the message is not bencode, at byte {at}")
    if depth == MOST_DEPTH:
        raise ValueError(f"the message is nested over {MOST_DEPTH} deep")
    items, at = [], at + 1
    while data[at : at + 1] != b"e":
        item, at = _value_at(data, at, depth + 1)
        items.append(item)
    if kind == b"l":
        return items, at + 1
    keys = [key for key in items[::2] if isinstance(key, bytes)]
    if 2 * len(keys) != len(items):
        raise ValueError(f"the dictionary that ends at byte {at} is not pairs of a string and a value")
    return dict(zip(keys, items[1::2], strict=True)), at + 1
