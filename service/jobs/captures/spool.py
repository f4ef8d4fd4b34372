"""Each stream's packets, kept on disk, so that a capture is read once whatever its length and its number of streams."""

from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple

_MOST_HELD_BYTES = 2 << 20
# What Python spends on a packet that is held, beside its bytes.
_OVERHEAD_BYTES = 80

# When a packet arrived, in seconds, and the packet.
Timed = tuple[float, bytes]


class Block(NamedTuple):
    """Packets end to end. The n-th is data[bounds[n] : bounds[n + 1]]."""

    times: list[float]
    bounds: list[int]
    data: bytes

    def packets(self, first: int = 0, stop: int | None = None) -> Iterator[Timed]:
        times, bounds, data = self
        for n in range(first, len(times) if stop is None else stop):
            yield times[n], data[bounds[n] : bounds[n + 1]]


class Track:
    """One stream's packets: the places of those that are on disk, and the rest."""

    __slots__ = "packets", "places", "times"

    def __init__(self) -> None:
        self.times: list[float] = []
        self.packets: list[bytes] = []
        self.places = array("q")  # an offset and a count of packets for each block


class Spool:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._holding: list[Track] = []
        self._held_bytes = 0

    def add(self, track: Track, time: float, packet: bytes) -> None:
        if not track.times:
            self._holding.append(track)
        track.times.append(time)
        track.packets.append(packet)
        self._held_bytes += len(packet) + _OVERHEAD_BYTES
        if self._held_bytes > _MOST_HELD_BYTES:
            self._write()

    def read(self, track: Track) -> Iterator[Block]:
        """The packets in the order in which they were added. Several tracks may be read at once."""
        self._write()
        for start, count in zip(track.places[::2], track.places[1::2], strict=True):
            self._file.seek(start)
            times = array("d", self._file.read(8 * count)).tolist()
            bounds = array("q", self._file.read(8 * (count + 1))).tolist()
            yield Block(times, bounds, self._file.read(bounds[-1]))

    def _write(self) -> None:
        end = self._file.seek(0, 2)
        for track in self._holding:
            track.places.extend((end, len(track.times)))
            bounds = array("q", accumulate(map(len, track.packets), initial=0))
            end += self._file.write(b"".join([array("d", track.times), bounds, *track.packets]))
            track.times = []
            track.packets = []
        self._holding = []
        self._held_bytes = 0


@contextmanager
def open_spool() -> Iterator[Spool]:
    with TemporaryFile() as file:
        yield Spool(file)
