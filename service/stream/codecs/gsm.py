"""GSM full rate (RFC 3551, section 4.5.8): frames of 20 ms, each of which starts with a signature."""

from collections.abc import Sequence
from functools import partial

from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.libraries.ffmpeg_frames import frame_of_block
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError

_NAME, _RATE = "gsm", 8000
_FRAME_BYTES, _FRAME_SAMPLES = 33, 160
_FIRST_BYTES = bytes(range(0xD0, 0xE0))  # The signature is 0xD.


def _block_of(payload: bytes) -> bytes | None:
    return None if payload[::_FRAME_BYTES].strip(_FIRST_BYTES) else payload


def _unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    count, rest = divmod(len(payload), _FRAME_BYTES)
    if rest or _block_of(payload) is None:
        raise PacketError("the payload is not whole GSM frames; check that the stream is not encrypted")
    return (frame_of_block(payload, count * _FRAME_SAMPLES, _RATE, _NAME),)


GSM = Codec(
    _NAME,
    _unpack,
    sdp_name="GSM",
    static_types={rtp.GSM: _RATE},
    audio_rate=lambda _: _RATE,
    blocks_like=lambda payload, settings: _block_of,
    require=partial(ffmpeg.load, _NAME),
)
