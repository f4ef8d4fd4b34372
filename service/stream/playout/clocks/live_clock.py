"""The live clock: deciding when audio plays, and by how much to stretch it, so that output never stops."""

import math

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.clocks.timed_clock import GRACE_S, ROUNDING_S, TimedClock
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.playout.time_stretch import TimeStretcher, warm_up_stretching
from voxmend.service.stream.settings import LEAST_DELAY_WITH_FEC_MS, ReceiverSettings

# How far the delay may wander before it is corrected.
_TOLERANCE_MS = 2.0
# An automatic delay may settle this far above its target, which leaves room for a whole pitch period.
_AUTO_SLACK_MS = 15.0
# A backlog beyond this is played out at once: the sender is ahead of real time.
_MOST_EXCESS_S = 0.200
# An automatic delay holds this much after a stall, and works it off.
MOST_AUTO_EXCESS_S = 4.0
# An automatic delay that is this near its target waits for a pause to be corrected in, but not for ever.
_SMALL_SHORTFALL_MS = 4
_SMALL_EXCESS_MS = 40
_PATIENCE_S = 1.5
# After this much concealment the fade is well under way, and the gap may be made longer or shorter.
_ELASTIC_GAP_MS = 60
# A hole of this length is an outage: it takes sounds that no fill can guess. If the sender resends, it is waited out
# like a stall, for a few round trips.
_SHORTEST_OUTAGE_S = 0.08
_LONGEST_OUTAGE_S = 2.5
_RESEND_TRIES = 3
_TIME_BETWEEN_TRIES_S = 0.06
_MOST_PATIENCE_S = 0.7
_PATIENCE_FOR_UNKNOWN_TRIP_S = 0.4


