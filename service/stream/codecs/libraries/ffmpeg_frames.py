"""The frame and the decoder that the codecs decoded by FFmpeg share. Their gaps are concealed as PCM's are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.libraries.ffmpeg import FfmpegDecoder
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder, RunDecoder, placeholder


@dataclass(slots=True)
class FfmpegFrame(CodedFrame):
    """`codec` is FFmpeg's name for the decoder. `blocks` have equal lengths, and an empty one is silence."""

    is_self_contained: ClassVar[bool] = True

    blocks: Sequence[bytes] = ()
    decoded: Samples | None = None  # set if it was decoded early, to conceal a gap from both sides

    def new_decoder(self) -> FrameDecoder:
        return BlockDecoder(self.codec, self.sample_rate)


def frame_of_block(block: bytes, length: int, sample_rate: int, codec: str) -> FfmpegFrame:
    return FfmpegFrame(0, 0, placeholder(length), sample_rate, codec=codec, blocks=(block,))


class BlockDecoder(RunDecoder):
    """Its state is left as it was through a gap. Feeding it the last frame again, or our fill encoded, scores lower."""

    recovery_ms = 2.5

    def __init__(self, name: str, sample_rate: int) -> None:
        self._ffmpeg = FfmpegDecoder(name, sample_rate)

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        assert isinstance(frame, FfmpegFrame)
        return self._decode_blocks(frame) if frame.decoded is None else frame.decoded

    def decode_next(self, count: int, block: bytes) -> Samples:
        return self._ffmpeg.decode(block, count)

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        """FFmpeg's state cannot be copied. So a preview is the decoding itself, and the frame keeps it."""
        assert isinstance(frame, FfmpegFrame)
        frame.decoded = self.decode(frame, None, horizon)
        return frame.decoded

    def _decode_blocks(self, frame: FfmpegFrame) -> Samples:
        if len(frame.blocks) == 1:
            return self.decode_next(len(frame.samples), frame.blocks[0])
        size = len(frame.samples) // len(frame.blocks)
        pieces = [self._ffmpeg.decode(one, size) if one else np.zeros(size, np.float32) for one in frame.blocks]
        return np.concatenate(pieces)
