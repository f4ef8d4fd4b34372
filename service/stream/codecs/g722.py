"""G.722 at 64 kb/s (RFC 3551, section 4.5.2). Its audio is at 16 kHz, but its timestamps count 8 kHz."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import TINY, fade_in_over, peak
from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings, whole_payloads
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.libraries.ffmpeg_frames import BlockDecoder, FfmpegFrame
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder, placeholder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp

_NAME, _RATE, _CLOCK_RATE = "g722", 16_000, 8000
_SAMPLES_IN_BYTE = 2
_FILTER_BANK_DELAY = 22
_SETTLING_SAMPLES = 120 * _RATE // 1000
_RAMP_SAMPLES = 2 * _RATE // 1000
_REMEMBERED_FRAMES = 3
_HEADROOM = 1.2
# A new decoder's first frame is far too quiet.
_FIRST_HEADROOM = 2.2


@dataclass(slots=True)
class G722Frame(FfmpegFrame):
    clock_rate: ClassVar[int] = _CLOCK_RATE

    def new_decoder(self) -> FrameDecoder:
        return _Decoder()


class _Decoder(BlockDecoder):
    """After a gap its step size and predictor are stale, and may make a burst. So its level is limited for a while.

    The limit is the level before the gap, or that of a new decoder, which settles from below.
    """

    delay = _FILTER_BANK_DELAY

    def __init__(self) -> None:
        super().__init__(_NAME, _RATE)
        self._next_start = math.inf
        self._recent_peaks: deque[float] = deque([0.0], maxlen=_REMEMBERED_FRAMES)
        self._fresh: ffmpeg.FfmpegDecoder | None = None
        self._settled_at = 0
        self._limit = 0.0
        self._gain = 1.0

    def stay_in_step(self, frame: CodedFrame) -> None:
        self._next_start = frame.start

    def decode_next(self, count: int, block: bytes) -> Samples:
        samples = self._ffmpeg.decode(block, count)
        if self._fresh and self._next_start < self._settled_at:
            headroom = _HEADROOM if self._gain else _FIRST_HEADROOM
            self._limit = max(self._limit, headroom * peak(self._fresh.decode(block, count)))
            gain = min(self._limit / (peak(samples) + TINY), 1)
            samples = self._scaled(samples, gain).clip(-self._limit, self._limit)
        elif self._gain < 1:
            samples = self._scaled(samples, 1)
        self._next_start += count
        self._recent_peaks.append(peak(samples))
        return samples

    def _decode_blocks(self, frame: FfmpegFrame) -> Samples:
        if frame.start > self._next_start:
            self._fresh = ffmpeg.FfmpegDecoder(_NAME, _RATE)
            self._settled_at = frame.start + _SETTLING_SAMPLES
            self._limit = _HEADROOM * max(self._recent_peaks)
            self._gain = 0.0
        self._next_start = frame.start
        return super()._decode_blocks(frame)

    def _scaled(self, samples: Samples, gain: float) -> Samples:
        """The gain moves smoothly from the last frame's, if there was one."""
        earlier = samples[:_RAMP_SAMPLES] * np.float32(self._gain or gain)
        scaled = samples * np.float32(gain)
        fade_in_over(scaled, earlier)
        self._gain = gain
        return scaled


def _unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    frame = G722Frame(0, 0, placeholder(_SAMPLES_IN_BYTE * len(payload)), _RATE)
    frame.codec, frame.blocks = _NAME, (payload,)
    return (frame,)


G722 = Codec(
    _NAME,
    _unpack,
    sdp_name="G722",
    static_types={rtp.G722: _RATE},
    audio_rate=lambda _: _RATE,
    clock_rate=_CLOCK_RATE,
    blocks_like=whole_payloads,
    require=partial(ffmpeg.load, _NAME),
)
