"""A Pacer's replies as 20 ms frames, each at its time, for a listener that has no clock to read them by."""

import math

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.pacing.reports import PlayedReply
from voxmend.service.stream.resampler import Resampler

FRAME_MS = 20

# After a stall of this process, the frames of at most this much time are sent at once. The rest are sent later.
_MOST_CATCHING_UP_S = 0.2


class EvenFrames:
    """Call `advance` after each change to the Pacer, and at `next_due`. There are no frames between replies."""

    def __init__(self, pacer: Pacer, output_rate: int) -> None:
        self._pacer, self._output_rate = pacer, output_rate
        self._frame = output_rate * FRAME_MS // 1000
        self._resampler = Resampler(pacer.sample_rate, output_rate)
        self._held = np.zeros(0, np.float32)  # resampled, and not yet in a frame
        self._frame_at = 0.0  # when the next frame may leave
        self._is_running = False

    @property
    def next_due(self) -> float | None:
        return self._frame_at if self._is_running else None

    def advance(self, now: float) -> list[Samples | PlayedReply]:
        """The frames that are due. A record of each reply follows its last frame."""
        if not self._is_running and self._pacer.is_playing:
            self._is_running, self._frame_at = True, max(self._frame_at, now)
        output: list[Samples | PlayedReply] = []
        while self._is_running and self._frame_at <= now:
            self._frame_at = max(self._frame_at, now - _MOST_CATCHING_UP_S)
            output += self._next_frame()
            self._frame_at += self._frame / self._output_rate
        return output

    def flush(self) -> list[Samples | PlayedReply]:
        """End the reply, and return every frame that is left, at once."""
        self._pacer.end()
        output: list[Samples | PlayedReply] = []
        while self._is_running or self._pacer.is_playing:
            output += self._next_frame()
        return output

    def _next_frame(self) -> list[Samples | PlayedReply]:
        pacer, output = self._pacer, list[Samples | PlayedReply]()
        self._fill_frame()
        if len(self._held):
            frame, self._held = self._held[: self._frame], self._held[self._frame :]
            output.append(frame if len(frame) == self._frame else np.pad(frame, (0, self._frame - len(frame))))
        if pacer.is_playing or not len(self._held):
            output += pacer.take_replies()
        self._is_running = pacer.is_playing or len(self._held) > 0
        return output

    def _fill_frame(self) -> None:
        pacer, has_audio = self._pacer, True
        while has_audio and (missing := self._frame - len(self._held)) > 0:
            samples = pacer.read(math.ceil(missing * pacer.sample_rate / self._output_rate), self._frame_at)
            pieces = [self._held, self._resampler.push(samples)] if pacer.read_had_audio else [self._held]
            if not (has_audio := pacer.read_had_audio and pacer.is_playing):
                pieces.append(self._resampler.flush())  # The filter still holds the reply's last samples.
            self._held = np.concatenate(pieces)
