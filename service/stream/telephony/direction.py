"""All that comes from one end of a call: RTP streams, and whatever else shares their port."""

import math
from collections import Counter
from functools import partial

from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.telephony.relayed_stream import Expectation, OnPassing, RelayedStream
from voxmend.service.wire import rtcp, rtp

COUNTS = "packets_received", "packets_lost", "packets_late", "packets_duplicate", "concealed_ms"

# With more SSRCs at once, the one heard longest ago makes room.
_MOST_STREAMS = 8
_STUN_COOKIE = bytes.fromhex("2112a442")


def kind_of(data: bytes) -> str:
    """What a datagram on a media port is, by its first bytes (RFC 7983)."""
    if len(data) >= rtp.HEADER_BYTES and data[0] >> 6 == 2 and not 192 <= data[1] <= 223:
        return "rtp"
    if rtp.is_rtcp(data):
        return "rtcp"
    return "stun" if data[4:8] == _STUN_COOKIE else "dtls" if len(data) > 12 and 20 <= data[0] <= 63 else "other"


class Direction:
    """Takes datagrams, and gives those to send on. A failure of the repair costs a stream only its repair."""

    def __init__(self, expected: Expectation, on_passing: OnPassing) -> None:
        self._expected, self._on_passing = expected, on_passing
        self.streams: dict[bytes, RelayedStream] = {}
        self.first_ssrc: bytes | None = None
        self.next_due = math.inf
        self._ended = Counter[str]()  # the figures of the streams that made room
        self._passed = 0

    def figures(self) -> dict[str, float]:
        """The sums of COUNTS, and the datagrams that passed with no repair."""
        totals: dict[str, float] = {name: self._ended[name] for name in COUNTS}
        totals["packets_passed"] = self._passed
        for stream in list(self.streams.values()):
            stats = stream.stats
            totals |= {name: totals[name] + getattr(stats, name) for name in COUNTS}
            totals["packets_passed"] += stream.passed
        return totals

    def latest_stats(self) -> Stats:
        latest = max(self.streams.values(), key=lambda stream: stream.reception.heard_at, default=None)
        return latest.stats if latest else Stats()

    def expect(self, expected: Expectation) -> None:
        if expected != self._expected:
            self._expected = expected
            for stream in self.streams.values():
                stream.expect(expected)

    def push(self, data: bytes, kind: str, now: float, opposite: "Direction") -> list[bytes]:
        """`kind` is `kind_of(data)`. RTCP reports on the streams of the `opposite` direction."""
        if kind == "rtcp":
            if self._expected.is_secure:
                return [data]
            return [rtcp.translate(data, partial(_as_sender, self), partial(_as_source, opposite))]
        if kind != "rtp":
            self._passed += 1
            self._on_passing(kind, f"it is {kind.upper() if kind != 'other' else 'not RTP'}")
            return [data]
        leaving = [] if data[8:12] in self.streams else self._add_stream(data)
        stream = self.streams[data[8:12]]
        try:
            leaving += stream.push(data, now)
        except Exception as error:
            leaving += [*stream.give_up(error), data]
        self.next_due = min(self.next_due, stream.next_due)
        return leaving

    def release(self, now: float, *, may_fill: bool) -> list[bytes]:
        """The datagrams that are due."""
        leaving, self.next_due = [], math.inf
        for stream in self.streams.values():
            try:
                leaving += stream.release(now, may_fill=may_fill)
            except Exception as error:
                leaving += stream.give_up(error)
            self.next_due = min(self.next_due, stream.next_due)
        return leaving

    def _add_stream(self, data: bytes) -> list[bytes]:
        leaving = []
        if len(self.streams) == _MOST_STREAMS:
            oldest = self.streams.pop(min(self.streams, key=lambda ssrc: self.streams[ssrc].reception.heard_at))
            self._ended.update({name: getattr(oldest.stats, name) for name in COUNTS})
            self._passed += oldest.passed
            leaving = oldest.flush()
        self.first_ssrc = self.first_ssrc or data[8:12]
        self.streams[data[8:12]] = RelayedStream(data, self._expected, self._on_passing)
        return leaving


def _as_sender(direction: Direction, ssrc: int, info: rtcp.SenderInfo) -> rtcp.SenderInfo:
    return stream.as_sender(info) if (stream := direction.streams.get(ssrc.to_bytes(4))) else info


def _as_source(direction: Direction, ssrc: int, report: rtcp.Reception) -> rtcp.Reception:
    return stream.as_source(report) if (stream := direction.streams.get(ssrc.to_bytes(4))) else report