class LiveClock(TimedClock):
    """Plays each sample a steady delay after it would arrive by the quickest path."""

    name = "live"
    warm_ups = ((warm_up_stretching,),)

    def __init__(self, player: Player, settings: ReceiverSettings, output: list[Samples], log: PlayoutLog) -> None:
        super().__init__(player, settings, output, log)
        self._stretcher = TimeStretcher(self._rate, may_slip=not self._is_auto)
        self.bypass.on_played = self._stretcher.keep_all
        self._slack_ms = _AUTO_SLACK_MS if self._is_auto else _TOLERANCE_MS
        self._output_time = -math.inf  # when the next output sample plays; it moves only by the audio emitted
        self._settled_at = -math.inf  # when the delay was last near enough to its target
        self._outage = range(0)  # the positions of the latest
        self._outage_given_up_at = -math.inf
        self._chooses_floor = self._is_auto and settings.min_delay_ms is None

    @property
    def delay_ms(self) -> float:
        return 1000 * self._estimator.target_s if self._is_auto else self._settings.first_delay_ms

    @property
    def latency_ms(self) -> float:
        """An automatic delay also holds what it has yet to work off."""
        surplus_s = self._play_time() - self._deadline() if self._is_auto and self._has_stream() else 0
        return self.delay_ms + 1000 * max(surplus_s, 0) + JOIN_MS

    @property
    def next_due(self) -> float | None:
        if self._idle_until > self._now + ROUNDING_S:  # The next frame will nearly always have come by then.
            return self._idle_until
        if not self._has_stream():
            return None
        return self._play_time() if self._buffer.is_ready() else self._giving_up_time()

    def last_chance(self, position: int) -> float:
        in_turn = self._play_time() + (position - self._buffer.cursor) / self._rate + GRACE_S
        return max(in_turn, self._outage_given_up_at) if position in self._outage else in_turn

    def note_resend_wait(self, position: int, round_trip_s: float) -> None:
        if self._is_auto:
            self._estimator.note_resend(self._now - self.usual_arrival(position), round_trip_s)

    def add_next(self, block: bytes, payload: bytes, arrival: float) -> bool:
        bypass = self.bypass
        stamp = bypass.stamp + bypass.length
        if not self.is_steady or not self._is_usual(sent := stamp / self._rate, arrival):
            return False
        bypass.stamp = stamp
        bypass.waiting.append((block, payload, arrival))
        self._observe_usual(sent, arrival)
        return True

    def advance(self, now: float, more_waiting: bool) -> None:
        self._now = now
        self._more_waiting = more_waiting
        until = now + ROUNDING_S
        if self._idle_until > until:
            return
        self.is_steady = self._play_steadily(until)
        if self.is_steady:
            return
        self.bypass.empty()
        buffer = self._buffer
        while self._idle_until <= until and self._has_stream():
            play_time = self._idle_until = self._play_time()
            if play_time > until or (not buffer.is_ready() and self._giving_up_time() > until):
                return
            if not buffer.frames and (more_waiting or self._stop_if_over()):
                return
            self._output_time = play_time
            self._emit(self._step())

    def drain(self) -> None:
        """What follows keeps its own times."""
        self._idle_until = -math.inf
        self.is_steady = False
        if self._buffer.frames and self._has_stream():
            self._output_time = self._play_time()
        time = self._output_time
        while self._buffer.frames:
            self._emit(self._stretcher.note(self._player.step(time)))

    def end_timeline(self) -> None:
        super().end_timeline()
        self._outage = range(0)

    def _note_hole(self, latest: Frame, arrival: float, is_resent: bool) -> None:
        if not self._is_auto:
            return
        if is_resent:
            if latest.start in self._outage:
                self._estimator.note_outage(arrival - self.usual_arrival(latest.start), arrival)
                self._follow_estimate()
        elif self._round_trip_s is not None and (hole := self._buffer.loss_map.hole_at(latest.start - 1)):
            lost_s = hole.lost * self._buffer.frame_length / self._rate
            if _SHORTEST_OUTAGE_S <= lost_s <= _LONGEST_OUTAGE_S and hole.may_be_resent:
                patience_s = min(_RESEND_TRIES * (self._round_trip_s + _TIME_BETWEEN_TRIES_S), _MOST_PATIENCE_S)
                start = self._outage.start if arrival < self._outage_given_up_at else hole.start
                self._outage = range(min(start, hole.start), hole.end)
                self._outage_given_up_at = arrival + (
                    patience_s if self._round_trip_s else _PATIENCE_FOR_UNKNOWN_TRIP_S
                )

    def _awaits_resends(self) -> bool:
        """Whether the output has reached an outage whose packets may still come."""
        buffer = self._buffer
        if self._now >= self._outage_given_up_at or buffer.played_until not in self._outage or not buffer.frames:
            return False
        return buffer.frames[0].start - buffer.played_until >= _SHORTEST_OUTAGE_S / 2 * self._rate

    def _step(self) -> Samples:
        if self._awaits_resends():
            return self._stretcher.note(self._player.prolong_gap(self._buffer.frame_length))
        return self._step_in_gap() if self._buffer.is_in_gap() else self._step_in_audio()

    def _note_review(self, latest: Frame) -> None:
        if self._chooses_floor and latest.copies():
            self._chooses_floor = False
            self._estimator.keep_above(LEAST_DELAY_WITH_FEC_MS / 1000)

    def _play_steadily(self, until: float) -> bool:
        """Play the ordinary frames that are due, while the delay is on target. Returns True if nothing else is due."""
        time = self._output_time
        if not (self._buffer.has_started and -_TOLERANCE_MS < 1000.0 * (time - self._deadline()) < self._slack_ms):
            return False
        while time <= until:
            if self._buffer.frames or not self.bypass.waiting:
                if (samples := self._player.play_ordinary(time)) is None:
                    return False
                self._stretcher.keep(samples)
            elif (samples := self.bypass.play_waiting(time)) is None:
                return False
            self._has_rewound = False
            self._settled_at = time
            self._output.append(samples)
            time = self._output_time = time + len(samples) / self._rate
        self._idle_until = time
        return True

    def _may_rewind(self, frame: Frame, arrival: float, has_paused: bool) -> bool:
        if not self._buffer.is_in_filled_gap(frame):
            return False
        if (has_paused or self._is_auto) and not self._buffer.frames:
            return True
        if frame.start in self._outage and arrival < self._outage_given_up_at:
            return True
        # A fill is a whole frame long, so it may run over the start of a packet that is still in time.
        deadline = self._deadline() - (self._buffer.cursor - frame.start) / self._rate
        return arrival <= deadline + (0 if self._buffer.frames else GRACE_S)

    def _deadline(self) -> float:
        """When the sample at the cursor should play."""
        sent = (self._buffer.cursor + self._buffer.group_wait) / self._rate
        return sent + self._estimator.transit.shortest + self._estimator.target_s

    def _play_time(self) -> float:
        """When the sample at the cursor will play."""
        deadline = self._deadline()
        if self._output_time > deadline + _MOST_EXCESS_S:
            return min(self._output_time, deadline + MOST_AUTO_EXCESS_S) if self._is_auto else deadline
        return self._output_time if self._buffer.has_started else max(self._output_time, deadline)

    def _giving_up_time(self) -> float:
        """When to stop waiting at the cursor. The output may run a little early, and that must not use up the grace."""
        play_time = self._play_time()
        return play_time + min(max(self._deadline() - play_time, 0), _TOLERANCE_MS / 1000) + GRACE_S

    def _excess(self) -> int:
        """The samples by which the delay is too long, or zero if it is near enough."""
        excess_ms = 1000 * (self._output_time - self._deadline())
        return 0 if -_TOLERANCE_MS < excess_ms < self._slack_ms else self._samples(excess_ms)

    def _step_in_gap(self) -> Samples:
        buffer = self._buffer
        concealed = buffer.cursor - buffer.played_until
        skip = 0
        if buffer.is_sender_silent or concealed * 1000 / self._rate >= _ELASTIC_GAP_MS:
            skip = self._excess() if buffer.frames else min(self._excess(), self._max_gap - concealed)
        return self._stretcher.note(self._player.step(self._output_time, skip))

    def _step_in_audio(self) -> Samples:
        buffer = self._buffer
        excess = self._excess()
        # Delay is cheapest to add in a gap that has faded already.
        if self._has_rewound and excess < 0 and self._player.filled * 1000 / self._rate >= _ELASTIC_GAP_MS:
            return self._stretcher.note(self._player.prolong_gap(min(-excess, buffer.frame_length)))
        self._has_rewound = False
        if self._is_auto and excess > 0:  # While packets still come late, the surplus is not in the buffer to drop.
            excess = max(min(excess, buffer.ahead() - buffer.delay), 0)
        samples = self._player.step(self._output_time)
        if not excess:
            self._settled_at = self._output_time
            self._stretcher.keep(samples)
            return samples
        return self._stretched(samples, excess)

    def _stretched(self, samples: Samples, excess: int) -> Samples:
        """A frame up to `excess` samples shorter, or longer if that is negative. Short frames are joined for it."""
        buffer = self._buffer
        span = self._stretcher.span_to_shorten if excess > 0 else 0
        while len(samples) < span and not buffer.is_in_gap() and buffer.is_ready():
            samples = np.concatenate((samples, self._player.step(self._output_time)))
        is_small = -_SMALL_SHORTFALL_MS < 1000 * excess / self._rate < _SMALL_EXCESS_MS
        can_wait = self._is_auto and is_small and self._output_time < self._settled_at + _PATIENCE_S
        overshoot = int(self._slack_ms * self._rate / 1000) if excess < 0 else 0
        stretched = self._stretcher.stretch(samples, excess, overshoot, only_in_pause=can_wait)
        self._log.note_stretch(len(stretched) - len(samples))
        return stretched

    def _emit(self, samples: Samples) -> None:
        self._output_time += len(samples) / self._rate
        self._output.append(samples)
