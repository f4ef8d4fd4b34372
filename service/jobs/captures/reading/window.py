"""A capture's bytes, a megabyte at a time, with gzip undone."""

import gzip
import re
import zlib
from typing import BinaryIO

GZIP_MAGIC = b"\x1f\x8b"

_READ_BYTES = 1 << 20
# A capture of silent calls shrinks to about a thirtieth.
_MOST_EXPANSION, _FREE_BYTES = 150, 32 << 20
# A search looks this far ahead of a match, and so keeps this much from one megabyte to the next.
_PATTERN_BYTES = 64


class Window:
    """`data` holds the file from its byte `start` on. Positions passed in and out are places in `data`."""

    def __init__(self, file: BinaryIO, warnings: list[str]) -> None:
        file.seek(0)
        self.is_compressed = file.read(2) == GZIP_MAGIC
        file.seek(0)
        self._file, self._warnings = file, warnings
        self._read = gzip.GzipFile(fileobj=file, mode="rb").read1 if self.is_compressed else file.read
        self.data, self.start, self._has_ended = b"", 0, False

    def fill(self, at: int, count: int) -> int:
        """Make `count` bytes from `at` available, if the file has them. Returns where `at` is now."""
        if at + count <= len(self.data) or self._has_ended:
            return at
        dropped = min(at, len(self.data))
        pieces, self.start = [self.data[dropped:]], self.start + dropped
        size = len(pieces[0])
        while size < at - dropped + max(count, _READ_BYTES) and not self._has_ended:
            pieces.append(self._next_piece(self.start + size))
            size += len(pieces[-1])
        self.data = b"".join(pieces)
        return at - dropped

    def search(self, at: int, pattern: re.Pattern[bytes]) -> int:
        """The next place from `at` where the pattern matches, or the end of the data."""
        while not (match := pattern.search(self.data, at)):
            if self._has_ended:
                return len(self.data)
            at = self.fill(max(at, len(self.data) - _PATTERN_BYTES), _READ_BYTES)
        return match.start()

    def _next_piece(self, offset: int) -> bytes:
        try:
            piece = self._read(_READ_BYTES // 16)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self._warnings.append(f"the gzip data is cut short or damaged after {offset} bytes; the rest is missing")
            piece = b""
        if self.is_compressed and offset > _FREE_BYTES + _MOST_EXPANSION * self._file.tell():
            raise ValueError(
                f"the capture unpacks to over {_MOST_EXPANSION} times its size, which no real one does; "
                "if it is one, run gunzip on it first"
            )
        self._has_ended = not piece
        return piece
