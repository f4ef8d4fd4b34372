"""The experimental codec "amfm": the amplitude and the phase of each of eight bands. Each frame stands alone."""

from dataclasses import dataclass

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.models import subbands
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.models.switched_tables import bit_patterns
from voxmend.service.stream.codecs.codec import Codec, FrameEncoder, ReceiveSettings
from voxmend.service.stream.codecs.switched import check_bitrate
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder
from voxmend.service.wire.payloads import coded, switched

_NAME = "amfm"
_STARTS = np.cumsum(subbands.WIDTHS) - subbands.WIDTHS
_WEIGHTS = np.concatenate([1 << np.arange(width)[::-1] for width in subbands.WIDTHS])


class AmFmEncoder(FrameEncoder):
    sample_rate, bitrate, payload_type = NARROW_RATE, switched.bitrate_of(_NAME), switched.BITS_PAYLOAD_TYPE

    def __init__(self, input_rate: int, bitrate: float | None) -> None:
        check_bitrate(_NAME, bitrate)

    def held_frames(self, expected_loss: float) -> int:
        return 1

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        whole = np.pad(frame.astype(np.float64), (0, subbands.FRAME_SAMPLES - len(frame)))
        symbols = bit_patterns(subbands.quantise(subbands.split(whole)), subbands.WIDTHS)
        return switched.serialize(switched.SwitchedPayload(_NAME, len(frame), symbols, False))

    def flush(self) -> list[bytes]:
        return []


@dataclass(slots=True)
class AmFmFrame(CodedFrame):
    """A frame that needs nothing from its neighbours, and so is decoded on arrival."""

    def new_decoder(self) -> FrameDecoder:
        return _Stateless()


class _Stateless(FrameDecoder):
    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        return frame.samples

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        return frame.samples


def _unpack(payload: bytes, settings: ReceiveSettings) -> list[AmFmFrame]:
    _, length, symbols, _ = switched.parse(coded.envelope_of(payload))
    audio = subbands.join(subbands.restore(np.add.reduceat((symbols < 0) * _WEIGHTS, _STARTS)))
    return [AmFmFrame(0, 0, audio[:length].clip(-1, 1).astype(np.float32), NARROW_RATE, codec=_NAME)]


AMFM = Codec(_NAME, _unpack, recognises=lambda envelope: switched.codec_of(envelope) == _NAME, new_encoder=AmFmEncoder)
