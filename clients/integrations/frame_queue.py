"""A track's audio on its way to the application, as frames like aiortc's own."""

import asyncio
from collections import deque
from fractions import Fraction

import numpy as np
from av import AudioFrame

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm

_FRAMES_IN_SECOND = 50
# If nobody reads the track, a minute of it is kept.
_MOST_FRAMES = 60 * _FRAMES_IN_SECOND


class FrameQueue:
    def __init__(self) -> None:
        self._frames: deque[AudioFrame] = deque(maxlen=_MOST_FRAMES)
        self._changed, self._has_ended = asyncio.Event(), False
        self._partial, self._format = np.zeros(0, np.float32), (0, 0)
        self._end_s = Fraction(0)  # of the latest frame
        self._stock_offset_s: Fraction | None = Fraction(0)  # from aiortc's pts to ours, while its frames pass

    def put_samples(self, samples: Samples, sample_rate: int, channels: int) -> None:
        """Mono audio leaves in frames of 20 ms, as 16-bit samples, the same in each channel."""
        held = self._partial if self._format == (sample_rate, channels) else samples[:0]
        samples, length = np.concatenate((held, samples)), sample_rate // _FRAMES_IN_SECOND
        whole = len(samples) - len(samples) % length
        self._partial, self._format = samples[whole:], (sample_rate, channels)
        for piece in samples[:whole].reshape(-1, length):
            levels = np.repeat(np.frombuffer(pcm.encode(piece), pcm.LITTLE_ENDIAN), channels)
            frame = AudioFrame.from_ndarray(levels[None], "s16", "stereo" if channels == 2 else "mono")
            frame.sample_rate, frame.time_base, self._stock_offset_s = sample_rate, Fraction(1, sample_rate), None
            self._put(frame, self._end_s)

    def put_stock(self, frame: AudioFrame) -> None:
        """One of aiortc's own, with its gaps. It goes on from where ours ended."""
        start_s = Fraction(frame.pts or 0, frame.sample_rate)
        if self._stock_offset_s is None:
            self._stock_offset_s = self._end_s - start_s
        self._put(frame, start_s + self._stock_offset_s)

    def end(self) -> None:
        self._has_ended = True
        self._changed.set()

    async def get(self) -> AudioFrame | None:
        """The next frame, or None after the last."""
        while not self._frames and not self._has_ended:
            self._changed.clear()
            await self._changed.wait()
        return self._frames.popleft() if self._frames else None

    def _put(self, frame: AudioFrame, start_s: Fraction) -> None:
        frame.pts, self._end_s = (
            round(start_s * frame.sample_rate),
            start_s + Fraction(frame.samples, frame.sample_rate),
        )
        self._frames.append(frame)
        self._changed.set()
