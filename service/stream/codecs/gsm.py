"""GSM full rate (RFC 3551, section 4.5.8): frames of 20 ms, each of which starts with a signature."""

from collections.abc import Sequence
from functools import partial

from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.libraries.ffmpeg_frames import FfmpegFrame
from voxmend.service.stream.playout.decoding import placeholder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError

_NAME, _RATE = "gsm", 8000
_FRAME_BYTES, _FRAME_SAMPLES, _SIGNATURE = 33, 160, 0xD


def _unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    blocks = [payload[start : start + _FRAME_BYTES] for start in range(0, len(payload), _FRAME_BYTES)]
    if len(payload) % _FRAME_BYTES or any(block[0] >> 4 != _SIGNATURE for block in blocks):
        raise PacketError("the payload is not whole GSM frames; check that the stream is not encrypted")
    return (FfmpegFrame(0, 0, placeholder(len(blocks) * _FRAME_SAMPLES), _RATE, codec=_NAME, blocks=blocks),)


GSM = Codec(
    _NAME,
    _unpack,
    sdp_name="GSM",
    static_types={rtp.GSM: _RATE},
    audio_rate=lambda _: _RATE,
    require=partial(ffmpeg.load, _NAME),
)
