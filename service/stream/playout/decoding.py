"""Decoding frames as they leave the jitter buffer. A codec with state must get its frames in order."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.frame import Frame


@dataclass(slots=True)
class CodedFrame(Frame):
    """An undecoded frame. `samples` is a placeholder of the decoded length."""

    is_coded: ClassVar[bool] = True

    codec: str = ""

    def new_decoder(self) -> "FrameDecoder":
        raise NotImplementedError


class FrameDecoder(Protocol):
    """One codec's decoder for one stream."""

    def resume(self, past: Samples, concealed: int) -> None:
        """Prepare for a frame that follows a gap. `past` is the recent output, and ends with `concealed` samples."""

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        """The frame's audio. Packets stamped after `horizon` may not be used."""

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        """An estimate of a frame that follows a gap, for concealment to aim at, or nothing. It changes no state."""


class StreamDecoder:
    """Holds the decoder of the stream's codec, and replaces it when the codec changes."""

    def __init__(self) -> None:
        self._codec = ""
        self._decoder: FrameDecoder | None = None

    def decode(
        self, frame: CodedFrame, following: Frame | None, horizon: int, past: Samples, concealed: int
    ) -> Samples:
        decoder = self._decoder_for(frame)
        if concealed:
            decoder.resume(past, concealed)
        if not isinstance(following, CodedFrame) or following.codec != frame.codec:
            following = None
        return decoder.decode(frame, following, horizon)

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        return self._decoder_for(frame).preview(frame, horizon + frame.last_stamp - frame.start)

    def _decoder_for(self, frame: CodedFrame) -> FrameDecoder:
        if self._decoder is None or frame.codec != self._codec:
            self._decoder, self._codec = frame.new_decoder(), frame.codec
        return self._decoder
