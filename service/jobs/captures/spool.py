"""Each stream's packets, kept on disk, so that a capture is read once whatever its length and its number of streams."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BufferedWriter
from itertools import accumulate
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers

_ROW = np.dtype([("time", "f8"), ("size", "u2"), ("mark", "u1")])
_BLOCK_BYTES = 1 << 19

# When a packet arrived, in seconds, and the packet.
Timed = tuple[float, bytes]
# Where one stream's packets are. Each piece has an offset, a count of packets and a size in bytes.
Track = list[tuple[int, int, int]]


class Block(NamedTuple):
    """Packets end to end. The n-th is data[bounds[n] : bounds[n + 1]]."""

    times: list[float]
    bounds: list[int]
    data: bytes
    marks: bytes  # a byte for each packet, which runs.py gives and reads

    def packets(self, first: int = 0, stop: int | None = None) -> Iterator[Timed]:
        times, bounds, data, _ = self
        for n in range(first, len(times) if stop is None else stop):
            yield times[n], data[bounds[n] : bounds[n + 1]]


class Spool:
    def __init__(self, file: BinaryIO, reader: BinaryIO) -> None:
        self._file = file
        self._reader = reader  # the same file with no buffer, which would be filled for each small piece

    def add(
        self, tracks: Sequence[Track], bounds: Sequence[int], times: Doubles, marks: Integers, packets: Sequence[bytes]
    ) -> None:
        """The n-th track gets the packets from bounds[n] up to bounds[n + 1]."""
        rows = np.empty(len(packets), _ROW)
        rows["time"] = times
        rows["mark"] = marks
        rows["size"] = np.fromiter(map(len, packets), int)
        table = rows.tobytes()
        end = self._file.seek(0, 2)
        for track, first, stop in zip(tracks, bounds, bounds[1:], strict=False):
            piece = b"".join([table[first * _ROW.itemsize : stop * _ROW.itemsize], *packets[first:stop]])
            track.append((end, stop - first, len(piece)))
            end += self._file.write(piece)
        self._file.flush()

    def read(self, track: Track, block_bytes: int = _BLOCK_BYTES) -> Iterator[Block]:
        """The packets in the order in which they were added. Several tracks may be read at once."""
        tables, pieces, held = [], [], 0
        for number, (offset, count, size) in enumerate(track, 1):
            self._reader.seek(offset)
            piece = self._reader.read(size)
            tables.append(piece[: count * _ROW.itemsize])
            pieces.append(piece[count * _ROW.itemsize :])
            held += size
            if held >= block_bytes or number == len(track):
                rows = np.frombuffer(b"".join(tables), _ROW)
                bounds = list(accumulate(rows["size"].tolist(), initial=0))
                yield Block(rows["time"].tolist(), bounds, b"".join(pieces), rows["mark"].tobytes())
                tables, pieces, held = [], [], 0


@contextmanager
def open_spool() -> Iterator[Spool]:
    with TemporaryFile(buffering=0) as reader, BufferedWriter(reader, _BLOCK_BYTES) as file:
        yield Spool(file, reader)
