"""The playout of the pull clock: audio waits until it is read, and the reader's pace sets the time."""

import math

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.playout.clocks.pull_clock import PullClock
from voxmend.service.stream.playout.output import Output
from voxmend.service.stream.playout.playout import Playout

_LONGEST_READ_S = 10
# A reader that is later than this has stopped. The audio goes on without it, so that memory and delay stay bounded.
_LONGEST_STALL_S = 0.5
_DISCARDED_AT_ONCE_S = 0.02


class _HeldOutput(Output):
    def __init__(self, sample_rate: int, stream_rate: int) -> None:
        super().__init__(sample_rate, stream_rate)
        self.held = np.zeros(0, np.float32)

    def take(self) -> Samples:
        """Nothing leaves this way."""
        if self.pieces:
            self.held = np.concatenate((self.held, super().take()))
        return self.held[:0]

    def change_rate(self, stream_rate: int) -> None:
        super().change_rate(stream_rate)
        self.held = super().take()

    def flush(self) -> Samples:
        rest = super().flush()
        samples = np.concatenate((self.held, rest))
        self.held = self.held[:0]
        return samples


class PulledPlayout(Playout):
    """An arrival's time is the end of the audio that has been read, plus the real time since it was read."""

    output_type = _HeldOutput
    leaves_pauses_out = False
    output: _HeldOutput
    clock: PullClock

    _read_at: float | None = None  # in real time
    _read_until = 0.0  # in the clock's time
    _block_s = 0.0  # the length of the last read

    def set_time(self, now: float | None, more_waiting: bool = False) -> None:
        if now is None or not math.isfinite(now):
            return super().set_time(now)  # It says what is wrong.
        if self._read_at is None:
            self._read_at = now
            super().set_time(self._read_until)
        if (overdue_s := now - self._read_at - self._block_s - _LONGEST_STALL_S) > _DISCARDED_AT_ONCE_S:
            self._discard(min(overdue_s, self.settings.max_gap_ms / 1000 + _LONGEST_READ_S))
            self._read_at += overdue_s
        while self.clock.is_overfull():
            self._discard(_DISCARDED_AT_ONCE_S)
        return super().set_time(self._read_until + now - self._read_at)

    def read(self, count: int, now: float) -> Samples:
        count = checks.integer("count", count, 0, _LONGEST_READ_S * self.output.sample_rate)
        self.set_time(now)
        self._read_at = now
        self._block_s = count / self.output.sample_rate
        return self._take(count)

    def _discard(self, duration_s: float) -> None:
        self._take(round(duration_s * self.output.sample_rate))

    def _take(self, count: int) -> Samples:
        output = self.output
        while len(output.held) < count:
            self.clock.play((count - len(output.held)) / output.sample_rate)
            output.take()
        samples = output.held[:count]
        output.held = output.held[count:]
        self._read_until = self.clock.played_until - len(output.held) / output.sample_rate
        return samples
