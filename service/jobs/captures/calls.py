"""Grouping a capture's streams into calls: by their SIP dialog, or by their ports if they have none."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from voxmend.service.jobs.captures.reading.datagrams import Endpoint
from voxmend.service.jobs.captures.streams import Stream

# With no SIP, the same ports are another call after this long with no packets.
_LONGEST_HOLD_S = 60


class Call:
    """Streams, by the side that sent them. The left side is the one that starts first."""

    def __init__(self) -> None:
        self.left: list[Stream] = []
        self.right: list[Stream] = []
        self.call_ids: set[str] = set()  # A back-to-back user agent gives each side's dialog its own.
        self.end = 0.0
        # Whether each port, and each host, is the right side's.
        self._is_right: dict[bytes, bool] = {}

    @property
    def streams(self) -> list[Stream]:
        return sorted([*self.left, *self.right], key=lambda stream: stream.start)

    def add(self, stream: Stream, call_ids: Iterable[str]) -> None:
        is_right = self._is_from_right(stream)
        (self.right if is_right else self.left).append(stream)
        self.call_ids.update(call_ids)
        self.end = max(self.end, stream.end)
        for leg in stream.legs:
            for end, side in ((leg.source, is_right), (leg.destination, not is_right)):
                self._is_right.setdefault(end, side)
                self._is_right.setdefault(end[:-2], side)

    def goes_on_with(self, stream: Stream, call_id: str | None) -> bool:
        """Whether a stream on this call's ports is part of it."""
        if call_id and self.call_ids:
            return call_id in self.call_ids or stream.start <= self.end
        return stream.start <= self.end + _LONGEST_HOLD_S

    def nearness(self, other: "Call") -> int:
        """How well later streams of the same dialog fit in this call. It is 0 if they are a copy on another hop."""
        if any(end in self._is_right for stream in other.streams for end in stream.ends):
            return 4
        shared_hosts = sum(host in self._is_right for host in _hosts_of(other.left[0]))
        for stream in other.streams:
            # A phone may send from another port than it listens on. Then the other direction is no copy.
            rivals = self.streams if shared_hosts < 2 else self.right if self._is_from_right(stream) else self.left
            if any(_overlap(stream, rival) for rival in rivals):
                return 0
        return 1 + shared_hosts

    def _is_from_right(self, stream: Stream) -> bool:
        """The end that stays in a transfer tells: by its port if that stays too, or else by its host."""
        for stop in (None, -2):
            for leg in stream.legs:
                if (side := self._is_right.get(leg.source[:stop])) is not None:
                    return side
                if (side := self._is_right.get(leg.destination[:stop])) is not None:
                    return not side
        return False


def find_calls(call_ids: Mapping[Stream, str | None]) -> list[Call]:
    """The calls that have both directions, among these streams. A call that passes a relay gives one for each hop."""
    calls = _join_dialogs(_between_same_ports(call_ids))
    # With no SIP, two streams that are alone between their hosts are a call, whatever their ports.
    one_way = [call for call in calls if not call.right]
    by_hosts: dict[frozenset[Endpoint], list[Call]] = defaultdict(list)
    for stream in sorted((stream for call in one_way for stream in call.left), key=lambda stream: stream.start):
        known = by_hosts[frozenset(_hosts_of(stream))]
        if not known or not known[-1].goes_on_with(stream, call_ids[stream]):
            known.append(Call())
        known[-1].add(stream, filter(None, [call_ids[stream]]))
    for call in (call for hosts, known in by_hosts.items() if len(hosts) == 2 for call in known):
        if len(call.left) == len(call.right) == 1 and len(call.call_ids) <= 1:
            calls.append(call)
    return sorted((call for call in calls if call.right), key=lambda call: call.left[0].start)


def _between_same_ports(call_ids: Mapping[Stream, str | None]) -> list[Call]:
    calls: list[Call] = []
    latest: dict[frozenset[Endpoint], Call] = {}
    for stream in sorted(call_ids, key=lambda stream: stream.start):
        paths = [frozenset((leg.source, leg.destination)) for leg in stream.legs]
        earlier = (latest[path] for path in paths if path in latest)
        if not (call := next((one for one in earlier if one.goes_on_with(stream, call_ids[stream])), None)):
            calls.append(call := Call())
        call.add(stream, filter(None, [call_ids[stream]]))
        latest |= dict.fromkeys(paths, call)
    return calls


def _join_dialogs(parts: list[Call]) -> list[Call]:
    calls: list[Call] = []
    by_id: dict[str, list[Call]] = defaultdict(list)
    for part in parts:
        earlier = {call: call.nearness(part) for call_id in sorted(part.call_ids) for call in by_id[call_id]}
        if any(earlier.values()):
            call = max(earlier, key=earlier.__getitem__)
            for stream in part.streams:
                call.add(stream, part.call_ids)
        else:
            calls.append(call := part)
        for call_id in part.call_ids:
            by_id[call_id] += [call] * (call not in by_id[call_id])
    return calls


def _hosts_of(stream: Stream) -> tuple[bytes, bytes]:
    return stream.legs[0].source[:-2], stream.legs[0].destination[:-2]


def _overlap(one: Stream, other: Stream) -> bool:
    """Whether they run side by side for over half of the shorter."""
    shared_s = min(one.end, other.end) - max(one.start, other.start)
    return 2 * shared_s > min(one.end - one.start, other.end - other.start)
