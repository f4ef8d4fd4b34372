"""Reading payloads by their RTP payload type, and saying what is wrong with those that contradict the settings."""

from collections.abc import Sequence
from contextlib import suppress

from voxmend.service.stream import checks
from voxmend.service.stream.codecs import interleaved
from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.codecs.table import CODECS, ENCODINGS, STATIC_TYPES, checked_payload_type
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.payloads import coded, dtmf

_MISMATCHES_TO_REFUSE = 5


class PayloadTypeDepacketizer:
    def __init__(self, sample_rate: int, encoding: str, payload_type: int) -> None:
        self._sample_rate, self._settings = sample_rate, ReceiveSettings(sample_rate)
        self._encoding = checks.choice("encoding", encoding, ENCODINGS)
        self._payload_type = checked_payload_type(payload_type, sample_rate)
        self._codecs = {self._payload_type: CODECS[encoding]} | {
            static: CODECS[name] for static, (name, rate) in STATIC_TYPES.items() if rate == sample_rate
        }
        self._confirmed_type: int | None = None  # its timestamps have agreed with its payloads' lengths
        self._previous: tuple[rtp.RtpPacket, int] | None = None  # until then, the last packet and its sample count
        self._mismatches = 0

    def unpack(self, packet: rtp.RtpPacket) -> Sequence[Frame]:
        payload_type, payload = packet.payload_type, packet.payload
        if payload_type == rtp.COMFORT_NOISE:
            return (Frame.silence(),)
        if not payload:
            return ()
        if payload_type == self._confirmed_type:
            return self._codecs[payload_type].unpack(payload, self._settings)
        if payload_type in self._codecs:
            return self._unconfirmed(packet)
        if payload_type not in rtp.DYNAMIC_TYPES:
            raise PacketError(self._explain_static(payload_type))
        if len(payload) == dtmf.PAYLOAD_BYTES:
            return ()
        if coded.is_ours(payload):
            raise PacketError("the packets come from voxmend's Encoder; give them to a Decoder, or to /v1/decode")
        if payload_type not in rtp.OUR_TYPES:
            with suppress(PacketError):
                return interleaved.unpack(payload, self._settings)
            raise PacketError(
                f"the payload type is {payload_type}, not {self._payload_type}; if it carries {self._encoding}, set "
                f"payload_type={payload_type}, and if it is a codec such as Opus, send linear16, mulaw or alaw instead"
            )
        return interleaved.unpack(payload, self._settings)

    def _unconfirmed(self, packet: rtp.RtpPacket) -> Sequence[Frame]:
        """Unpack, and check the encoding: a wrong one makes the payloads' lengths disagree with the timestamps."""
        if packet.payload_type in rtp.DYNAMIC_TYPES:
            with suppress(PacketError):  # Both ends may have been given this type for interleaved packets.
                return interleaved.unpack(packet.payload, self._settings)
        frames = self._codecs[packet.payload_type].unpack(packet.payload, self._settings)
        previous, self._previous = self._previous, (packet, len(frames[-1].samples))
        if previous is None or (packet.sequence - previous[0].sequence) % rtp.SEQUENCE_MODULUS != 1:
            return frames
        earlier, length = previous
        step = rtp.wrapped_difference(packet.timestamp, earlier.timestamp, rtp.TIMESTAMP_MODULUS)
        if abs(step - length) <= length / 4:
            self._confirmed_type, self._previous, self._mismatches = packet.payload_type, None, 0
            return frames
        self._mismatches += 1
        if self._mismatches >= _MISMATCHES_TO_REFUSE:
            raise StreamError(self._explain_mismatch(earlier, length, step))
        return frames

    def _explain_static(self, payload_type: int) -> str:
        if payload_type in STATIC_TYPES:
            encoding, rate = STATIC_TYPES[payload_type]
            name = "L16" if encoding == "linear16" else f"G.711 {encoding}"
            return (
                f"payload type {payload_type} is {name} at {rate} Hz, not {self._sample_rate}; set sample_rate={rate}"
            )
        name = rtp.STATIC_CODEC_NAMES.get(payload_type, "no audio that voxmend knows")
        return f"payload type {payload_type} is {name}, which cannot be decoded here; send mono linear16, mulaw or alaw"

    def _explain_mismatch(self, packet: rtp.RtpPacket, length: int, step: int) -> str:
        encoding = self._codecs[packet.payload_type].name
        if encoding == "linear16" and step == 2 * length:
            remedy = "the audio looks like G.711, so set encoding to mulaw or alaw"
        elif encoding != "linear16" and 2 * step == length:
            remedy = "if the audio is 16-bit, set encoding=linear16; if it is stereo, send mono"
        else:
            remedy = "send mono linear16, mulaw or alaw, set encoding to match, and count timestamps in samples"
        return f"each packet holds {length} samples of {encoding}, but the timestamps advance by {step}; {remedy}"
