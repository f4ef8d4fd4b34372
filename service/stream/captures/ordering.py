"""A captured stream's packets in the order in which they were sent, with the figures of how they came."""

import heapq
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from voxmend.service.stream.captures.spool import Timed
from voxmend.service.wire.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, wrapped_difference

# A packet may be overtaken by this many.
REORDER_PACKETS = 500
# A jump in the sequence beyond these, with no time to match, is a restart of the sender (RFC 3550, appendix A.1).
_MOST_DROPOUT, _MOST_MISORDER = 100, 10
_SHORTEST_PACKET_S = 0.002
# After this long, earlier numbers are another call with the same SSRC, as test tools make.
_REPLAY_S = 1
# A change of transit this large that the arrival time does not share is a jump of the timestamp, and no jitter.
_JUMP_S = 0.25
# Each restart of the sequence is numbered from the next multiple of this.
EPOCH = 1 << 40
_COUNTERS = struct.Struct("!xBHI")

# A packet's unwrapped sequence number, its arrival time, its payload type, its timestamp, and the packet.
Ordered = tuple[int, float, int, int, bytes]


@dataclass
class Arrivals:
    """Counts all of a stream's RTP packets, key presses too, as Wireshark does."""

    clock_rates: dict[int, int]
    # Called with an arrival time, the jitter in seconds, and the packets missing before that one.
    trace: Callable[[float, float, int], None] | None = None
    packets: int = 0
    lost: int = 0
    bursts: int = 0
    longest_burst: int = 0
    duplicates: int = 0
    too_late: int = 0
    most_jitter_s: float = 0.0
    _jitter_sum: float = field(default=0.0, repr=False)
    _jitter_count: int = field(default=0, repr=False)

    @property
    def mean_jitter_s(self) -> float:
        return self._jitter_sum / max(self._jitter_count, 1)

    def in_order(self, packets: Iterable[Timed]) -> Iterator[Ordered]:
        """Each packet once."""
        last = -1
        for packet in _sorted_nearby(self._numbered(packets)):
            if (missing := packet[0] - last - 1) and last >= 0:
                if missing < 0:
                    self.duplicates += missing == -1
                    self.too_late += missing < -1
                    continue
                if missing < EPOCH // 2:
                    self.lost, self.bursts = self.lost + missing, self.bursts + 1
                    self.longest_burst = max(self.longest_burst, missing)
                    if self.trace:
                        self.trace(packet[1], 0, missing)
            last = packet[0]
            yield packet

    def _numbered(self, packets: Iterable[Timed]) -> Iterator[Ordered]:
        """Unwrap the sequence numbers, and measure RFC 3550's jitter, both in the order of arrival."""
        unwrap = _Sequence().unwrap
        rate, last_time, last_stamp, jitter = 0, 0.0, 0, 0.0
        for time, data in packets:
            marked_type, sequence, stamp = _COUNTERS.unpack_from(data)
            number = unwrap(sequence, stamp, time)
            self.packets += 1
            if own_rate := self.clock_rates.get(marked_type & 0x7F):
                ticks = (stamp - last_stamp + TIMESTAMP_MODULUS // 2) % TIMESTAMP_MODULUS - TIMESTAMP_MODULUS // 2
                change = abs(time - last_time - ticks / own_rate)
                if own_rate == rate and (change < _JUMP_S or change < 2 * abs(time - last_time) < 8):
                    jitter += (change - jitter) / 16
                    if jitter > self.most_jitter_s:
                        self.most_jitter_s = jitter
                rate, last_time, last_stamp = own_rate, time, stamp
                self._jitter_sum += jitter
                self._jitter_count += 1
                if self.trace:
                    self.trace(time, jitter, 0)
            yield number, time, marked_type & 0x7F, stamp, data


class _Sequence:
    """Unwraps sequence numbers. Those after a restart of the sender are an EPOCH higher."""

    def __init__(self) -> None:
        self._newest, self._stamp, self._time = -1, 0, 0.0
        self._before_restart: tuple[int, int, float] | None = None  # until a second packet confirms the restart

    def unwrap(self, sequence: int, stamp: int, time: float) -> int:
        step: int | None = 1
        if sequence != (self._newest + 1) % SEQUENCE_MODULUS or self._newest < 0:
            step = _step(sequence, stamp, time, self._newest, self._stamp, self._time)
            if step is None and self._before_restart:
                self._newest, self._stamp, self._time = self._before_restart
                step = _step(sequence, stamp, time, *self._before_restart)
        self._before_restart = None
        if step is None:
            self._before_restart = self._newest, self._stamp, self._time
            self._newest, step = (self._newest // EPOCH + 1) * EPOCH + SEQUENCE_MODULUS + sequence - 1, 1
        if step <= 0:
            return self._newest + step
        self._newest, self._stamp, self._time = self._newest + step, stamp, time
        return self._newest


def _step(sequence: int, stamp: int, time: float, newest: int, newest_stamp: int, newest_time: float) -> int | None:
    """How far a packet is from the newest, or None if it cannot be of the same sequence."""
    step, waited_s = wrapped_difference(sequence, newest, SEQUENCE_MODULUS), max(time - newest_time, 0)
    if newest < 0:
        return None
    if step > 0:
        return step if step <= _MOST_DROPOUT + waited_s / _SHORTEST_PACKET_S else None
    is_stamped_later = wrapped_difference(stamp, newest_stamp, TIMESTAMP_MODULUS) > 0
    is_restart = step < -REORDER_PACKETS or (step < -_MOST_MISORDER and (is_stamped_later or waited_s > _REPLAY_S))
    return None if is_restart else step


def _sorted_nearby(packets: Iterable[Ordered]) -> Iterator[Ordered]:
    heap: list[Ordered] = []
    for packet in packets:
        if len(heap) < REORDER_PACKETS:
            heapq.heappush(heap, packet)
        else:
            yield heapq.heappushpop(heap, packet)
    yield from sorted(heap)
