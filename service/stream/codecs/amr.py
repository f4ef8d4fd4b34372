"""AMR and AMR-WB (RFC 4867). The packing needs no setting, since only the right one fills a payload exactly."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from voxmend.service.stream.codecs.codec import BlockOf, Codec, ReceiveSettings
from voxmend.service.stream.codecs.libraries import ffmpeg
from voxmend.service.stream.codecs.libraries.ffmpeg_frames import FfmpegFrame, frame_of_block
from voxmend.service.stream.playout.decoding import placeholder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import amr


def _parse(payload: bytes, variant: amr.Variant, settings: ReceiveSettings) -> list[amr.AmrFrame]:
    """Try the packing that last fitted, and then the other. A few payloads fit both, and then the first is right.

    Reserved bits are to be ignored, but zeros there help to tell the packings apart. So they are ignored last.
    """
    is_aligned = settings.amr_is_octet_aligned
    try:
        return amr.parse(payload, variant, octet_aligned=is_aligned)
    except PacketError:
        other = None
    with suppress(PacketError):
        other = amr.parse(payload, variant, octet_aligned=not is_aligned)
    # The lowest modes' octet-aligned payloads read as damaged frames in the other packing.
    if other and not other[0].is_damaged:
        settings.amr_is_octet_aligned = not is_aligned
        return other
    try:
        return amr.parse(payload, variant, octet_aligned=True, ignores_reserved=True)
    except PacketError:
        if other:
            return other
        raise


def _codec(name: str, variant: amr.Variant, decoder: str, rate: int) -> Codec:
    size = rate * amr.FRAME_MS // 1000

    def unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
        frames = _parse(payload, variant, settings)
        if len(frames) == 1 and frames[0].is_speech and not frames[0].is_damaged:
            return (frame_of_block(frames[0].stored, size, rate, decoder),)
        good = [index for index, frame in enumerate(frames) if frame.is_speech and not frame.is_damaged]
        if not good:
            if any(frame.is_damaged for frame in frames):
                raise PacketError(f"the sender marks its {variant.name} frames as damaged")
            return (Frame.silence(),)
        blocks: list[bytes] = []
        for frame in frames[good[0] : good[-1] + 1]:
            blocks.append(blocks[-1] if frame.is_damaged else frame.stored if frame.is_speech else b"")
        ends = not frames[-1].is_speech and not frames[-1].is_damaged
        samples = placeholder(len(blocks) * size)
        return (FfmpegFrame(0, good[0] * size, samples, rate, starts_silence=ends, codec=decoder, blocks=blocks),)

    def blocks_like(payload: bytes, settings: ReceiveSettings) -> BlockOf | None:
        return amr.storer_like(payload, _parse(payload, variant, settings), octet_aligned=settings.amr_is_octet_aligned)

    require = partial(ffmpeg.load, decoder)
    return Codec(name, unpack, variant.name, audio_rate=lambda _: rate, blocks_like=blocks_like, require=require)


AMR = _codec("amr", amr.NARROW, "amrnb", 8000)
AMR_WB = _codec("amr-wb", amr.WIDE, "amrwb", 16_000)
