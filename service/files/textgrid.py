"""Praat's TextGrid files, in all its forms: long, short and chronological text, and binary."""

import io
import json
import math
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 64 << 20

_BINARY_START = b"ooBinaryFile"
_INTERVALS, _POINTS = "IntervalTier", "TextTier"
# Praat reads only strings, numbers and <flags>. Other words are labels for people, and ! starts a comment.
_TOKEN = re.compile(r'"([^"]*+(?:""[^"]*+)*+)"|(<\w+>|[-+.\d][^\s"!]*|")|![^\n]*|\[[^\]\n]{0,20}\]|[^\s"=]+')
_WIDE_STRING = 0xFFFF


class Interval(NamedTuple):
    """A point has its time for both `start` and `end`."""

    start: float
    end: float
    label: str


class Tier(NamedTuple):
    name: str
    has_intervals: bool
    items: list[Interval]  # in order of time
    unstated: int = 0  # items beyond the counts that the file states, which Praat would not read
    span_s: tuple[float, float] = (0.0, 0.0)  # the start and end of the whole TextGrid


class _Text:
    def __init__(self, text: str) -> None:
        self._tokens = (match for match in _TOKEN.finditer(text) if match.lastindex)
        self._next = next(self._tokens, None)

    @property
    def has_ended(self) -> bool:
        return self._next is None

    @property
    def has_item_next(self) -> bool:
        return self._next is not None and self._next[2] is not None

    @property
    def has_tier_next(self) -> bool:
        return self._next is not None and self._next[1] in (_INTERVALS, _POINTS)

    def string(self, _length_format: str = "") -> str:
        return self._take(1, "a text in quotes").replace('""', '"')

    def time(self) -> float:
        word = self._take(2, "a number")
        try:
            return float(word)
        except ValueError:
            raise ValueError(f"{word[:20]!r} is not a number") from None

    def count(self) -> int:
        if not (value := self.time()).is_integer():
            raise ValueError(f"{value} is not a count")
        return int(value)

    def exists(self) -> bool:
        return self._take(2, "<exists>") == "<exists>"

    def _take(self, group: int, wanted: str) -> str:
        match, self._next = self._next, next(self._tokens, None)
        if match is None:
            raise ValueError(f"it ends where {wanted} should be")
        if match[group] is None:
            line = match.string.count("\n", 0, match.start()) + 1
            raise ValueError(f"line {line} has {match[0][:20]!r} where {wanted} should be")
        return str(match[group])


class _Binary:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, len(_BINARY_START)

    @property
    def has_item_next(self) -> bool:
        return self._at < len(self._data) and not self.has_tier_next

    @property
    def has_tier_next(self) -> bool:
        return self._data.startswith((_INTERVALS.encode(), _POINTS.encode()), self._at + 1)

    def string(self, length_format: str = ">H") -> str:
        length = int(self._take(length_format))
        if length != _WIDE_STRING:
            return self._bytes(length).decode("latin-1")
        units = bytearray()
        for _ in range(int(self._take(">H"))):  # The length counts a surrogate pair once.
            units += self._bytes(2)
            units += self._bytes(2 * (0xD8 <= units[-2] <= 0xDB))
        return units.decode("utf-16-be", "replace")

    def time(self) -> float:
        return self._take(">d")

    def count(self) -> int:
        return int(self._take(">i"))

    def exists(self) -> bool:
        return bool(self._take("B"))

    def _take(self, layout: str) -> float:
        return float(struct.unpack(layout, self._bytes(struct.calcsize(layout)))[0])

    def _bytes(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._data):
            raise ValueError("it is cut short")
        return self._data[self._at - count : self._at]


def read(path: Path, encoding: str | None = None) -> list[Tier]:
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    try:
        return parse(data, encoding)
    except ValueError as error:
        raise ValueError(f"{str(path)!r} cannot be read as a TextGrid: {error}") from None


def parse(data: bytes, encoding: str | None = None) -> list[Tier]:
    """Text is Unicode, in any of its forms, unless an `encoding` is named."""
    if len(data) > MOST_BYTES:
        raise ValueError(f"it is over {MOST_BYTES >> 20} MiB")
    if data.startswith(_BINARY_START):
        return _by_tier(_Binary(data))
    try:
        source = _Text(io.TextIOWrapper(io.BytesIO(data), encoding or json.detect_encoding(data)).read())
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        remedy = "save it as UTF-8, or name its encoding, as in --encoding windows-1252"
        raise ValueError(f"line {line} is not {error.encoding.upper()}; {remedy}") from None
    file_type = "" if source.has_ended else source.string()
    if file_type.startswith("Praat chronological TextGrid"):
        return _chronological(source)
    if not file_type.startswith("ooTextFile"):
        raise ValueError('it does not start with File type = "ooTextFile"')
    return _by_tier(source)


def _by_tier(source: _Text | _Binary) -> list[Tier]:
    if not (kind := source.string("B")).startswith("TextGrid"):
        raise ValueError(f"it is Praat's {kind[:20]!r}")
    span_s = source.time(), source.time()
    tiers = [_next_tier(source) for _ in range(source.count() if source.exists() else 0)]
    while source.has_tier_next:
        tier = _next_tier(source)
        tiers.append(tier._replace(unstated=len(tier.items)))
    return [tier._replace(span_s=span_s) for tier in tiers]


def _next_tier(source: _Text | _Binary) -> Tier:
    name, has_intervals = _heading(source)
    items = [_item(source, has_intervals) for _ in range(source.count())]
    stated = len(items)
    with suppress(ValueError):  # Praat, too, passes over whatever else follows the last tier.
        while source.has_item_next:
            items.append(_item(source, has_intervals))
    return _tier(name, has_intervals, items)._replace(unstated=len(items) - stated)


def _chronological(source: _Text) -> list[Tier]:
    span_s = source.time(), source.time()
    headings = [_heading(source) for _ in range(source.count())]
    stated = len(headings)
    while source.has_tier_next:
        headings.append(_heading(source))
    items: list[list[Interval]] = [[] for _ in headings]
    while not source.has_ended:
        if not 0 <= (index := source.count() - 1) < len(headings):
            raise ValueError(f"it has no tier {index + 1}")
        items[index].append(_item(source, headings[index][1]))
    tiers = [_tier(*heading, own)._replace(span_s=span_s) for heading, own in zip(headings, items, strict=True)]
    return tiers[:stated] + [tier._replace(unstated=len(tier.items)) for tier in tiers[stated:]]


def _heading(source: _Text | _Binary) -> tuple[str, bool]:
    if (kind := source.string("B")) not in (_INTERVALS, _POINTS):
        raise ValueError(f"it has a tier of the class {kind[:20]!r}")
    name = source.string()
    source.time(), source.time()
    return name, kind == _INTERVALS


def _item(source: _Text | _Binary, is_interval: bool) -> Interval:
    start = source.time()
    end = source.time() if is_interval else start
    if not -math.inf < start <= end < math.inf:
        raise ValueError(f"an interval runs from {start} to {end} s")
    return Interval(start, end, source.string())


def _tier(name: str, has_intervals: bool, items: list[Interval]) -> Tier:
    """Praat keeps only the first of the items that start together. Here, every label is kept."""
    kept = (item for item in dict.fromkeys(items) if item.label.strip() or item.start < item.end or not has_intervals)
    return Tier(name, has_intervals, sorted(kept))
