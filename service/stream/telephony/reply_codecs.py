"""The codecs in which an agent can answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.libraries.ffmpeg import G722Encoder
from voxmend.service.stream.codecs.opus import OpusEncoder
from voxmend.service.stream.codecs.table import CODECS
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.errors import StreamError

_PACKET_MS = 20
_KEEP_ALIVE_TYPE, _KEEP_ALIVE_S = 20, 0.2
# Wide band at a rate that leaves room for FEC against this much loss.
_OPUS_RATE = 24_000
_OPUS_BITRATE = 32_000
_OPUS_EXPECTED_LOSS = 0.02


class ReplyCodec(NamedTuple):
    payload_type: int
    sample_rate: int
    clock_rate: int
    packet_samples: int
    encode: Callable[[Samples], bytes]


def likeliest_format(receiver: Concealer) -> PayloadFormat:
    """The format for a caller that has shown none: what the settings name, or Opus after its DTX, or else µ-law."""
    encoding, payload_type = receiver.settings.encoding, receiver.settings.payload_type
    if encoding is None and payload_type is None:
        for payload_type, judge in receiver.classifier.judges.items():
            if judge.may_be_opus_dtx:
                return PayloadFormat.standard(payload_type, "opus", receiver.sample_rate)
        payload_type = rtp.PCMU
    elif payload_type is None:
        static_types = CODECS[encoding].static_types if encoding and encoding != "linear16" else ()
        payload_type = next(iter(static_types), rtp.DYNAMIC_TYPES.start)
    expected = receiver.classifier.expected(payload_type)
    assert expected.format
    return replace(
        expected.format, sample_rate=expected.format.sample_rate or expected.pcm_rate or receiver.sample_rate
    )


def keep_alive_codec(heard: PayloadFormat) -> ReplyCodec:
    """For a caller whose codec cannot be spoken: empty packets on a type that nobody uses (RFC 6263, section 4.6)."""
    rate = rtp.USUAL_CLOCK_RATE
    return ReplyCodec(_KEEP_ALIVE_TYPE, rate, heard.clock_rate, round(_KEEP_ALIVE_S * rate), lambda _: b"")


def reply_codec(heard: PayloadFormat, *, is_named: bool = False) -> ReplyCodec:
    """A new encoder for the caller's codec. It raises StreamError if there is none."""
    # Asterisk's ExternalMedia sends slin16 on a type that it does not take back. It takes G.722, which is as wide.
    if heard.payload_type == rtp.SLIN16_TYPE and heard.encoding == "linear16" and not is_named:
        heard = PayloadFormat.standard(next(iter(CODECS["g722"].static_types)), "g722", None)
    rate = heard.sample_rate
    packet_ms = _PACKET_MS
    encode: Callable[[Samples], bytes]
    if heard.is_pcm:
        packet_ms = pcm.longest_packet_ms(heard.encoding, rate)
        encode = pcm.packet_encoder(heard.encoding, heard.byte_order, rate * packet_ms // 1000)
    elif heard.encoding == "g722":
        encode = G722Encoder().encode
    elif heard.encoding == "opus":
        rate = _OPUS_RATE
        encode = partial(OpusEncoder(rate, _OPUS_BITRATE).push, expected_loss=_OPUS_EXPECTED_LOSS)
    else:
        name = "interleaved packets" if heard.is_interleaved else heard.encoding
        raise StreamError(f"voxmend can hear {name}, but not speak it; set the call up with G.711, L16, G.722 or Opus")
    return ReplyCodec(heard.inner_type or heard.payload_type, rate, heard.clock_rate, rate * packet_ms // 1000, encode)
