"""Pacing playout by the receiver's own clock, so that audio keeps flowing whatever the network does."""

import math

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout import Playout
from voxmend.service.stream.retimer import Retimer
from voxmend.service.stream.transit import Transit

FIRST_AUTO_DELAY_MS = 40
# Concealment waits this much longer, so that a packet which is due at that very moment is still used.
_GRACE_MS = 3
# How far the delay may wander before it is corrected.
_TOLERANCE_MS = 2

_AUTO_DELAYS_S = (0.020, 0.400)
_AUTO_QUANTILE, _AUTO_MARGIN_S = 0.98, 0.010
# It rises at once, but falls by at most this at each review, so that it does not chase every lull.
_AUTO_FALL_S = 0.002
# An automatic delay may settle this far above its aim, which leaves room for a whole pitch period.
_AUTO_SLACK_MS = 15
# A backlog beyond this is played out at once: the sender is ahead of real time.
_MOST_EXCESS_S = 0.200
# After this much concealment the fade is well under way, and the gap may be made longer or shorter.
_ELASTIC_GAP_MS = 60
_ROUNDING_S = 1e-6


class LiveClock:
    """Times are in seconds. With no `delay_s`, the delay follows the jitter."""

    def __init__(self, playout: Playout, delay_s: float | None, max_gap: int) -> None:
        self._playout = playout
        self._rate = playout.sample_rate
        self._max_gap = max_gap
        self._is_auto = delay_s is None
        self.delay_s = FIRST_AUTO_DELAY_MS / 1000 if delay_s is None else delay_s
        self._slack_ms = _AUTO_SLACK_MS if self._is_auto else _TOLERANCE_MS
        self.transit = Transit()
        self._retimer = Retimer(self._rate, may_slip=not self._is_auto)
        self._output_time = -math.inf  # when the next output sample plays; it moves only by the audio emitted

    def observe(self, stamp: int, now: float) -> None:
        """Note a packet's arrival, whether or not it was in time."""
        if self.transit.observe(stamp / self._rate, now) and self._is_auto:
            aim = self.transit.lateness(_AUTO_QUANTILE) + _AUTO_MARGIN_S
            self.delay_s = min(max(aim, self.delay_s - _AUTO_FALL_S, _AUTO_DELAYS_S[0]), _AUTO_DELAYS_S[1])
            self._playout.delay = round(self.delay_s * self._rate)

    def next_due(self) -> float | None:
        """When there will next be output, even if nothing arrives. None while there is no stream."""
        if self._playout.newest is None or self.transit.shortest == math.inf:
            return None
        return self._play_time() + (0 if self._playout.is_ready() else _GRACE_MS / 1000)

    def advance(self, now: float, output: list[Samples]) -> None:
        playout = self._playout
        while (due := self.next_due()) is not None and due <= now + _ROUNDING_S:
            buffer = playout.buffer
            if not buffer.frames and buffer.cursor - buffer.played_until >= self._max_gap:
                self.restart(output)
                return
            self._output_time = self._play_time()
            self._emit(self._step_in_gap() if playout.is_in_gap() else self._step_in_audio(), output)

    def drain(self, output: list[Samples]) -> None:
        """Play what is held at once. What follows keeps its own times."""
        if self._playout.buffer.frames and self.next_due() is not None:
            self._output_time = self._play_time()
        while self._playout.buffer.frames:
            self._emit(self._retimer.note(self._playout.step()), output)

    def restart(self, output: list[Samples]) -> None:
        self.drain(output)
        self._playout.restart()
        self.transit = Transit()

    def _deadline(self) -> float:
        """When the sample at the cursor should play."""
        playout = self._playout
        return (playout.buffer.cursor + playout.group_wait) / self._rate + self.transit.shortest + self.delay_s

    def _play_time(self) -> float:
        deadline = self._deadline()
        if self._output_time > deadline + _MOST_EXCESS_S:
            return deadline
        return self._output_time if self._playout.buffer.has_started else max(self._output_time, deadline)

    def _excess(self) -> int:
        """The samples by which the delay is too long, or zero if it is near enough."""
        excess_ms = 1000 * (self._output_time - self._deadline())
        return 0 if -_TOLERANCE_MS < excess_ms < self._slack_ms else round(excess_ms * self._rate / 1000)

    def _step_in_gap(self) -> Samples:
        playout, buffer = self._playout, self._playout.buffer
        if playout.is_sender_silent or playout.milliseconds(buffer.cursor - buffer.played_until) >= _ELASTIC_GAP_MS:
            end = buffer.frames[0].start if buffer.frames else buffer.played_until + self._max_gap
            buffer.cursor = max(buffer.played_until, min(buffer.cursor + self._excess(), end))
        return self._retimer.note(playout.step())

    def _step_in_audio(self) -> Samples:
        playout, excess = self._playout, self._excess()
        samples = playout.step()
        span = self._retimer.span_to_shorten if excess > 0 else 0
        while len(samples) < span and not playout.is_in_gap() and playout.is_ready():
            samples = np.concatenate((samples, playout.step()))
        overshoot_ms = self._slack_ms if excess < 0 else 0
        retimed = self._retimer.retime(samples, excess, overshoot_ms * self._rate // 1000)
        playout.emitted += len(retimed) - len(samples)
        return retimed

    def _emit(self, samples: Samples, output: list[Samples]) -> None:
        self._output_time += len(samples) / self._rate
        output.append(samples)
