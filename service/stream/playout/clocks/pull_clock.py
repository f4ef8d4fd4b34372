"""The pull clock: the live clock for a sound card or a mixer, which asks for each block of audio."""

import math

import numpy as np

from voxmend.service.stream.playout.clocks.live_clock import MOST_AUTO_EXCESS_S, LiveClock


class PullClock(LiveClock):
    """Its time is counted in the audio that has been played, so the reader's drift looks like the sender's."""

    name = "pull"

    @property
    def next_due(self) -> float | None:
        return None

    @property
    def played_until(self) -> float:
        return self._output_time

    def advance(self, now: float, more_waiting: bool) -> None:
        self._now = now
        if self._output_time == -math.inf:
            self._output_time = now

    def play(self, duration_s: float) -> None:
        """Play at least this much more. It is zeros until a stream's first frame is due."""
        until = self._output_time + duration_s
        while self._output_time < until:
            is_playing = self._has_stream() and not self._stop_if_over()
            wait_s = (min(self._play_time(), until) if is_playing else until) - self._output_time
            if wait_s > 0:
                self._emit(np.zeros(math.ceil(wait_s * self._rate), np.float32))
            else:
                self._emit(self._step())

    def is_overfull(self) -> bool:
        """Whether more is waiting than time stretch should have to work off."""
        return self._buffer.ahead() > self._buffer.delay + MOST_AUTO_EXCESS_S * self._rate

    def _play_time(self) -> float:
        """A backlog cannot be played out at once, so it is always worked off."""
        return self._output_time if self._buffer.has_started else max(self._output_time, self._deadline())
