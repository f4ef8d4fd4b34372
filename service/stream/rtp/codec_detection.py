"""Detecting the codec of a stream that arrives with no settings, from one of its packets."""

from contextlib import suppress
from typing import NamedTuple

from voxmend.service.models.predictive_tables import NARROW_RATE, WIDE_RATE
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.table import BY_SDP_NAME, STATIC_TYPES
from voxmend.service.stream.playout.playout import Delay
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.decoder import Decoder
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.files.audio_sources import RawFormat
from voxmend.service.wire.payloads import coded, interleaved
from voxmend.service.wire.sdp import RtpMap

CODED = "coded"


class DetectedCodec(NamedTuple):
    payload_type: int
    sample_rate: int
    encoding: str  # or CODED

    @property
    def name(self) -> str:
        return f"{'voxmend' if self.encoding == CODED else self.encoding}/{self.sample_rate}"

    def new_receiver(self, delay_ms: Delay, max_gap_ms: float) -> RtpReceiver:
        if self.encoding == CODED:
            return Decoder(self.sample_rate, delay_ms=delay_ms, max_gap_ms=max_gap_ms)
        return Concealer(
            self.sample_rate,
            encoding=self.encoding,
            payload_type=self.payload_type,
            delay_ms=delay_ms,
            max_gap_ms=max_gap_ms,
        )


def detect_codec(packet: rtp.RtpPacket, offered: RtpMap | None, unnamed: RawFormat | None) -> DetectedCodec:
    """Tell a packet's codec. `offered` is what SDP says of the packet's type, and `unnamed` is the user's fallback."""
    payload_type, payload = packet.payload_type, packet.payload
    if payload_type in STATIC_TYPES:
        encoding, rate = STATIC_TYPES[payload_type]
        return DetectedCodec(payload_type, rate, encoding)
    if payload_type not in rtp.DYNAMIC_TYPES:
        raise _lacking(offered.name if offered else rtp.STATIC_CODEC_NAMES.get(payload_type, f"type {payload_type}"))
    if offered:
        rates = checks.SAMPLE_RATES
        if (
            offered.name.upper() not in BY_SDP_NAME
            or offered.channels != 1
            or not rates[0] <= offered.sample_rate <= rates[1]
        ):
            raise _lacking(f"{offered.name}/{offered.sample_rate}/{offered.channels}")
        return DetectedCodec(payload_type, offered.sample_rate, BY_SDP_NAME[offered.name.upper()].name)
    if payload_type in coded.PAYLOAD_TYPES and coded.is_ours(payload):
        is_wide = coded.parse(payload).kind == coded.Kind.PREDICTIVE_WIDE
        return DetectedCodec(payload_type, WIDE_RATE if is_wide else NARROW_RATE, CODED)
    for rate in interleaved.RATES[1:] if payload_type == interleaved.DEFAULT_PAYLOAD_TYPE else ():
        with suppress(PacketError):
            return DetectedCodec(payload_type, rate, interleaved.parse(payload, rate).encoding)
    if unnamed is None or unnamed.encoding not in pcm.ENCODINGS:
        raise PacketError(f"nothing names the codec of type {payload_type}; if it is PCM, give its rate and encoding")
    return DetectedCodec(payload_type, *unnamed)


def _lacking(name: str) -> PacketError:
    return PacketError(f"voxmend cannot decode {name}")
