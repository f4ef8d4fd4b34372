"""Making the audio that is missing, and joining it to the audio that arrived."""

import numpy as np

from voxmend.kernels import bridge, extrapolation
from voxmend.kernels.arrays import Samples
from voxmend.kernels.jit import plain
from voxmend.kernels.vectors import fade_in_over
from voxmend.service.stream import checks
from voxmend.service.stream.buffer import FrameBuffer
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.history import History
from voxmend.service.stream.interpolators import INTERPOLATORS, Segment

JOIN_MS = 5
# After a short gap the guess is still close to the truth, and a quicker join keeps more of what arrived.
_SHORT_GAP_MS, _SHORT_JOIN_MS = 30, 2.5
_HISTORY_MS = 64


class Mender:
    """Each method returns the next stretch of output. The playout buffer decides which to call, and when."""

    def __init__(self, sample_rate: int, method: str) -> None:
        self._rate = sample_rate
        self._interpolate = INTERPOLATORS[checks.choice("method", method, INTERPOLATORS)]
        # The paper's methods leave zeros where nothing at all arrived.
        self._fills_gaps = method == "auto"
        # What arrived is kept as it came, before any join.
        self._history = History(self.samples(_HISTORY_MS))
        self._continuation: extrapolation.Continuation | None = None
        self._extrapolated = 0  # samples made from that continuation
        self._needs_join = False  # the output does not lead into the next real sample
        self._last_share = 0.0  # the share of the previous frame's packets that arrived

    def play(self, samples: Samples) -> Samples:
        """Pass on audio that arrived. Its start is cross-faded, in place, if it follows a guess."""
        guess = self._continue(self._join_length()) if self._needs_join else None
        self._history.append(samples)
        if guess is not None:
            fade_in_over(samples, guess)
        self._continuation, self._needs_join, self._last_share = None, False, 1.0
        return samples

    def complete(self, frame: Frame, following: Frame | None, horizon: int) -> Samples:
        """Complete a group, with the help of the next one's packets that are stamped up to `horizon`."""
        past = self._history.last(self._history.length)
        pieces, flags = [past, frame.samples], [np.zeros(len(past), np.bool_), frame.missing(horizon)]
        if following is not None and not (unusable := following.missing(horizon)).all():
            pieces.append(following.samples)
            flags.append(unusable)
        x, missing = np.concatenate(pieces, dtype=np.float64), np.concatenate(flags)
        x[missing] = 0
        start, end = len(past), len(past) + len(frame.samples)
        share = 1 - frame.absent.bit_count() / frame.packets
        self._interpolate(
            Segment(x, missing, start, end, frame.packets, frame.model, self._last_share > share, self._rate)
        )
        output = self.play(np.clip(x[start:end], -1, 1).astype(np.float32))
        self._last_share = share
        return output

    def extrapolate(self, count: int) -> Samples:
        """Fill from the past alone."""
        return self._made_up(self._continue(count), needs_join=self._fills_gaps)

    def future(self, buffer: FrameBuffer, horizon: int) -> Samples:
        """The audio after a gap, as far as it can be known from frames that start by `horizon`."""
        return buffer.unbroken_audio(horizon, self.samples(bridge.CONTEXT_MS))

    def bridge(self, count: int, distance: int, future: Samples) -> Samples:
        """Fill the first `count` of the `distance` samples that lead to `future`."""
        if not self._fills_gaps:
            return self.extrapolate(count)
        context = self.samples(bridge.CONTEXT_MS)
        filled = bridge.bridge(self._history.last(2 * context), distance, future[:context], self._rate)
        self._continuation = None
        return self._made_up(filled[:count], needs_join=count < distance)

    def quiet(self, count: int) -> Samples:
        """Silence, reached without a click."""
        output = np.zeros(count, np.float32)
        if self._needs_join or self._last_share:
            fade_in_over(output, self._continue(self.samples(JOIN_MS)))
        self._continuation = None
        return self._made_up(output, needs_join=False)

    def restart(self) -> None:
        """The next frame is on another timeline. The sound carries over, so that the join has no click."""

    def _continue(self, count: int) -> Samples:
        if not self._fills_gaps:
            return np.zeros(count, np.float32)
        if self._continuation is None:
            past = self._history.last(self.samples(extrapolation.HISTORY_MS))
            self._continuation, self._extrapolated = extrapolation.analyse(past, self._rate), 0
        output = extrapolation.extrapolate(plain(self._continuation), self._extrapolated, count, self._rate)
        self._extrapolated += count
        return output

    def _made_up(self, samples: Samples, *, needs_join: bool) -> Samples:
        self._history.append(samples)
        self._needs_join, self._last_share = needs_join, 0.0
        return samples

    def _join_length(self) -> int:
        is_short = self._continuation is None or self._extrapolated <= self.samples(_SHORT_GAP_MS)
        return self.samples(_SHORT_JOIN_MS if is_short else JOIN_MS)

    def samples(self, duration_ms: float) -> int:
        """Rounded down, so that a join or a look-ahead never exceeds its time."""
        return int(duration_ms * self._rate / 1000)
