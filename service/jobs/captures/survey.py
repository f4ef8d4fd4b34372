"""Finding the RTP streams in a capture, or else saying what it holds. Headers are read in columns, many at a time."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress, count
from operator import add, attrgetter
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Flags, Integers
from voxmend.service.jobs.captures.offers import Offers
from voxmend.service.jobs.captures.other_traffic import OtherTraffic
from voxmend.service.jobs.captures.reading.datagrams import Datagrams, ends_of, read_datagrams
from voxmend.service.jobs.captures.resends import attach_resends
from voxmend.service.jobs.captures.runs import run_marks
from voxmend.service.jobs.captures.spool import Spool
from voxmend.service.jobs.captures.streams import HEADER, Header, Headers, Leg, Stream
from voxmend.service.wire import rtp

MAX_STREAMS = 10_000
# Other traffic can look like RTP, but does not count its packets.
_LEAST_STEPS, _LONGEST_STEP = 2, 10
_MOST_CANDIDATES = 50_000
# A stream that moves goes on within this many sequence numbers. On two legs of one path, the same numbers recur.
_LONGEST_HANDOVER, _REMEMBERED_PACKETS, _MOST_SHARED = 1000, 1024, 0.2
# Packets are held until there is this much of them, so that even among thousands of streams each has several.
_MOST_HELD_BYTES = 12 << 20
# What Python spends on a packet that is held, beside its bytes.
_OVERHEAD_BYTES = 80
_WIRE_HEADER = np.dtype([("start", ">u2"), ("sequence", ">u2"), ("timestamp", ">u4"), ("ssrc", "V4")])
_PAYLOAD_TYPES = 128

# A leg's path, and then its SSRC.
_LegKey = bytes


class _Carried(NamedTuple):
    sequence: int
    timestamp: int
    leg: Leg


@dataclass(slots=True)
class _Source:
    """What tells an SSRC that moves from one that is seen on two legs."""

    leg: Leg  # of its latest packet
    sequence: int  # of that
    has_several_legs: bool = False
    carriers: dict[int, _Carried] = field(default_factory=dict)  # of the latest packets, once it has two legs

    def note(self, leg: Leg, sequence: int, timestamp: int) -> None:
        latest, self.leg = self.leg, leg
        step, self.sequence = (sequence - self.sequence) % rtp.SEQUENCE_MODULUS, sequence
        if latest is not leg and 0 < step <= _LONGEST_HANDOVER:
            latest.successors = (latest.successors or set()) | {leg}
        earlier = self.carriers.get(sequence % _REMEMBERED_PACKETS)
        if earlier and earlier.leg is not leg and (earlier.sequence, earlier.timestamp) == (sequence, timestamp):
            earlier.leg.shared += 1
            leg.shared += 1
        self.carriers[sequence % _REMEMBERED_PACKETS] = _Carried(sequence, timestamp, leg)


def survey(
    file: BinaryIO, spool: Spool, warnings: list[str], progress: Callable[[], object]
) -> tuple[list[Stream], Offers]:
    """The streams in the order in which they start, and the signalling."""
    found = _Survey(spool, {})
    streams = found.read(file, warnings, progress)
    next_calls = {
        leg.source + leg.destination + leg.ssrc.to_bytes(4): times
        for stream in streams
        if (times := found.offers.next_calls(stream.ends, stream.start, stream.end))
        for leg in stream.legs
    }
    if next_calls:  # Some phones keep their port and their SSRC from one call to the next.
        streams = _Survey(spool, next_calls).read(file, [], progress)
    return streams, found.offers


class _Survey:
    """`next_calls` has the times at which a leg's packets start to be another call's."""

    def __init__(self, spool: Spool, next_calls: dict[_LegKey, list[float]]) -> None:
        self.offers = Offers()
        self._others = OtherTraffic()
        self._spool = spool
        self._next_calls = next_calls
        # Both are also by the time at which their call took over from another, or 0.
        self._legs: dict[tuple[_LegKey, float], Leg] = {}
        self._sources: dict[tuple[int, float], _Source] = {}
        self._hold_afresh()

    def read(self, file: BinaryIO, warnings: list[str], progress: Callable[[], object]) -> list[Stream]:
        for datagrams in read_datagrams(file, warnings):
            progress()
            self._add(datagrams)
            if self._held_bytes > _MOST_HELD_BYTES:
                self._sort_into_legs()
        self._sort_into_legs()
        legs = list(self._legs.values())
        streams = attach_resends(
            sorted((Stream(joined, self._spool) for joined in _join(legs)), key=attrgetter("start"))
        )
        streams = [stream for stream in streams if sum(leg.steps for leg in stream.legs) >= _LEAST_STEPS]
        if len(streams) > MAX_STREAMS:
            raise _too_many()
        if not streams and (held := self._others.describe(sum(leg.count for leg in legs))):
            warnings.append(held)
        return streams

    def _hold_afresh(self) -> None:
        # The packets that are held, and their legs, which are numbered in the order in which they came.
        self._numbers: defaultdict[Any, int] = defaultdict(count().__next__)
        self._packets: list[bytes] = []
        self._columns: list[tuple[Integers, Headers, Flags]] = []  # numbers, headers and cuts
        self._held_bytes = 0

    def _add(self, datagrams: Datagrams) -> None:
        times, paths, payloads, is_udp, is_cut = datagrams
        wire = np.array(payloads, f"S{rtp.HEADER_BYTES}").view(_WIRE_HEADER)
        sizes = np.fromiter(map(len, payloads), int)
        is_rtp = is_udp & _are_rtp(wire["start"], sizes)
        for row in np.flatnonzero(~is_rtp).tolist():
            ends = ends_of(paths[row])
            self.offers.read(float(times[row]), *ends, payloads[row], is_udp[row])
            self._others.note(*ends, payloads[row], is_udp[row])
        for row in np.flatnonzero(is_rtp & is_cut).tolist():
            payloads[row] = rtp.serialize(rtp.parse_leniently(payloads[row])._replace(payload=b""))
            sizes[row] = rtp.HEADER_BYTES
        headers = np.empty(len(times), HEADER)
        headers["time"] = times
        headers["size"] = sizes
        for name in ("start", "sequence", "timestamp"):
            headers[name] = wire[name]
        kept = is_rtp.tolist()
        keys: Any = compress(map(add, paths, wire["ssrc"].tolist()), kept)
        if self._next_calls:
            keys = map(self._with_its_call, keys, times[is_rtp].tolist())
        numbers = np.fromiter(map(self._numbers.__getitem__, keys), np.int64)
        self._columns.append((numbers, headers[is_rtp], is_cut[is_rtp]))
        self._packets += compress(payloads, kept)
        self._held_bytes += int((sizes[is_rtp] + _OVERHEAD_BYTES).sum())

    def _with_its_call(self, key: _LegKey, time: float) -> tuple[_LegKey, float]:
        starts = self._next_calls.get(key, ())
        return key, starts[index - 1] if (index := bisect(starts, time)) else 0

    def _sort_into_legs(self) -> None:
        """Count the packets that are held, and move them to the spool."""
        if self._packets:
            numbers, headers, is_cut = map(np.concatenate, zip(*self._columns, strict=True))
            order = np.argsort(numbers, kind="stable")
            bounds = np.r_[0, np.bincount(numbers).cumsum()]
            firsts = map(Header._make, headers[order[bounds[:-1]]].tolist())
            legs, sources = zip(*map(self._leg_for, self._numbers, firsts), strict=True)
            moving = np.array([source.has_several_legs for source in sources])[numbers]
            counters = (column[moving].tolist() for column in (numbers, headers["sequence"], headers["timestamp"]))
            for number, sequence, timestamp in zip(*counters, strict=True):
                sources[number].note(legs[number], sequence, timestamp)
            headers = headers[order]
            before = np.roll(headers, 1)
            before[bounds[:-1]] = [leg.latest for leg in legs]
            _count(legs, bounds, headers, before, is_cut[order])
            packets = list(map(self._packets.__getitem__, order.tolist()))
            self._spool.add(
                [leg.track for leg in legs], bounds.tolist(), headers["time"], run_marks(headers, before), packets
            )
        self._hold_afresh()
        if len(self._legs) > _MOST_CANDIDATES:
            self._forget_unconfirmed()

    def _leg_for(self, key: _LegKey | tuple[_LegKey, float], first: Header) -> tuple[Leg, _Source]:
        """The leg, which starts with this packet if it is new; and its source."""
        key, call = key if isinstance(key, tuple) else (key, 0)
        if (leg := self._legs.get((key, call))) is None:
            leg = self._legs[key, call] = Leg(int.from_bytes(key[-4:]), *ends_of(key[:-4]), first.time, first)
        if (source := self._sources.get((leg.ssrc, call))) is None:
            source = self._sources[leg.ssrc, call] = _Source(leg, first.sequence)
        elif source.leg is not leg and not source.has_several_legs:
            source.has_several_legs = True
            source.sequence = source.leg.latest.sequence
        return leg, source

    def _forget_unconfirmed(self) -> None:
        self._legs = {key: leg for key, leg in self._legs.items() if leg.steps}
        if len(self._legs) > 2 * MAX_STREAMS:
            raise _too_many()
        used = {(leg.ssrc, call) for (_, call), leg in self._legs.items()}
        self._sources = {key: self._sources[key] for key in used}


def _are_rtp(starts: Integers, sizes: Integers) -> Flags:
    """A datagram that is long enough is RTP by its first two bytes, of which a capture has few different pairs."""
    pairs, which = np.unique(starts, return_inverse=True)
    fit = [rtp.kind_of(pair.to_bytes(2).ljust(rtp.HEADER_BYTES)) == "rtp" for pair in pairs.tolist()]
    return np.asarray(np.array(fit, bool)[which] & (sizes >= rtp.HEADER_BYTES) & (sizes <= rtp.MAX_PACKET_BYTES))


def _count(legs: tuple[Leg, ...], bounds: Integers, headers: Headers, before: Headers, is_cut: Flags) -> None:
    """Add packets to their legs' figures. The n-th leg's are those from bounds[n] up to bounds[n + 1]."""
    firsts, lasts = bounds[:-1], bounds[1:] - 1
    steps = (headers["sequence"] - before["sequence"]) % rtp.SEQUENCE_MODULUS
    sums = (np.add.reduceat(flags, firsts, dtype=int) for flags in ((steps > 0) & (steps <= _LONGEST_STEP), is_cut))
    columns = (column.tolist() for column in (*sums, headers[lasts]))
    for leg, step_count, cut_count, latest in zip(legs, *columns, strict=True):
        leg.steps += step_count
        leg.cut += cut_count
        leg.latest = Header._make(latest)
    kinds = np.repeat(np.arange(len(legs)), np.diff(bounds)) * _PAYLOAD_TYPES + headers["start"] % _PAYLOAD_TYPES
    for kind, packets in zip(*(column.tolist() for column in np.unique(kinds, return_counts=True)), strict=True):
        number, payload_type = divmod(kind, _PAYLOAD_TYPES)
        legs[number].types[payload_type] = legs[number].types.get(payload_type, 0) + packets


def _too_many() -> ValueError:
    return ValueError(f"the capture has over {MAX_STREAMS} streams; split it with editcap")


def _join(legs: list[Leg]) -> list[list[Leg]]:
    """Group the legs that took over from one another, with an end or both hosts in common, and no packets."""
    groups = {leg: [leg] for leg in legs}
    for leg in legs:
        for other in leg.successors or ():
            same_hosts = (leg.source[:-2], leg.destination[:-2]) == (other.source[:-2], other.destination[:-2])
            is_near = same_hosts or leg.source == other.source or leg.destination == other.destination
            is_apart = min(one.shared / one.count for one in (leg, other)) < _MOST_SHARED
            if is_near and is_apart and other in groups and groups[other] is not groups[leg]:
                groups[leg] += (moved := groups[other])
                groups |= dict.fromkeys(moved, groups[leg])
    distinct = {id(group): group for group in groups.values()}
    return [sorted(group, key=lambda leg: leg.start) for group in distinct.values()]
