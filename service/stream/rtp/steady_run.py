"""Recognising packets that simply follow one another, so that they can be passed on now, and registered later."""

from typing import Literal

from voxmend.service.wire import rtp

# After this many packets, one takes the ordinary path, so that the run is registered and its memory is freed.
_MOST_PACKETS = 100
# A header is read as one number: flags and type (16 bits), sequence number (16), timestamp (32) and SSRC (32).
_SEQUENCE_UNIT, _TIMESTAMP_UNIT = 1 << 64, 1 << 32
_HEADER = slice(rtp.HEADER_BYTES)
_as_number = int.from_bytes


class SteadyRun:
    """Collects datagrams that have the size and the header of the one before, with both counters one packet on."""

    __slots__ = ("_end", "_next", "_size", "_step", "arrivals", "datagrams", "ssrc")

    def __init__(self) -> None:
        self.datagrams: list[bytes] = []
        self.arrivals: list[float] = []
        self.ssrc = 0
        self._size = self._step = 0
        self._next = self._end = 0  # the header that is expected, and the first that is not taken

    def start_after(self, packet: rtp.RtpPacket, data: bytes, ticks: int, most: int = _MOST_PACKETS) -> None:
        """Expect the packets that follow this one, up to where either counter wraps."""
        before_wrap = rtp.SEQUENCE_MODULUS - 1 - packet.sequence
        count = min(most, before_wrap, (rtp.TIMESTAMP_MODULUS - 1 - packet.timestamp) // ticks)
        self.ssrc = packet.ssrc
        self._size = len(data)
        self._step = _SEQUENCE_UNIT + ticks * _TIMESTAMP_UNIT
        self._next = _as_number(data[_HEADER]) + self._step
        self._end = self._next + count * self._step

    def stop(self) -> None:
        self._end = self._next

    def extend(self, data: bytes, now: float) -> bool:
        """Keep a datagram if it is the next of the run. The caller then passes it on, and need do nothing else."""
        expected = self._next
        if expected == self._end or _as_number(data[_HEADER]) != expected or len(data) != self._size:
            return False
        self._next = expected + self._step
        self.datagrams.append(data)
        self.arrivals.append(now)
        return True

    def give_back(self) -> Literal[False]:
        """Undo `extend` for a datagram whose payload needs a closer look."""
        self.datagrams.pop()
        self.arrivals.pop()
        return False

    def take(self) -> tuple[list[bytes], list[float]]:
        """Return the datagrams so far and their arrival times, and forget them. The run goes on."""
        taken = self.datagrams, self.arrivals
        self.datagrams, self.arrivals = [], []
        return taken
