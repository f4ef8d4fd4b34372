"""Feeding a framework's audio output from a Pacer, with a margin for the output's own framing and a busy event loop."""

import math
from collections import deque

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.pacer import Pacer

# With this much queued beyond the margin, a reply can start at once.
_AMPLE_S = 0.1
# While a reply plays, its position is noted at least this often.
_NOTE_EVERY_S = 0.05
_MOST_NOTES = 8192


class SinkFeeder:
    """Takes a Pacer's audio `margin_s` before the Pacer thinks that the sink needs it. It does no I/O.

    The Pacer's clock gets that far ahead of the sink in one of two ways. If plenty of a reply has come, the clock jumps
    forward, and the reply starts at once. Otherwise the reply's start is held back, for no longer than the margin.
    """

    def __init__(self, pacer: Pacer, margin_s: float) -> None:
        self.pacer, self._margin_s = pacer, margin_s
        self.received_s = self.given_s = 0.0  # in all: of the replies' own audio, and of output
        self._clock_ahead_s = 0.0
        # These are on the Pacer's clock: the latest time that it was told, when its output runs out, and when a reply
        # that is held back must start.
        self._told = self._runs_out = self._held_until = -math.inf
        # Pairs of a position in the output and the same position in the replies' own audio.
        self._notes: deque[tuple[float, float]] = deque([(0.0, 0.0)], _MOST_NOTES)

    @property
    def is_holding(self) -> bool:
        """Whether the output that has been taken should not go to the sink yet."""
        return self._held_until > self._told

    @property
    def next_due(self) -> float | None:
        due = self.pacer.next_due
        if due is not None:
            due = min(due, self._told + _NOTE_EVERY_S)
        if self.is_holding:
            due = self._held_until if due is None else min(due, self._held_until)
        return None if due is None else due - self._clock_ahead_s

    @property
    def taken_s(self) -> float:
        """About how much of the replies' own audio the output so far stands for. Exact if the Pacer changed nothing."""
        return min(self.received_s - self.pacer.queued_s + self._unplayed_s, self.received_s)

    def sink_runs_out(self, now: float) -> float:
        """When the sink will have played all that has been taken."""
        return max(self._runs_out - self._clock_ahead_s + self._margin_s, now)

    def own_position_s(self, output_s: float) -> float:
        """The position in `received_s` that was playing at this position in `given_s`."""
        return float(np.interp(output_s, *np.array([*self._notes, (self.given_s, self.received_s)]).T))

    def push(self, samples: Samples, now: float) -> None:
        self.pacer.push(samples, self._next_time(now))
        self.received_s += len(samples) / self.pacer.sample_rate

    def take(self, now: float, *, is_complete: bool = False) -> Samples:
        pieces = self._take_until(now)
        if self.is_holding and (is_complete or self.pacer.queued_s >= self._margin_s + _AMPLE_S):
            self._clock_ahead_s += self._held_until - self._told
            self._held_until = -math.inf
            pieces += self._take_until(now)
        return np.concatenate(pieces)

    def interrupt(self, now: float) -> None:
        """Drop every reply. The Pacer's fade is dropped too, since the sink is cut at another point."""
        self._take_until(now)
        self.pacer.interrupt(self._told)
        self.pacer.take(self._told)
        self._runs_out = self._held_until = -math.inf
        self._note()

    @property
    def _unplayed_s(self) -> float:
        return max(self._runs_out - self._told, 0)

    def _next_time(self, now: float) -> float:
        """The time to tell the Pacer. After a short stall it is told the time in steps, so that it leaves no hole."""
        now += self._clock_ahead_s
        is_feeding = self._runs_out > self._told
        return min(max(self._runs_out, now - self._margin_s), now) if is_feeding else now

    def _take_until(self, now: float) -> list[Samples]:
        pieces: list[Samples] = []
        while not pieces or self._told < now + self._clock_ahead_s:
            was_silent = self._runs_out <= self._told
            self._told = self._next_time(now)
            pieces.append(self.pacer.take(self._told))
            if length_s := len(pieces[-1]) / self.pacer.sample_rate:
                self.given_s += length_s
                self._runs_out = max(self._runs_out, self._told) + length_s
                if was_silent:
                    self._held_until = self._told + self._margin_s
            if not self.pacer.is_playing:
                self._runs_out = min(self._runs_out, self._told)
        self._note()
        return pieces

    def _note(self) -> None:
        note = self.given_s - self._unplayed_s, self.received_s - self.pacer.queued_s
        if note > self._notes[-1]:
            self._notes.append(note)
