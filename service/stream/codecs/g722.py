"""G.722 at 64 kb/s (RFC 3551, section 4.5.2). Its audio is at 16 kHz, but its timestamps count 8 kHz."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.libraries.ffmpeg_frames import FfmpegFrame
from voxmend.service.stream.playout.decoding import placeholder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp

_NAME, _RATE, _CLOCK_RATE = "g722", 16_000, 8000
_SAMPLES_IN_BYTE = 2


@dataclass(slots=True)
class G722Frame(FfmpegFrame):
    clock_rate: ClassVar[int] = _CLOCK_RATE


def _unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    return (G722Frame(0, 0, placeholder(_SAMPLES_IN_BYTE * len(payload)), _RATE, codec=_NAME, blocks=(payload,)),)


G722 = Codec(
    _NAME,
    _unpack,
    sdp_name="G722",
    static_types={rtp.G722: _RATE},
    audio_rate=lambda _: _RATE,
    clock_rate=_CLOCK_RATE,
    require=partial(ffmpeg.load, _NAME),
)
