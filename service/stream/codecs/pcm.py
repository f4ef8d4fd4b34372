"""Uncompressed audio (L16) and G.711, whose payloads are bare samples (RFC 3551, sections 4.5.11 and 4.5.14)."""

from collections.abc import Sequence

from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings, whole_payloads
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import pcm, rtp


def _codec(encoding: str, sdp_name: str, static_type: int, static_rate: int) -> Codec:
    def unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
        return (Frame(0, 0, settings.decode_pcm(payload, encoding, pcm.NETWORK_ORDER), settings.sample_rate),)

    return Codec(encoding, unpack, sdp_name, {static_type: static_rate}, blocks_like=whole_payloads)


LINEAR16 = _codec("linear16", "L16", rtp.L16_MONO, 44_100)
MULAW = _codec("mulaw", "PCMU", rtp.PCMU, 8000)
ALAW = _codec("alaw", "PCMA", rtp.PCMA, 8000)
