"""Decoding frames as they leave the jitter buffer. A codec with state must get its frames in order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Protocol

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.frame import Frame


@lru_cache(maxsize=64)
def placeholder(length: int) -> Samples:
    """Read-only zeros that take no memory, for a CodedFrame's `samples`."""
    return np.broadcast_to(np.float32(0), length)


@dataclass(slots=True)
class CodedFrame(Frame):
    """An undecoded frame. `samples` is a placeholder of the decoded length."""

    is_coded: ClassVar[bool] = True
    is_self_contained: ClassVar[bool] = False

    codec: str = ""

    def new_decoder(self) -> "FrameDecoder":
        raise NotImplementedError


class FrameDecoder(Protocol):
    """One codec's decoder for one stream."""

    # The codec's own sound for the sender's silence, if it has one. It takes a count of samples.
    comfort_noise: Callable[[int], Samples] | None = None
    # After a gap, the start of the next frame decodes badly for this long. It is concealed too.
    recovery_ms: float = 0
    # The samples by which coding and decoding delay the audio. Only a decoder whose `preview` is exact states it.
    delay: int | None = None

    def resume(self, past: Samples, concealed: int) -> None:
        """Prepare for a frame that follows a gap. `past` is the recent output, and ends with `concealed` samples."""
        return

    def stay_in_step(self, frame: CodedFrame) -> None:
        """Note that the gap before this frame came before the encoder, so that the decoder has missed nothing."""
        return

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        """The frame's audio. Packets stamped after `horizon` may not be used."""

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        """An estimate of a frame that follows a gap, for concealment to aim at, or nothing."""


class RunDecoder(FrameDecoder, Protocol):
    """That of a codec whose packets can be in a steady run."""

    def decode_next(self, count: int, block: bytes) -> Samples:
        """The `count` samples that follow on from the last frame."""


class StreamDecoder:
    """Holds the decoder of the stream's codec, and replaces it when the codec changes."""

    def __init__(self) -> None:
        self._codec = ""
        self._decoder: FrameDecoder | None = None

    def decoder_for(self, frame: CodedFrame) -> FrameDecoder:
        if self._decoder is None or frame.codec != self._codec:
            self._decoder, self._codec = frame.new_decoder(), frame.codec
        return self._decoder
