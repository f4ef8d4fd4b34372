"""What the clocks that are told the time share: measuring arrivals, and the deadlines that follow from them."""

import math
from collections.abc import Sequence

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.clocks.clock import Clock
from voxmend.service.stream.playout.clocks.delay_estimator import DelayEstimator
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.settings import ReceiverSettings

# Concealment waits this much longer, so that a packet which is due at that very moment is still used.
GRACE_S = 0.003
ROUNDING_S = 1e-6


class TimedClock(Clock):
    """A packet's usual arrival is its timestamp plus the shortest recent transit. Its deadline is a delay later."""

    needs_time = True

    def __init__(self, player: Player, settings: ReceiverSettings, output: list[Samples], log: PlayoutLog) -> None:
        super().__init__(player, settings, output, log)
        self._estimator = DelayEstimator(settings.delay_ms, settings.min_delay_ms or 0)
        self._max_gap = self._samples(settings.max_gap_ms)
        self._now = -math.inf
        self._more_waiting = False
        self._has_rewound = False  # in the gap that the output is in
        self._idle_until = -math.inf  # nothing is due before this, unless a packet moves the deadlines
        self._late_in_a_row = 0

    @property
    def time(self) -> float:
        return self._now

    def usual_arrival(self, position: int) -> float:
        return position / self._rate + self._estimator.transit.shortest

    def add(self, frames: Sequence[Frame], stamp: int, arrival: float, marker: bool, is_resent: bool) -> bool:
        """A packet that was resent says nothing about the network's delay, so it is left out of the estimate."""
        estimator = self._estimator
        transit = estimator.transit
        sent = stamp / self._rate
        shortest_s = transit.shortest
        has_paused = not is_resent and transit.shows_pause(sent, arrival, marker)
        if has_paused:
            estimator.resume_after_pause()
            self._player.note_pause()
        last = frames[-1]
        if last.start < self._buffer.cursor and self._may_rewind(last, arrival, has_paused):
            self._player.rewind_to(last)
            self._has_rewound = True
        for frame in frames:
            frame.arrival = arrival
        wait = self._player.add(frames, stamp, math.inf)
        if wait or is_resent:
            self._note_hole(last, arrival, is_resent)
        is_reviewed = False
        if not is_resent:
            if is_reviewed := estimator.observe(sent, arrival, wait / self._rate if wait else 0.0):
                self._note_review(last)
                self._follow_estimate()
            if wait is None:
                self._late_in_a_row += 1
                transit.note_late_run(self._late_in_a_row)
            else:
                self._late_in_a_row = 0
        has_moved = is_reviewed or self._has_rewound or transit.shortest != shortest_s
        if has_moved or last.packets != 1 or not self._buffer.has_started:
            self._idle_until = -math.inf
        if self._idle_until <= self._now + ROUNDING_S:
            self.advance(self._now, self._more_waiting)
        return wait is not None

    def end_timeline(self) -> None:
        self.drain()
        self._estimator.restart()

    def _is_usual(self, sent: float, arrival: float) -> bool:
        """Whether the next packet of a run would only be buffered and observed by `add`."""
        return not self._late_in_a_row and self._estimator.transit.is_usual(sent, arrival)

    def _observe_usual(self, sent: float, arrival: float) -> None:
        self.last_arrival = arrival
        if self._estimator.observe(sent, arrival, 0.0):
            self._follow_estimate()

    def _note_hole(self, latest: Frame, arrival: float, is_resent: bool) -> None:
        """A packet has come that follows a loss, or that was resent to fill one."""

    def _note_review(self, latest: Frame) -> None:
        """The estimate has been reviewed, as it is every few packets."""

    def _follow_estimate(self) -> None:
        self._player.set_delay(self._samples(self.delay_ms))

    def _has_stream(self) -> bool:
        return self._buffer.newest is not None and self._estimator.transit.shortest < math.inf

    def _stop_if_over(self) -> bool:
        """End the stream if nothing has come for the longest gap."""
        buffer = self._buffer
        if buffer.frames or buffer.cursor - buffer.played_until < self._max_gap:
            return False
        self.end_timeline()
        self._player.stop()
        return True

    def _may_rewind(self, frame: Frame, arrival: float, has_paused: bool) -> bool:
        """Whether to play a frame whose place has been filled. The fill then counts as added audio."""
        raise NotImplementedError
