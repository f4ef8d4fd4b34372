"""All that comes from one end of a call: RTP streams, and whatever else shares their port."""

import math
from collections import deque
from functools import partial

from voxmend.service.stream.playout.reports import Stats, total
from voxmend.service.stream.rtp.steady_run import SteadyRun
from voxmend.service.stream.telephony.relayed_stream import Expectation, OnPassing, RelayedStream
from voxmend.service.wire import rtcp, rtp

# With more SSRCs at once, the one heard longest ago makes room.
_MOST_STREAMS = 8


class Direction:
    """Takes datagrams, and gives those to send on. If repair raises an exception, that stream passes unchanged."""

    def __init__(self, expected: Expectation, on_passing: OnPassing) -> None:
        self._expected = expected
        self._on_passing = on_passing
        self.streams: dict[int, RelayedStream] = {}
        self.run = SteadyRun()  # A caller may extend it in place of `push`.
        self.first_ssrc: int | None = None
        self.next_due = math.inf
        self._ended = Stats()  # the figures of the streams that made room
        self._passed = 0
        self._ended_reports: deque[dict[str, object]] = deque(maxlen=_MOST_STREAMS)

    @property
    def stats(self) -> Stats:
        self._register_run()
        return total([self._ended, *(stream.stats for stream in self.streams.values())])

    @property
    def packets_passed(self) -> int:
        """The datagrams that passed with no repair."""
        return self._passed + sum(stream.passed for stream in self.streams.values())

    def reports(self) -> list[dict[str, object]]:
        """One for each of the latest streams."""
        self._register_run()
        return [*self._ended_reports, *(_report(*item) for item in self.streams.items())]

    def expect(self, expected: Expectation) -> None:
        if expected != self._expected:
            self._end_run()
            self._expected = expected
            for stream in self.streams.values():
                stream.expect(expected)

    def push(self, data: bytes, kind: str, now: float, opposite: "Direction") -> list[bytes]:
        """`kind` is `rtp.kind_of(data)`. RTCP reports on the streams of the `opposite` direction."""
        if self.run.extend(data, now):
            return [data]
        if kind == "rtcp":
            if self._expected.is_secure:
                return [data]
            opposite._register_run()
            return [rtcp.translate(data, partial(_as_sender, self), partial(_as_source, opposite))]
        if kind != "rtp":
            self._passed += 1
            self._on_passing(kind, f"it is {kind.upper() if kind != 'other' else 'not RTP'}")
            return [data]
        packet = rtp.parse_leniently(data)
        self._end_run()
        leaving = [] if packet.ssrc in self.streams else self._add_stream(packet.ssrc)
        stream = self.streams[packet.ssrc]
        try:
            leaving += stream.push(packet, data, now)
        except Exception as error:
            held = stream.give_up(error)
            leaving += held if data in held else [*held, data]
        if stream.steady_samples:
            self.run.start_after(packet, data, stream.steady_samples)
        self.next_due = min(self.next_due, stream.next_due)
        return leaving

    def forward(self, data: bytes, now: float) -> list[bytes]:
        """As `push` for RTP, with the least work: it leaves at once, unless the far end needs it changed."""
        stream = self.streams.get(ssrc := rtp.sender_of(data, "rtp"))
        if self._expected.settings.codec or (stream and stream.is_rewritten):
            return self.push(data, "rtp", now, self)
        self._end_run()
        self._passed += 1
        return [*self._end_stream(ssrc), data] if stream else [data]

    def release(self, now: float) -> list[bytes]:
        """The datagrams that are due."""
        leaving = []
        self.next_due = math.inf
        for stream in self.streams.values():
            try:
                leaving += stream.release(now)
            except Exception as error:
                leaving += stream.give_up(error)
            self.next_due = min(self.next_due, stream.next_due)
        return leaving

    def flush(self) -> list[bytes]:
        """All that is held."""
        self._end_run()
        return [datagram for stream in self.streams.values() for datagram in stream.flush()]

    def _end_run(self) -> None:
        self._register_run()
        self.run.stop()

    def _register_run(self) -> None:
        if not self.run.datagrams:
            return
        stream = self.streams[self.run.ssrc]
        try:
            stream.push_run(*self.run.take())
        except Exception as error:
            stream.give_up(error)
        if not stream.steady_samples:
            self.run.stop()

    def _add_stream(self, ssrc: int) -> list[bytes]:
        leaving = []
        if len(self.streams) == _MOST_STREAMS:
            leaving = self._end_stream(min(self.streams, key=lambda one: self.streams[one].heard_at))
        if self.first_ssrc is None:
            self.first_ssrc = ssrc
        self.streams[ssrc] = RelayedStream(self._expected, self._on_passing)
        return leaving

    def _end_stream(self, ssrc: int) -> list[bytes]:
        stream = self.streams.pop(ssrc)
        self._ended = total([self._ended, stream.stats])
        self._passed += stream.passed
        self._ended_reports.append(_report(ssrc, stream))
        return stream.flush()


def _report(ssrc: int, stream: RelayedStream) -> dict[str, object]:
    return {"ssrc": f"{ssrc:08x}", **stream.report()}


def _as_sender(direction: Direction, ssrc: int, info: rtcp.SenderInfo) -> rtcp.SenderInfo:
    return stream.as_sender(info) if (stream := direction.streams.get(ssrc)) else info


def _as_source(direction: Direction, ssrc: int, report: rtcp.Reception) -> rtcp.Reception:
    return stream.as_source(report) if (stream := direction.streams.get(ssrc)) else report
