"""Frames that wait in the playout buffer still coded, and the mender that decodes them as they leave it."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.buffer import FrameBuffer
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.mender import Mender


class FrameDecoder(Protocol):
    """One codec's state. Frames reach it in order."""

    def resume(self, past: Samples, missed: int) -> None:
        """The next frame follows `missed` samples that were made up, with which `past` ends."""

    def decode(self, frame: "CodedFrame", following: "CodedFrame | None", horizon: int) -> Samples:
        """Packets stamped after `horizon` may not be used."""

    def preview(self, frame: "CodedFrame", horizon: int) -> Samples:
        """What can be heard of a frame with nothing before it. It changes no state."""


@dataclass(slots=True)
class CodedFrame(Frame):
    """Its `samples` are not audio yet, but are as many."""

    is_coded: ClassVar[bool] = True

    codec: str = ""
    clock_rate: int = 0
    is_expected: bool = True  # False if it began before the first packet that was heard, and so is no one's loss

    def new_decoder(self) -> FrameDecoder:
        raise NotImplementedError


class CodedMender(Mender):
    """Where a frame is wholly lost, the sound is made up just as for ordinary packets."""

    def __init__(self, sample_rate: int) -> None:
        super().__init__(sample_rate, "auto")
        self._codec = ""
        self._decoder: FrameDecoder | None = None
        self._missed = 0

    def complete(self, frame: Frame, following: Frame | None, horizon: int) -> Samples:
        assert isinstance(frame, CodedFrame)
        decoder = self._decoder_for(frame)
        if self._missed:
            decoder.resume(self._history.last(self._history.length), self._missed)
            self._missed = 0
        is_alike = isinstance(following, CodedFrame) and following.codec == frame.codec
        return self.play(decoder.decode(frame, following if is_alike else None, horizon))  # type: ignore[arg-type]

    def future(self, buffer: FrameBuffer, horizon: int) -> Samples:
        frame = buffer.frames[0]
        if not isinstance(frame, CodedFrame) or frame.start > horizon:
            return np.zeros(0, np.float32)
        return self._decoder_for(frame).preview(frame, horizon + frame.last_stamp - frame.start)

    def bridge(self, count: int, distance: int, future: Samples) -> Samples:
        filled = super().bridge(count, distance, future)
        self._needs_join = True  # The frame will not decode quite as it did in the preview.
        return filled

    def restart(self) -> None:
        self._decoder, self._missed = None, 0

    def _decoder_for(self, frame: CodedFrame) -> FrameDecoder:
        if self._decoder is None or frame.codec != self._codec:
            self._decoder, self._codec = frame.new_decoder(), frame.codec
        return self._decoder

    def _made_up(self, samples: Samples, *, needs_join: bool) -> Samples:
        self._missed += len(samples)
        return super()._made_up(samples, needs_join=needs_join)
