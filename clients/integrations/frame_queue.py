"""A track's audio on its way to the application, as frames like aiortc's own."""

from fractions import Fraction
from functools import cache

import numpy as np
from av import AudioFrame

from voxmend.kernels.arrays import Samples
from voxmend.service.media.unread import Unread
from voxmend.service.wire import pcm

_FRAMES_IN_SECOND = 50
# If nobody reads the track, a minute of it is kept.
_MOST_FRAMES = 60 * _FRAMES_IN_SECOND
# Times are counted at this rate, which each codec's sample rate divides.
_TICKS_IN_SECOND = 48_000


class FrameQueue:
    def __init__(self) -> None:
        self._frames = Unread[AudioFrame](_MOST_FRAMES)
        self._partial = np.zeros(0, np.float32)
        self._format = (0, 0)  # the sample rate and the channels of `_partial`
        self._end_ticks = 0  # of the latest frame
        self._stock_offset_ticks: int | None = 0  # from aiortc's pts to ours, while its frames pass

    def put_samples(self, samples: Samples, sample_rate: int, channels: int) -> None:
        """Mono audio leaves in frames of 20 ms, as 16-bit samples, the same in each channel."""
        if len(self._partial) and self._format == (sample_rate, channels):
            samples = np.concatenate((self._partial, samples))
        length = sample_rate // _FRAMES_IN_SECOND
        whole = len(samples) - len(samples) % length
        self._partial = samples[whole:]
        self._format = (sample_rate, channels)
        for start in range(0, whole, length):
            levels = np.frombuffer(pcm.encode(samples[start : start + length]), pcm.LITTLE_ENDIAN).repeat(channels)
            frame = AudioFrame("s16", "stereo" if channels == 2 else "mono", length)
            frame.planes[0].update(levels.tobytes())
            frame.sample_rate = sample_rate
            frame.time_base = _time_base(sample_rate)
            self._stock_offset_ticks = None
            self._put(frame, self._end_ticks)

    def put_stock(self, frame: AudioFrame) -> None:
        """One of aiortc's own, with its gaps. It goes on from where ours ended."""
        start_ticks = (frame.pts or 0) * _TICKS_IN_SECOND // frame.sample_rate
        if self._stock_offset_ticks is None:
            self._stock_offset_ticks = self._end_ticks - start_ticks
        self._put(frame, start_ticks + self._stock_offset_ticks)

    def skip(self, duration_s: float) -> None:
        """Let the next frame start this much later."""
        self._end_ticks += round(duration_s * _TICKS_IN_SECOND)

    def end(self) -> None:
        self._frames.end()

    async def get(self) -> AudioFrame | None:
        """The next frame, or None after the last."""
        return await self._frames.get()

    def _put(self, frame: AudioFrame, start_ticks: int) -> None:
        rate = frame.sample_rate
        frame.pts = start_ticks * rate // _TICKS_IN_SECOND
        self._end_ticks = start_ticks + frame.samples * _TICKS_IN_SECOND // rate
        self._frames.put(frame)


@cache
def _time_base(sample_rate: int) -> Fraction:
    return Fraction(1, sample_rate)
