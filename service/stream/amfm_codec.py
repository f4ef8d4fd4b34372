"""The experimental codec "amfm": the amplitude and the phase of each of eight bands. Each frame stands alone."""

from dataclasses import dataclass

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.models import subbands
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.models.switched_tables import bit_patterns
from voxmend.service.stream.coded_frame import CodedFrame, FrameDecoder
from voxmend.service.wire import switched

AMFM = "amfm"
_STARTS = np.cumsum(subbands.WIDTHS) - subbands.WIDTHS
_WEIGHTS = np.concatenate([1 << np.arange(width)[::-1] for width in subbands.WIDTHS])


class AmFmSender:
    def held_frames(self, expected_loss: float) -> int:
        return 1

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        whole = np.pad(frame.astype(np.float64), (0, subbands.FRAME_SAMPLES - len(frame)))
        symbols = bit_patterns(subbands.quantise(subbands.split(whole)), subbands.WIDTHS)
        return switched.serialize(switched.SwitchedPayload(AMFM, len(frame), symbols, False))

    def flush(self) -> list[bytes]:
        return []


@dataclass(slots=True)
class AmFmFrame(CodedFrame):
    """It needs nothing from its neighbours, so its `samples` are audio from the start."""

    def new_decoder(self) -> FrameDecoder:
        return _Stateless()


class _Stateless:
    def resume(self, past: Samples, missed: int) -> None:
        pass

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        return frame.samples

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        return frame.samples


def unpack_frame(payload: switched.SwitchedPayload) -> AmFmFrame:
    audio = subbands.join(subbands.restore(np.add.reduceat((payload.symbols < 0) * _WEIGHTS, _STARTS)))
    return AmFmFrame(0, 0, audio[: payload.length].clip(-1, 1).astype(np.float32), codec=AMFM, clock_rate=NARROW_RATE)
