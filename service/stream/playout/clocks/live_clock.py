"""The live clock: deciding when audio plays, and by how much to stretch it, so that output never stops."""

import math
from collections.abc import Sequence

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.clocks.delay_estimator import DelayEstimator
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.jitter_buffer import JitterBuffer
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog

# Concealment waits this much longer, so that a packet which is due at that very moment is still used.
_GRACE_MS = 3
# How far the delay may wander before it is corrected.
_TOLERANCE_MS = 2
# An automatic delay may settle this far above its target, which leaves room for a whole pitch period.
_AUTO_SLACK_MS = 15
# A backlog beyond this is played out at once: the sender is ahead of real time.
_MOST_EXCESS_S = 0.200
# An automatic delay holds this much after a stall, and works it off.
_MOST_AUTO_EXCESS_S = 4.0
# An automatic delay that is this near its target waits for a pause to be corrected in, but not for ever.
_SMALL_EXCESS_MS, _PATIENCE_S = (-4, 40), 1.5
# After this much concealment the fade is well under way, and the gap may be made longer or shorter.
_ELASTIC_GAP_MS = 60
_ROUNDING_S = 1e-6


class LiveClock:
    """Reads the jitter buffer and the delay estimate, and tells the Player what to do. Times are in seconds."""

    def __init__(
        self,
        buffer: JitterBuffer,
        estimator: DelayEstimator,
        player: Player,
        log: PlayoutLog,
        sample_rate: int,
        max_gap: int,
    ) -> None:
        self._buffer, self._estimator, self._player, self._log = buffer, estimator, player, log
        self._rate, self._max_gap = sample_rate, max_gap
        self._slack_ms = _AUTO_SLACK_MS if estimator.is_auto else _TOLERANCE_MS
        self.more_waiting = False  # the caller has not read all that has arrived
        self._output_time = -math.inf  # when the next output sample plays; it moves only by the audio emitted
        self._settled_at = -math.inf  # when the delay was last near enough to its target
        self._has_rewound = False  # in the gap that the output is in
        self._idle_until = -math.inf  # nothing is due before this, unless a packet comes

    def add(
        self, frames: Sequence[Frame], stamp: int, arrival: float, marker: bool, now: float, output: list[Samples]
    ) -> bool:
        """Buffer a packet's frames, and append what is due. Returns False if they all came too late."""
        buffer, estimator, sent = self._buffer, self._estimator, stamp / self._rate
        has_paused = estimator.transit.shows_pause(sent, arrival, marker)
        if has_paused:
            estimator.resume_after_pause()
        # What was concealed while the buffer was empty then counts as added delay, and the packet is not lost.
        if (has_paused or estimator.is_auto) and buffer.rewind_to(frames[-1]):
            self._has_rewound = True
        in_time = False
        for frame in frames:
            frame.arrival = arrival
            in_time |= buffer.add(frame, stamp)
        wait = buffer.add_copies(frames[-1], math.inf) if in_time else 0
        if estimator.observe(sent, arrival, wait / self._rate):
            buffer.set_delay(round(estimator.target_s * self._rate))
        self._idle_until = -math.inf
        self.advance(now, output)
        return in_time

    def delay_s(self) -> float:
        """How long audio is now held, beyond the shortest transit."""
        if self.next_due() is None:
            return 0.0
        return self._play_time() - self._deadline() + self._estimator.target_s

    def next_due(self) -> float | None:
        """When there will next be output, even if nothing arrives. None while there is no stream."""
        if self._buffer.newest is None or self._estimator.transit.shortest == math.inf:
            return None
        return self._play_time() + (0 if self._buffer.is_ready() else _GRACE_MS / 1000)

    def advance(self, now: float, output: list[Samples]) -> None:
        """Append the audio that is due by `now`."""
        buffer, until = self._buffer, now + _ROUNDING_S
        while self._idle_until <= until and buffer.newest is not None and self._estimator.transit.shortest < math.inf:
            play_time = self._idle_until = self._play_time()
            if play_time > until or (play_time + _GRACE_MS / 1000 > until and not buffer.is_ready()):
                return
            if not buffer.frames and self.more_waiting:
                return
            if not buffer.frames and buffer.cursor - buffer.played_until >= self._max_gap:
                self.restart(output, 0)
                return
            self._output_time = self._log.play_time = play_time
            self._emit(self._step_in_gap() if buffer.is_in_gap() else self._step_in_audio(), output)

    def drain(self, output: list[Samples]) -> None:
        """Play what is held at once. What follows keeps its own times."""
        self._idle_until = -math.inf
        if self._buffer.frames and self.next_due() is not None:
            self._output_time = self._log.play_time = self._play_time()
        while self._buffer.frames:
            self._emit(self._player.step_unstretched(), output)

    def restart(self, output: list[Samples], packets_lost: int) -> None:
        self.drain(output)
        self._player.restart(packets_lost)
        self._estimator.restart()

    def _deadline(self) -> float:
        """When the sample at the cursor should play."""
        buffer, estimator = self._buffer, self._estimator
        return (buffer.cursor + buffer.group_wait) / self._rate + estimator.transit.shortest + estimator.target_s

    def _play_time(self) -> float:
        deadline = self._deadline()
        if self._output_time > deadline + _MOST_EXCESS_S:
            return min(self._output_time, deadline + _MOST_AUTO_EXCESS_S) if self._estimator.is_auto else deadline
        return self._output_time if self._buffer.has_started else max(self._output_time, deadline)

    def _excess(self) -> int:
        """The samples by which the delay is too long, or zero if it is near enough."""
        excess_ms = 1000 * (self._output_time - self._deadline())
        return 0 if -_TOLERANCE_MS < excess_ms < self._slack_ms else round(excess_ms * self._rate / 1000)

    def _step_in_gap(self) -> Samples:
        buffer = self._buffer
        concealed = buffer.cursor - buffer.played_until
        if not buffer.is_sender_silent and concealed * 1000 / self._rate < _ELASTIC_GAP_MS:
            return self._player.step_unstretched()
        excess = self._excess()
        return self._player.step_unstretched(excess if buffer.frames else min(excess, self._max_gap - concealed))

    def _step_in_audio(self) -> Samples:
        buffer, excess, is_auto = self._buffer, self._excess(), self._estimator.is_auto
        # Delay is cheapest to add in a gap that has faded already.
        if self._has_rewound and excess < 0 and self._player.filled * 1000 / self._rate >= _ELASTIC_GAP_MS:
            return self._player.prolong_gap(min(-excess, buffer.frame_length))
        self._has_rewound = False
        if is_auto and excess > 0:  # While packets still come late, the surplus is not in the buffer to be dropped.
            excess = max(min(excess, buffer.ahead() - buffer.delay), 0)
        if not excess:
            self._settled_at = self._output_time
            return self._player.step_stretched(0, 0, only_in_pause=False)
        is_small = _SMALL_EXCESS_MS[0] < 1000 * excess / self._rate < _SMALL_EXCESS_MS[1]
        can_wait = is_auto and is_small and self._output_time < self._settled_at + _PATIENCE_S
        overshoot = self._slack_ms * self._rate // 1000 if excess < 0 else 0
        return self._player.step_stretched(excess, overshoot, only_in_pause=can_wait)

    def _emit(self, samples: Samples, output: list[Samples]) -> None:
        self._output_time += len(samples) / self._rate
        output.append(samples)
