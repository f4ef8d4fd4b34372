"""The calls that a relay carries: their admission, their timeouts, their summaries, and the drain at the end."""

import gc
import json
import math
import signal
import time
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass

from voxmend.service.media.admission import (
    MEASURING_INTERVAL_S,
    Admission,
    trial_packet_cost_s,
    unmeasured_share_of_call,
)
from voxmend.service.media.relay.call import COUNTS, Call
from voxmend.service.media.relay.log import Log
from voxmend.service.media.scheduler import SocketScheduler, Timer
from voxmend.service.stream.playout.methods import overload_fallback
from voxmend.service.stream.telephony.transcoder import RelaySettings

_STREAMS_IN_CALL = 2
# Until its load has been measured, the relay expects calls to lose this share of their packets.
_USUAL_LOSS = 0.02
# A busy relay reads its sockets this often, which is the longest that it holds a packet.
_TICK_INTERVAL_S = 0.0008


@dataclass(frozen=True)
class Limits:
    max_calls: int = 500
    max_load: float = 0.7  # the share of its core up to which calls are admitted; 0 admits all
    idle_s: float = 60
    held_s: float = 3600  # for a call that is ringing or on hold, and so may be silent
    drain_s: float = 60


class Full(ValueError):
    pass


class Relay:
    def __init__(self, limits: Limits, log: Log, *, as_json: bool, tos: int = 0) -> None:
        self.limits = limits
        self.log = log
        self.tos = tos
        self.scheduler = SocketScheduler(self._note_fault)
        self.admission = Admission(limits.max_load)
        self.calls: dict[Hashable, Call] = {}
        # How long each call may be silent: usually, and in a drain.
        self.patience_s: dict[Hashable, tuple[float, float]] = {}
        self.events = Counter[str]()
        self.ended_figures: dict[str, float] = {}
        self.signalling_s = 0.0  # spent on control requests, since the load was last measured
        self.on_end: Callable[[Hashable], None] = lambda key: None
        self._as_json = as_json
        self._stops_at = math.inf
        self._measured_at = 0.0
        self._ticker = Timer(self.scheduler, self._tick)
        self._fallback = overload_fallback.OverloadFallback()

    @property
    def is_draining(self) -> bool:
        return self._stops_at < math.inf

    def new_call(self, key: Hashable, name: str, *, may_go_elsewhere: bool = True) -> Call:
        """A call with nowhere else to go is not refused for load. At worst it is forwarded with no repair."""
        if reason := self._reason_to_refuse(may_go_elsewhere):
            self.events["calls_refused"] += 1
            self.log.notice_once(f"new calls are being refused: {reason}")
            raise Full(reason)
        self.events["calls_started"] += 1
        self.calls[key] = Call(name, self.scheduler, self.admission, self.events, self.log, self.tos)
        self.patience_s[key] = self.limits.idle_s, self.limits.idle_s
        return self.calls[key]

    def discard_call(self, key: Hashable) -> None:
        """Forget a call that could not be set up."""
        self.events.update(calls_refused=1)
        self._remove(key).close()

    def end_call(self, key: Hashable, ending: str) -> None:
        call = self._remove(key)
        try:
            try:
                summary, figures = call.summary(ending), call.figures()
                streams = "".join(map(_in_words, call.stream_reports()))
            finally:
                call.close()
        except Exception as error:
            return self._note_fault(error)
        self.ended_figures = {name: self.ended_figures.get(name, 0) + figures[name] for name in COUNTS}
        words = (
            f"Call {json.dumps(call.name)[1:-1]} ended ({ending}): {figures['packets_received']} packets came, and "
            f"{figures['packets_lost']} were lost; {figures['concealed_ms']:.0f} ms were filled, and "
            f"{figures['packets_passed']} packets passed with no repair.{streams}"
        )
        return self.log.summary(json.dumps(summary) if self._as_json else words)

    def run(self, opening: str, settings: RelaySettings) -> None:
        """Run until Ctrl-C, or until SIGTERM and then the end of the calls or of the drain."""
        self.admission.packet_cost_s = trial_packet_cost_s(settings, _USUAL_LOSS)
        overload_fallback.CURRENT.set(self._fallback)
        signal.signal(signal.SIGTERM, self._on_sigterm)
        gc.freeze()  # A full collection would otherwise walk all of Numba, while every call waited.
        try:
            with suppress(KeyboardInterrupt):
                self.log.notice(opening)
                self._measured_at = time.monotonic()
                self._ticker.set(self._measured_at + MEASURING_INTERVAL_S)
                while not self.is_draining or (self.calls and time.monotonic() < self._stops_at):
                    self.scheduler.turn()
        finally:
            for key in list(self.calls):
                self.end_call(key, "shutdown")

    def _reason_to_refuse(self, may_go_elsewhere: bool) -> str:
        if self.is_draining:
            return "the relay is shutting down"
        if len(self.calls) >= self.limits.max_calls:
            return f"the relay has {len(self.calls)} calls"
        if not may_go_elsewhere:
            return ""
        now = time.monotonic()
        unmeasured = sum(
            unmeasured_share_of_call(call.signalled_at, call.flowing_since, now) for call in self.calls.values()
        )
        has_room = self.admission.has_room(_STREAMS_IN_CALL * unmeasured, _STREAMS_IN_CALL)
        has_room &= not self.admission.is_saturated
        return "" if has_room else "the relay's core is full"

    def _remove(self, key: Hashable) -> Call:
        del self.patience_s[key]
        self.on_end(key)
        return self.calls.pop(key)

    def _note_fault(self, error: Exception) -> None:
        self.events["faults"] += 1
        self.log.notice_once(f"an exception was ignored: {ascii(error)[:200]}")

    def _on_sigterm(self, *_: object) -> None:
        self._stops_at = time.monotonic() + (0 if self.is_draining else self.limits.drain_s)

    def _tick(self, now: float) -> None:
        self._ticker.set(now + MEASURING_INTERVAL_S)
        self._measure_load(now)
        for key, call in list(self.calls.items()):
            if now - call.heard_at > self.patience_s[key][self.is_draining]:
                self.end_call(key, "timeout")

    def _measure_load(self, now: float) -> None:
        scheduler = self.scheduler
        elapsed_s = now - self._measured_at
        late_s = elapsed_s - MEASURING_INTERVAL_S
        # A burst of offers is soon over. If it counted as load, packets would seem costly, and calls be refused.
        busy_s = max(elapsed_s - scheduler.idle_s - self.signalling_s, 0)
        self.admission.note(now, elapsed_s, busy_s, scheduler.datagrams, late_s - self.signalling_s)
        self._measured_at = now
        self.signalling_s = scheduler.idle_s = scheduler.datagrams = 0
        scheduler.tick_interval_s = self.admission.tick_if_busy(_TICK_INTERVAL_S)
        self._fallback.is_on = self.admission.is_behind
        if self.admission.is_saturated:
            self.log.notice_once("the relay has fallen behind, so for a while it forwards packets with no repair")


def _in_words(stream: dict[str, object]) -> str:
    estimate = f", and an estimated MOS of {stream['mos_estimate']}" if stream["mos_estimate"] else ""
    return (
        f" Stream {stream['ssrc']} arrived from the {stream['from']} with a burst density of "
        f"{stream['burst_density']:.1%}, a gap density of {stream['gap_density']:.1%}{estimate}."
    )
