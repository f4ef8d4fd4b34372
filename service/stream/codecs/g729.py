"""G.729 (RFC 3551, section 4.5.6): frames of 10 ms, and then perhaps a silence descriptor of Annex B."""

from collections.abc import Sequence
from functools import partial

from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings, whole_payloads
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.libraries.ffmpeg_frames import frame_of_block
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError

_NAME, _RATE = "g729", 8000
_FRAME_BYTES, _FRAME_SAMPLES, _SILENCE_BYTES = 10, 80, 2


def _unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    count, rest = divmod(len(payload), _FRAME_BYTES)
    if rest not in (0, _SILENCE_BYTES):
        raise PacketError(f"{len(payload)} bytes are not whole G.729 frames; check that the stream is not encrypted")
    if not count:
        return (Frame.silence(),)
    frame = frame_of_block(payload[: count * _FRAME_BYTES], count * _FRAME_SAMPLES, _RATE, _NAME)
    frame.starts_silence = bool(rest)
    return (frame,)


G729 = Codec(
    _NAME,
    _unpack,
    sdp_name="G729",
    static_types={rtp.G729: _RATE},
    audio_rate=lambda _: _RATE,
    blocks_like=whole_payloads,
    require=partial(ffmpeg.load, _NAME),
)
