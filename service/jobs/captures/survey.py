"""Finding the RTP streams in a capture, or else saying what it holds.

A stream is one SSRC's packets, even if they move to another port.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import BinaryIO, NamedTuple

from voxmend.service.jobs.captures.datagrams import Endpoint, read_datagrams
from voxmend.service.jobs.captures.offers import Offers
from voxmend.service.jobs.captures.spool import Block, Spool, Timed, Track
from voxmend.service.wire import rtp

MAX_STREAMS = 10_000
# Other traffic can look like RTP, but does not count its packets.
_LEAST_STEPS, _LONGEST_STEP = 2, 10
_MOST_CANDIDATES = 50_000
# A stream that moves goes on within this many sequence numbers. On two legs of one path, the same numbers recur.
_LONGEST_HANDOVER, _REMEMBERED_PACKETS, _MOST_SHARED = 1000, 1024, 0.2
_PACKETS_BETWEEN_PROGRESS = 512
_LEAST_TRUE_SPACING_S = 0.001

# An SSRC, a source and a destination.
_LegKey = tuple[int, Endpoint, Endpoint]

_BY_PORT = {
    53: "DNS",
    67: "DHCP",
    123: "NTP",
    161: "SNMP",
    443: "QUIC",
    514: "syslog",
    1194: "OpenVPN",
    1900: "SSDP",
    2427: "MGCP",
    3478: "TURN",
    4569: "IAX2",
    5353: "mDNS",
    9060: "HEP",
    37008: "TZSP that is not Ethernet",
    51820: "WireGuard",
}
_MOST_NAMED = 6


@dataclass(slots=True, eq=False)
class Leg:
    """The packets of one SSRC from one port to another."""

    ssrc: int
    source: Endpoint
    destination: Endpoint
    start: float
    sequence: int  # of the latest
    end: float = 0.0
    steps: int = 0
    cut: int = 0
    types: dict[int, int] = field(default_factory=dict)  # the packets of each payload type
    track: Track = field(default_factory=Track)
    shared: int = 0  # packets that another leg carried too
    successors: set["Leg"] | None = None  # legs that carried on its sequence


class _Carried(NamedTuple):
    sequence: int
    timestamp: int
    leg: Leg


@dataclass(slots=True)
class _Source:
    """What tells an SSRC that moves from one that is seen on two legs."""

    latest: Leg
    carriers: dict[int, _Carried] = field(default_factory=dict)  # of the latest packets, once it has two legs

    def note(self, leg: Leg, sequence: int, timestamp: int) -> None:
        latest, self.latest = self.latest, leg
        if latest is not leg and 0 < (sequence - latest.sequence) % rtp.SEQUENCE_MODULUS <= _LONGEST_HANDOVER:
            latest.successors = (latest.successors or set()) | {leg}
        earlier = self.carriers.get(sequence % _REMEMBERED_PACKETS)
        if earlier and earlier.leg is not leg and (earlier.sequence, earlier.timestamp) == (sequence, timestamp):
            earlier.leg.shared += 1
            leg.shared += 1
        self.carriers[sequence % _REMEMBERED_PACKETS] = _Carried(sequence, timestamp, leg)


@dataclass(eq=False)
class Stream:
    legs: list[Leg]
    spool: Spool

    @property
    def start(self) -> float:
        return min(leg.start for leg in self.legs)

    @property
    def end(self) -> float:
        return max(leg.end for leg in self.legs)

    @property
    def types(self) -> Counter[int]:
        return sum((Counter(leg.types) for leg in self.legs), Counter())

    @property
    def has_times(self) -> bool:
        """A capture that was made from a dump has made-up times, all close together."""
        return self.end - self.start >= _LEAST_TRUE_SPACING_S * self.types.total()

    @property
    def ends(self) -> list[Endpoint]:
        return [end for leg in self.legs for end in (leg.destination, leg.source)]

    def packets(self) -> Iterator[Timed]:
        """In the order of their arrival."""
        tracks = [chain.from_iterable(map(Block.packets, self.spool.read(leg.track))) for leg in self.legs]
        return tracks[0] if len(tracks) == 1 else heapq.merge(*tracks)


def survey(
    file: BinaryIO, spool: Spool, warnings: list[str], progress: Callable[[], object]
) -> tuple[list[Stream], Offers]:
    """The streams in the order in which they start, and the SDP."""
    legs: dict[_LegKey, Leg] = {}
    sources: dict[int, _Source] = {}
    offers = Offers()
    others = OtherTraffic()
    for count, (time, (source, destination, data, is_udp, is_cut)) in enumerate(read_datagrams(file, warnings)):
        if not count % _PACKETS_BETWEEN_PROGRESS:
            progress()
        if not is_udp or (counters := rtp.counters_of(data)) is None:
            offers.read(time, source, destination, data, is_udp)
            others.note(source, destination, data, is_udp)
            continue
        payload_type, sequence, timestamp, ssrc = counters
        if (leg := legs.get(key := (ssrc, source, destination))) is None:
            if len(legs) >= _MOST_CANDIDATES:
                legs, sources = _without_strays(legs, sources)
            leg = legs[key] = Leg(ssrc, source, destination, time, sequence)
        known = sources.get(ssrc) or sources.setdefault(ssrc, _Source(leg))
        if known.latest is not leg or known.carriers:
            known.note(leg, sequence, timestamp)
        leg.steps += 0 < (sequence - leg.sequence) % rtp.SEQUENCE_MODULUS <= _LONGEST_STEP
        leg.sequence = sequence
        leg.end = time
        leg.types[payload_type] = leg.types.get(payload_type, 0) + 1
        if is_cut:
            leg.cut += 1
            data = rtp.serialize(rtp.parse_leniently(data)._replace(payload=b""))
        spool.add(leg.track, time, data)
    streams = [Stream(joined, spool) for joined in _join(list(legs.values()))]
    streams = [stream for stream in streams if sum(leg.steps for leg in stream.legs) >= _LEAST_STEPS]
    if len(streams) > MAX_STREAMS:
        raise _too_many()
    if not streams and (held := others.describe(sum(sum(leg.types.values()) for leg in legs.values()))):
        warnings.append(held)
    return streams, offers


def _without_strays(
    legs: dict[_LegKey, Leg], sources: dict[int, _Source]
) -> tuple[dict[_LegKey, Leg], dict[int, _Source]]:
    kept = {key: leg for key, leg in legs.items() if leg.steps}
    if len(kept) > 2 * MAX_STREAMS:
        raise _too_many()
    return kept, {leg.ssrc: sources[leg.ssrc] for leg in kept.values()}


def _too_many() -> ValueError:
    return ValueError(f"the capture has over {MAX_STREAMS} streams; split it with editcap")


def _join(legs: list[Leg]) -> list[list[Leg]]:
    """Group the legs that took over from one another, with an end or both hosts in common, and no packets."""
    groups = {leg: [leg] for leg in legs}
    for leg in legs:
        for other in leg.successors or ():
            same_hosts = (leg.source[:-2], leg.destination[:-2]) == (other.source[:-2], other.destination[:-2])
            is_near = same_hosts or leg.source == other.source or leg.destination == other.destination
            is_apart = min(one.shared / sum(one.types.values()) for one in (leg, other)) < _MOST_SHARED
            if is_near and is_apart and other in groups and groups[other] is not groups[leg]:
                groups[leg] += (moved := groups[other])
                groups |= dict.fromkeys(moved, groups[leg])
    distinct = {id(group): group for group in groups.values()}
    return [sorted(group, key=lambda leg: leg.start) for group in distinct.values()]


class OtherTraffic:
    def __init__(self) -> None:
        self._counts = Counter[str]()

    def note(self, source: Endpoint, destination: Endpoint, data: bytes, is_udp: bool) -> None:
        self._counts[_name_of(source, destination, data) if is_udp else "TCP"] += 1

    def describe(self, rtp_like_packets: int) -> str | None:
        """`rtp_like_packets` begin as RTP does, but form no stream."""
        counts = self._counts + Counter({"UDP that starts like RTP, but does not count up": rtp_like_packets})
        parts = [f"{count} of {name}" for name, count in counts.most_common(_MOST_NAMED)]
        if rest := sum(count for _, count in counts.most_common()[_MOST_NAMED:]):
            parts.append(f"{rest} others")
        return f"its packets are: {', '.join(parts)}" if parts else None


def _name_of(source: Endpoint, destination: Endpoint, data: bytes) -> str:
    if b"SIP/2.0" in data[:512]:
        return "SIP"
    if data[4:8] == b"ZRTP":
        return "ZRTP"
    kind = rtp.kind_of(data)
    ports = int.from_bytes(destination[-2:]), int.from_bytes(source[-2:])
    if kind != "stun" and (known := _BY_PORT.get(ports[0]) or _BY_PORT.get(ports[1])):
        return known
    return f"UDP to port {ports[0]}" if kind in ("other", "rtp") else kind.upper()
