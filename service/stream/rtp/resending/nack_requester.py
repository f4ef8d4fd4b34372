"""Asking the sender for lost packets again: which to ask for, how often, and whether it is any use."""

import math
from dataclasses import dataclass
from typing import Any

from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.register.entry import Entry
from voxmend.service.stream.rtp.resending.resend_estimator import ResendEstimator
from voxmend.service.stream.rtp.resending.rtx import RtxUnwrapper
from voxmend.service.wire import rtcp
from voxmend.service.wire.rtp import SEQUENCE_MODULUS, RtpPacket

_MOST_MISSING = 256
_MOST_ASKS = 6
# Where requests or answers are often lost, each request is repeated with the first packet that comes this much later.
_REPEAT_S = 0.010
# Each wait is this much longer than the last, so that requests cannot keep step with loss that comes in a rhythm.
_RETRY_STEP_S = 0.015
# Each packet that the sender sends allows this many numbers to be asked for, up to the second figure at once.
_ASKS_FOR_A_PACKET = 2
_MOST_ASKS_AT_ONCE = 128
# A packet is remembered for this long after it was missed, so that even an answer that is too late teaches something.
_MEMORY_S = 2.5
# A loss counts as unanswered once this many later packets have come, and this many retries have had their time.
_PACKETS_TO_JUDGE = 15
_RETRIES_TO_JUDGE = 3
# A packet that is later than this many times RFC 3550's jitter, and this margin, was resent and not just overtaken.
_JITTER_REACH = 4
_JITTER_MARGIN_S = 0.010


@dataclass(slots=True)
class _Burst:
    """Packets that were lost in a row. Together they are one trial of whether the sender answers."""

    noticed_at: float
    packets_by_then: int
    first_wait_s: float
    was_answered: bool = False
    has_failed: bool = False


@dataclass(slots=True)
class _Missing:
    number: int
    position: int
    burst: _Burst
    asks: int = 0  # not counting their repeats
    awaits_repeat: bool = False
    first_asked_at: float = math.inf
    last_asked_at: float = -math.inf
    has_expired: bool = False  # an answer could no longer be played


