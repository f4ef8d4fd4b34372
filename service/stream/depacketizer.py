"""Reading the payloads that the Concealer accepts, and saying what is wrong with those that it does not."""

from contextlib import suppress

import numpy as np

from voxmend.service.stream import checks
from voxmend.service.stream.frame import Frame
from voxmend.service.wire import coded, dtmf, interleaved, pcm, rtp
from voxmend.service.wire.errors import PacketError, StreamError

_MISMATCHES_TO_REFUSE = 5


class Depacketizer:
    def __init__(self, sample_rate: int, encoding: str, payload_type: int) -> None:
        self._sample_rate = sample_rate
        self._encoding = checks.choice("encoding", encoding, pcm.ENCODINGS)
        self._payload_type = checks.payload_type(payload_type, sample_rate)
        self._encodings = {self._payload_type: encoding} | {
            static: fixed_encoding
            for static, (fixed_encoding, rate) in checks.STATIC_TYPES.items()
            if rate == sample_rate
        }
        self._confirmed_type: int | None = None  # its timestamps have agreed with its payloads' lengths
        self._previous: tuple[rtp.RtpPacket, int] | None = None  # until then, the last packet and its sample count
        self._mismatches = 0

    def unpack(self, packet: rtp.RtpPacket) -> Frame | None:
        """The packet's audio, placed relative to the packet itself; or None for a key press or mere padding."""
        payload_type, payload = packet.payload_type, packet.payload
        if payload_type == rtp.COMFORT_NOISE:
            return Frame(0, 0, np.zeros(0, np.float32))
        if not payload:
            return None
        if payload_type == self._confirmed_type:
            return self._ordinary(packet)
        if payload_type in self._encodings:
            return self._unconfirmed(packet)
        if payload_type not in rtp.DYNAMIC_TYPES:
            raise PacketError(self._explain_static(payload_type))
        if len(payload) == dtmf.PAYLOAD_BYTES:
            return None
        if coded.is_ours(payload):
            raise PacketError("the packets come from voxmend's Encoder; give them to a Decoder, or to /v1/decode")
        if payload_type not in rtp.OUR_TYPES:
            with suppress(PacketError):
                return self._interleaved(payload)
            raise PacketError(
                f"the payload type is {payload_type}, not {self._payload_type}; if it carries {self._encoding}, set "
                f"payload_type={payload_type}, and if it is a codec such as Opus, send linear16, mulaw or alaw instead"
            )
        return self._interleaved(payload)

    def _ordinary(self, packet: rtp.RtpPacket) -> Frame:
        return Frame(0, 0, pcm.decode(packet.payload, self._encodings[packet.payload_type], pcm.NETWORK_ORDER))

    def _interleaved(self, data: bytes) -> Frame:
        encoding, interleave, phase, length, model, audio = interleaved.parse(data, self._sample_rate)
        samples = np.zeros(length, np.float32)
        samples[phase::interleave] = pcm.decode(audio, encoding, pcm.NETWORK_ORDER)
        absent = (1 << interleave) - 1 - (1 << phase)
        return Frame(-phase, -interleaved.samples_before(phase, interleave, length), samples, interleave, absent, model)

    def _unconfirmed(self, packet: rtp.RtpPacket) -> Frame:
        """Nothing in a packet names its encoding, but the wrong one makes its length disagree with the timestamps."""
        if packet.payload_type in rtp.DYNAMIC_TYPES:
            with suppress(PacketError):  # Both ends may have been given this type for interleaved packets.
                return self._interleaved(packet.payload)
        frame = self._ordinary(packet)
        previous, self._previous = self._previous, (packet, len(frame.samples))
        if previous is None or (packet.sequence - previous[0].sequence) % rtp.SEQUENCE_MODULUS != 1:
            return frame
        earlier, length = previous
        step = rtp.wrapped_difference(packet.timestamp, earlier.timestamp, rtp.TIMESTAMP_MODULUS)
        if abs(step - length) <= length / 4:
            self._confirmed_type, self._previous, self._mismatches = packet.payload_type, None, 0
            return frame
        self._mismatches += 1
        if self._mismatches >= _MISMATCHES_TO_REFUSE:
            raise StreamError(self._explain_mismatch(earlier, length, step))
        return frame

    def _explain_static(self, payload_type: int) -> str:
        if payload_type in checks.STATIC_TYPES:
            encoding, rate = checks.STATIC_TYPES[payload_type]
            name = "L16" if encoding == "linear16" else f"G.711 {encoding}"
            return (
                f"payload type {payload_type} is {name} at {rate} Hz, not {self._sample_rate}; set sample_rate={rate}"
            )
        name = rtp.STATIC_CODEC_NAMES.get(payload_type, "no audio that voxmend knows")
        return f"payload type {payload_type} is {name}, which cannot be decoded here; send mono linear16, mulaw or alaw"

    def _explain_mismatch(self, packet: rtp.RtpPacket, length: int, step: int) -> str:
        encoding = self._encodings[packet.payload_type]
        if encoding == "linear16" and step == 2 * length:
            remedy = "the audio looks like G.711, so set encoding to mulaw or alaw"
        elif encoding != "linear16" and 2 * step == length:
            remedy = "if the audio is 16-bit, set encoding=linear16; if it is stereo, send mono"
        else:
            remedy = "send mono linear16, mulaw or alaw, set encoding to match, and count timestamps in samples"
        return f"each packet holds {length} samples of {encoding}, but the timestamps advance by {step}; {remedy}"
