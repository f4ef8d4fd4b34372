"""The eager clock, for a listener that needs no even pace: audio leaves at once, and waits only at a gap."""

import math

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.clocks.timed_clock import GRACE_S, ROUNDING_S, TimedClock
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.settings import ReceiverSettings

# The least automatic wait for a missing packet.
_LEAST_WAIT_S = 0.04
# Resends come together. So after one, a copy from FEC waits this long for its own, which sounds better.
_RESEND_SPACING_S = 0.01


class EagerClock(TimedClock):
    """Output sample n is the estimate of input sample n, until a stall or a pause that is not stamped adds fill."""

    name = "eager"

    def __init__(self, player: Player, settings: ReceiverSettings, output: list[Samples], log: PlayoutLog) -> None:
        super().__init__(player, settings, output, log)
        self._played_arrival = -math.inf  # the latest, of the frames that have been played
        self._follow_estimate()

    @property
    def delay_ms(self) -> float:
        if not self._is_auto:
            return self._settings.first_delay_ms
        return 1000 * max(self._estimator.target_s, self._wait_for_resends_s, _LEAST_WAIT_S)

    @property
    def latency_ms(self) -> float:
        return self.delay_ms + JOIN_MS

    @property
    def next_due(self) -> float | None:
        return max(self._due(), self._now) if self._has_stream() else None

    def note_round_trip(self, round_trip_s: float | None) -> None:
        super().note_round_trip(round_trip_s)
        self._follow_estimate()

    def add_next(self, block: bytes, payload: bytes, arrival: float) -> bool:
        sent = (self.bypass.stamp + self.bypass.length) / self._rate
        if not self._is_usual(sent, arrival) or (samples := self.bypass.pass_on(block)) is None:
            return False
        self._output.append(samples)
        self._played_arrival = max(self._played_arrival, arrival)
        self._observe_usual(sent, arrival)
        self.advance(self._now, self._more_waiting)
        return True

    def advance(self, now: float, more_waiting: bool) -> None:
        self._now = now
        self._more_waiting = more_waiting
        buffer = self._buffer
        while self._has_stream() and (due := self._due()) <= now + ROUNDING_S:
            self.bypass.empty()
            # What is waited for may be among the packets that have not been read.
            if (more_waiting and due > -math.inf) or self._stop_if_over():
                return
            if not buffer.is_in_gap():
                self._played_arrival = max(self._played_arrival, buffer.frames[0].arrival)
            self._output.append(self._player.step(now))

    def _due(self) -> float:
        """When to play or fill the audio at the cursor, if nothing more arrives. It is −∞ if waiting is pointless."""
        buffer = self._buffer
        if not buffer.frames:
            if buffer.is_sender_silent:
                # Silence is certain, and waits only for jitter. A talk spurt may start anywhere in the next step.
                return self.usual_arrival(buffer.cursor + buffer.frame_length) + self._estimator.jitter_s + GRACE_S
            due = self.last_chance(buffer.cursor + buffer.group_wait) + GRACE_S
            # The backlog of a stall is all overdue, and must not be filled again between its packets.
            return max(due, self._played_arrival + _LEAST_WAIT_S) if self._is_auto else due
        first = buffer.frames[0]
        if buffer.is_ready():
            return -math.inf
        if first.start > buffer.cursor:
            start = max(buffer.cursor, buffer.latest_start_of(buffer.packets_missing()))
            return self.last_chance(start + buffer.group_wait) + GRACE_S
        if first.is_copy:
            return self._played_arrival + _RESEND_SPACING_S if self._played_arrival > first.arrival else -math.inf
        return self.last_chance(first.last_stamp) + GRACE_S

    def _may_rewind(self, frame: Frame, arrival: float, has_paused: bool) -> bool:
        """An automatic wait drops nothing that a stall held up. A fixed one goes back only if the sender has paused."""
        buffer = self._buffer
        if buffer.frames or not buffer.is_in_filled_gap(frame):
            return False
        return (
            self._is_auto
            or has_paused
            or arrival <= self.usual_arrival(frame.start) + self._estimator.jitter_s + GRACE_S
        )