class NackRequester:
    """Follows the register's holes, and gives the NACKs that are due. Times are those of the playout's clock."""

    def __init__(self, playout: Playout) -> None:
        self.nacks_sent = 0
        self.resends_received = 0
        self._playout = playout
        self._estimator = ResendEstimator()
        self._rtx = RtxUnwrapper(self._has_asked_for)
        self._missing: dict[int, _Missing] = {}  # by their sequence numbers, the oldest first
        self._newest: Entry[Any] | None = None
        self._packets = 0
        self._heard_at = -math.inf
        self._allowance = float(_MOST_ASKS_AT_ONCE)

    @property
    def next_due(self) -> float:
        """When a request will next be due, if nothing arrives."""
        now = self._playout.clock.time
        times = (self._due(one) for one in self._missing.values() if not one.has_expired)
        return min((time for time in times if time > now), default=math.inf)

    def as_first_sent(self, packet: RtpPacket, jitter_s: float) -> tuple[RtpPacket, bool]:
        """Take note of a packet before it is registered. Returns it out of any RTX, and whether it was resent."""
        unwrapped = self._rtx.unwrap(packet)
        return unwrapped, self._note_answer(unwrapped, jitter_s, is_rtx=unwrapped is not packet)

    def note_entry(self, entry: Entry[Any]) -> None:
        """Take note of an audio packet that has been registered and buffered."""
        before = self._newest
        if entry.loss_map is None:
            return
        self._heard_at = self._playout.clock.time
        if entry.sample_rate and not entry.is_resent:
            self._rtx.note_audio(entry.packet)
        if before is None or entry.loss_map is not before.loss_map:
            self._missing.clear()
            self._newest = entry
            self._playout.clock.note_round_trip(self._estimator.expected_round_trip_s)
        elif entry.number > before.number:
            self._newest = entry
            self._packets += 1
            earned = _ASKS_FOR_A_PACKET * (entry.number - before.number)
            self._allowance = min(self._allowance + earned, _MOST_ASKS_AT_ONCE)
            if entry.number > before.number + 1 and not entry.numbers_added and entry.lost_since(before):
                self._note_burst(range(before.number + 1, entry.number), entry)
            if self._missing:
                self._judge_and_forget()

    def take(self) -> list[rtcp.Nack]:
        """The request that is due, if one is."""
        if not self._missing or self._newest is None:
            return []
        now = self._playout.clock.time
        wanted = (sequence for sequence, missing in self._missing.items() if self._is_wanted(missing))
        due = [sequence for sequence in wanted if self._due(self._missing[sequence]) <= now]
        due = due[: int(self._allowance)] or self._probe(now)
        if not due:
            return []
        for sequence in due:
            self._note_ask(self._missing[sequence], now)
        self._allowance -= len(due)
        self._estimator.note_request(now)
        self.nacks_sent += 1
        return [rtcp.Nack(self._newest.packet.ssrc, tuple(due))]

    def _note_ask(self, missing: _Missing, now: float) -> None:
        if missing.awaits_repeat and now < missing.last_asked_at + self._estimator.retry_s:
            missing.awaits_repeat = False
            return
        missing.asks += 1
        missing.awaits_repeat = self._estimator.is_lossy or missing.asks > 1
        missing.first_asked_at = min(missing.first_asked_at, now)
        missing.last_asked_at = now

    def _has_asked_for(self, sequence: int) -> bool:
        return sequence in self._missing and self._missing[sequence].asks > 0

    def _note_answer(self, packet: RtpPacket, jitter_s: float, *, is_rtx: bool) -> bool:
        if self._newest is None or packet.ssrc != self._newest.packet.ssrc:
            return is_rtx
        missing = self._missing.pop(packet.sequence, None)
        if missing is None or not missing.asks:
            return is_rtx
        clock = self._playout.clock
        self.resends_received += 1
        lateness_s = clock.time - clock.usual_arrival(missing.position)
        if not is_rtx and lateness_s < _JITTER_REACH * jitter_s + _JITTER_MARGIN_S:
            return False
        if not missing.burst.was_answered:
            missing.burst.was_answered = True
            self._estimator.note_answer(clock.time - missing.first_asked_at, missing.asks)
            clock.note_round_trip(self._estimator.expected_round_trip_s)
        return True

    def _note_burst(self, numbers: range, following: Entry[Any]) -> None:
        assert following.loss_map
        clock = self._playout.clock
        burst = _Burst(clock.time, self._packets, self._estimator.take_first_wait_s())
        length = following.loss_map.shortest or 0
        is_worth_delay = self._estimator.is_answering and self._estimator.round_trip_s is not None
        for number in filter(following.loss_map.may_be_audio, numbers[-_MOST_MISSING:]):
            behind = following.number - number
            position = following.position - behind * length
            self._missing[(following.packet.sequence - behind) % SEQUENCE_MODULUS] = _Missing(number, position, burst)
            if is_worth_delay and not self._playout.holds(number):
                clock.note_resend_wait(position, self._estimator.round_trip_s or 0)
                is_worth_delay = False  # The first that no copy stands in for needs the longest.
        while len(self._missing) > _MOST_MISSING:
            del self._missing[next(iter(self._missing))]

    def _judge_and_forget(self) -> None:
        now = self._playout.clock.time
        for sequence, missing in list(self._missing.items()):
            burst = missing.burst
            has_had_time = now > missing.first_asked_at + _RETRIES_TO_JUDGE * self._estimator.retry_s
            has_had_packets = self._packets >= burst.packets_by_then + _PACKETS_TO_JUDGE
            if has_had_time and has_had_packets and not burst.was_answered and not burst.has_failed:
                burst.has_failed = True
                self._estimator.note_failure()
                self._playout.clock.note_round_trip(self._estimator.expected_round_trip_s)
            if now > burst.noticed_at + _MEMORY_S:
                del self._missing[sequence]

    def _is_wanted(self, missing: _Missing) -> bool:
        """Whether an answer could still be played. Once it could not, that is final."""
        if not missing.has_expired:
            clock = self._playout.clock
            round_trip_s = self._estimator.expected_round_trip_s
            is_in_time = round_trip_s is not None and clock.time + round_trip_s <= clock.last_chance(missing.position)
            is_passed = self._playout.has_passed(missing.number)
            missing.has_expired = not is_in_time or is_passed or missing.asks >= _MOST_ASKS
        return not missing.has_expired

    def _due(self, missing: _Missing) -> float:
        """While nothing arrives the link may be down, and requests would be lost too. So they are spaced out."""
        if not missing.asks:
            return missing.burst.noticed_at
        if missing.awaits_repeat and self._heard_at > missing.last_asked_at + _REPEAT_S:
            return self._heard_at
        is_link_up = self._heard_at > missing.last_asked_at + self._estimator.retry_s / 2
        later_wait_s = self._estimator.retry_s + _RETRY_STEP_S * (missing.asks - 1)
        wait_s = missing.burst.first_wait_s if missing.asks == 1 else later_wait_s
        return missing.last_asked_at + wait_s * (1 if is_link_up else 2)

    def _probe(self, now: float) -> list[int]:
        """Ask for the latest loss although it is no use, to learn whether the sender or the round trip has changed."""
        sequence, missing = next(reversed(self._missing.items()))
        is_new = not missing.asks and missing.burst.packets_by_then == self._packets
        return [sequence] if is_new and self._allowance >= 1 and self._estimator.is_probe_due(now) else []
