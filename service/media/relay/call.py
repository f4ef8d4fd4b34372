"""A call through the relay: for each of its media, two legs that forward to each other."""

import json
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from voxmend.service.media.admission import Admission
from voxmend.service.media.latch import Latch
from voxmend.service.media.ports import RTP, set_tos
from voxmend.service.media.relay.log import Log
from voxmend.service.media.scheduler import Address, SocketScheduler, Timer
from voxmend.service.stream.playout.reports import figures_of, total
from voxmend.service.stream.telephony.direction import Direction
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.wire import rtp

# The figures that add up from call to call.
COUNTS = "packets_received", "packets_lost", "packets_late", "packets_duplicate", "concealed_ms", "packets_passed"


class Leg:
    """The relay's two ports that face one peer, and all that comes from that peer."""

    other: "Leg"

    def __init__(self, call: "Call", sockets: Sequence[socket.socket], expected: Expectation) -> None:
        self._call = call
        self.sockets = sockets
        self.port: int = sockets[RTP].getsockname()[1]
        self.latches = [Latch(None, is_strict=True), Latch(None, is_strict=True)]
        # Where several forks share the leg, this sees each packet first, and says whether it may go on to the latch.
        self.choose_fork: Callable[[int, Address, int, float], bool] | None = None
        self.direction = Direction(expected, call.note_passing)
        self.packets, self.bytes = [0, 0], [0, 0]
        self._timer = Timer(call.scheduler, self._release)

    def receive_rtp(self, data: bytes, source: Address, now: float) -> None:
        """As `receive` on the RTP port. Nearly every packet is the next of a steady run, and is only forwarded."""
        latch, run = self.latches[RTP], self.direction.run
        if source != latch.source or self.choose_fork or not run.extend(data, now):
            self.receive(RTP, data, source, now)
            return
        self.other.send(RTP, data)
        latch.note_source(now)
        self._call.heard_at = now
        self.packets[RTP] += 1
        self.bytes[RTP] += len(data)

    def receive(self, port: int, data: bytes, source: Address, now: float) -> None:
        kind = rtp.kind_of(data)
        ssrc = rtp.sender_of(data, kind)
        is_chosen = self.choose_fork is None or self.choose_fork(port, source, ssrc, now)
        if is_chosen and self.latches[port].accepts(source, ssrc, now):
            self.take(port, data, kind, now)
        else:
            self._call.events["strangers_packets"] += 1

    def take(self, port: int, data: bytes, kind: str, now: float) -> None:
        """Relay a datagram that is known to be the peer's."""
        self._call.heard_at = now
        if not self.packets[RTP]:
            self._call.flowing_since = now
        self.packets[port] += 1
        self.bytes[port] += len(data)
        direction = self.direction
        try:
            if port != RTP and kind != "rtcp":
                leaving = [data]
            elif self._call.admission.is_saturated and kind == "rtp":
                leaving = direction.forward(data, now)
            else:
                leaving = direction.push(data, kind, now, self.other.direction)
        except Exception as error:
            self._call.note_passing("failure", f"its repair failed: {error!r}")
            leaving = [data]
        for datagram in leaving:
            self.other.send(port, datagram)
        self._timer.set(direction.next_due)

    def send(self, port: int, datagram: bytes) -> None:
        if (target := self.latches[port].target) is None:
            return
        try:
            self.sockets[port].sendto(datagram, target)
        except IndexError:  # A fixed route has no RTCP port if that was taken.
            return
        except (OSError, OverflowError) as error:
            self._call.events["failed_sends"] += 1
            self._call.say_once("send", f"cannot send to {target[0]}:{target[1]}: {error}")

    def flush(self) -> None:
        self._timer.set(None)
        for datagram in self.direction.flush():
            self.other.send(RTP, datagram)

    def _release(self, now: float) -> None:
        for datagram in self.direction.release(now):
            self.other.send(RTP, datagram)
        self._timer.set(self.direction.next_due)


class Call:
    def __init__(
        self, name: str, scheduler: SocketScheduler, admission: Admission, events: Counter[str], log: Log, tos: int
    ) -> None:
        self.name = name
        self.call_id: str | None = None  # SIP's, if a proxy has told it
        self.scheduler = scheduler
        self.admission = admission
        self.events = events
        self._log = log
        self._tos = tos
        self.media: dict[int, tuple[Leg, Leg]] = {}  # by their place in the SDP; the caller's leg is first
        self.started = self.heard_at = time.monotonic()
        self.signalled_at = self.started
        self.flowing_since: float | None = None
        self._own_sockets: list[socket.socket] = []
        self._said: set[str] = set()

    def add_media(self, index: int, caller: Leg, callee: Leg) -> None:
        caller.other, callee.other = callee, caller
        self.media[index] = caller, callee

    def listen(self, leg: Leg) -> None:
        """Read the leg's sockets, and close them at the end."""
        for port, listener in enumerate(leg.sockets):
            self.scheduler.watch(listener, leg.receive_rtp if port == RTP else partial(leg.receive, port))
            self._own_sockets.append(listener)
            set_tos(listener, self._tos)

    def change_tos(self, tos: int) -> None:
        self._tos = tos
        for listener in self._own_sockets:
            set_tos(listener, tos)

    def note_passing(self, kind: str, reason: str) -> None:
        if self.say_once(kind, f"passing media on untouched: {reason}"):
            self.events[f"passing_{kind}"] += 1

    def say_once(self, topic: str, words: str) -> bool:
        if topic in self._said:
            return False
        self._said.add(topic)
        self._log.notice(f"voxmend: call {json.dumps(self.name)}: {json.dumps(words)[1:-1]}")
        return True

    def figures(self, sides: Sequence[int] = (0, 1)) -> dict[str, float]:
        """The fields of Stats for these sides together, and `packets_passed`."""
        directions = [legs[side].direction for legs in self.media.values() for side in sides]
        figures = figures_of(total([direction.stats for direction in directions]))
        return figures | {"packets_passed": sum(direction.packets_passed for direction in directions)}

    def stream_reports(self) -> list[dict[str, object]]:
        return [
            {"from": side, "call_id": self.call_id, **report}
            for legs in self.media.values()
            for side, leg in zip(("caller", "callee"), legs, strict=True)
            for report in leg.direction.reports()
        ]

    def summary(self, ending: str) -> dict[str, object]:
        """The figures of both directions together, and each one's own."""
        caller = next((legs[0].direction for legs in self.media.values()), None)
        return {
            "call": self.name,
            "ssrc": f"{caller.first_ssrc:08x}" if caller and caller.first_ssrc is not None else None,
            "ending": ending,
            "seconds": round(time.monotonic() - self.started, 3),
            **self.figures(),
            "from_caller": self.figures([0]),
            "from_callee": self.figures([1]),
            "call_id": self.call_id,
            "streams": self.stream_reports(),
            "notices": sorted(self._said),
        }

    def close(self) -> None:
        legs = [leg for both in self.media.values() for leg in both]
        try:
            for leg in legs:
                leg.flush()
        finally:
            for listener in self._own_sockets:
                self.scheduler.close(listener)
            for leg in legs:
                leg.direction.streams.clear()  # The legs refer to each other, so it would wait for the collector.
