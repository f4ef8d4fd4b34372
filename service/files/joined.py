"""Finding the files inside one that was made by joining them with `cat`. Readers stop at the end of the first."""

import io
import os
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

_READ_BYTES = 1 << 20
# What each format starts with. Ogg's is a page that begins a stream.
_STARTS = {
    b"fLaC": re.compile(rb"fLaC[\0\x80]\0\0\x22"),
    b"OggS": re.compile(rb"OggS\0\x02\0{8}"),
}
_SIZED = {b"RIFF": "little", b"FORM": "big"}
_PATTERN_BYTES = 16
_MOST_PARTS = 10_000
# Less than this after a file's stated end is tags or padding.
_TRAILING_BYTES = 4096


class Part(io.RawIOBase):
    """A stretch of a file, as a file."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._start, self._length, self._at = file, start, end - start, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._length)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + self._at)
        data = self._file.read(max(min(len(buffer), self._length - self._at), 0))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


def find_parts(file: BinaryIO) -> tuple[list[int], int]:
    """Where each file starts, and then where the last ends; and the bytes after that which may be unread audio."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    magic = file.read(4)
    starts, unread = [0], 0
    if magic in _STARTS:
        starts = list(_occurrences(file, _STARTS[magic])) or starts
    elif magic in _SIZED:
        end = 0
        while len(starts) < _MOST_PARTS:
            file.seek(starts[-1] + 4)
            end = starts[-1] + 8 + int.from_bytes(file.read(4), _SIZED[magic])  # type: ignore[arg-type]
            file.seek(end)
            following = file.read(5)
            if (found := following.find(magic)) < 0:
                break
            starts.append(end + found)
        is_stated = end > starts[-1] + 64
        unread = size - end if is_stated and size - end > _TRAILING_BYTES and not following.startswith(b"ID3") else 0
    file.seek(0)
    return [*starts, size], unread


def _occurrences(file: BinaryIO, pattern: re.Pattern[bytes]) -> Iterator[int]:
    for offset in range(0, file.seek(0, os.SEEK_END), _READ_BYTES):
        file.seek(offset)
        data = file.read(_READ_BYTES + _PATTERN_BYTES)
        yield from (offset + match.start() for match in pattern.finditer(data) if match.start() < _READ_BYTES)
