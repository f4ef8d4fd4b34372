"""Telling what each packet of a stream holds: audio in some format, a key press, comfort noise or a keep-alive.

A codec that the user or an SDP names is never replaced by another. Any other is guessed from the packets that are
evidence, and the guess is revised if later ones contradict it.
"""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto

from voxmend.service.stream import checks
from voxmend.service.stream.codecs.classifier import evidence
from voxmend.service.stream.codecs.classifier.encryption import Encrypted, EncryptionWatch
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.classifier.type_judge import Expected, TypeJudge
from voxmend.service.stream.codecs.table import BY_SDP_NAME, ENCODINGS, STATIC_TYPES, checked_payload_type
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import dtmf, opus
from voxmend.service.wire.payloads.comfort_noise import MOST_BYTES, may_be_comfort_noise
from voxmend.service.wire.sdp import RtpMap

# Asterisk's `slin` has these lengths, which nobody would choose at the 44.1 kHz that its types stand for.
_SLIN_RATES = {160: 8000, 320: 8000, 480: 8000, 640: 16_000}
_SLIN16_RATE = 16_000


class Signal(Enum):
    """A packet that holds no audio, or none that can be played yet."""

    COMFORT_NOISE = auto()
    KEY_PRESS = auto()
    KEEP_ALIVE = auto()  # or padding
    UNDECIDED = auto()


# A PacketError says why the packet cannot be played.
Verdict = PayloadFormat | Signal | PacketError

_SIGNALS_IN_SDP = {"CN": Signal.COMFORT_NOISE, "TELEPHONE-EVENT": Signal.KEY_PRESS}


class Classifier:
    """One stream's classifier. `offered` and `is_secure` are what an SDP says.

    With no `output_rate`, as in a capture or the relay, the settings are for many streams. Their encoding is then
    only tried first, and PCM has no likeliest rate.
    """

    def __init__(
        self,
        settings: ReceiverSettings,
        output_rate: int | None = None,
        offered: Mapping[int, RtpMap] | None = None,
        *,
        is_secure: bool = False,
    ) -> None:
        if settings.encoding is not None:
            checks.choice("encoding", settings.encoding, ENCODINGS)
        self.judges: dict[int, TypeJudge] = {}
        self.format: PayloadFormat | None = None  # of the latest audio
        self.key_type: int | None = None  # the payload type of the latest key press
        self.usual_type = rtp.DYNAMIC_TYPES.start if output_rate else None  # the one that the settings describe
        if settings.payload_type is not None:
            self.usual_type = checked_payload_type(settings.payload_type)
        self._settings = settings
        self._output_rate = output_rate
        self._offered = offered or {}
        self._is_secure = is_secure
        self._encryption = EncryptionWatch()

    @property
    def has_confirmed_audio(self) -> bool:
        return any(judge.confirmed_format for judge in self.judges.values())

    @property
    def likeliest_rate(self) -> int:
        """The sample rate of the audio that the settings describe."""
        expected = self.expected(self.usual_type if self.usual_type is not None else rtp.PCMU)
        return (expected.format and expected.format.sample_rate) or expected.pcm_rate or self._output_rate or 0

    def clock_rate_of(self, payload_type: int) -> int:
        """What a type's timestamps count, even if it cannot be played. It is 0 if nothing tells."""
        if (judge := self.judges.get(payload_type)) and judge.format:
            return judge.format.clock_rate
        if (offered := self._offered.get(payload_type)) and offered.sample_rate >= rtp.USUAL_CLOCK_RATE:
            return offered.sample_rate
        return rtp.USUAL_CLOCK_RATE if payload_type in rtp.NARROW_CLOCK_TYPES else 0

    def classify(self, packet: rtp.RtpPacket, arrival: float) -> Verdict:
        """Take a packet as evidence, and say what it holds."""
        judge = self.judges.get(packet.payload_type)
        if judge is None or len(packet.payload) <= MOST_BYTES:
            if signal := self._signal_in(packet, judge):
                return signal
            try:
                judge = judge or self._new_judge(packet)
            except PacketError as error:
                return error.with_traceback(None)
        if not judge.is_final:
            judge.examine(packet, arrival)
        return self._verdict(packet, judge)

    def trusts_more_like(self, packet: rtp.RtpPacket, found: PayloadFormat) -> bool:
        """Whether packets that follow this one evenly, and have its size, would teach nothing new."""
        is_settled = self.judges[packet.payload_type].is_settled and len(packet.payload) > MOST_BYTES
        return is_settled and self._encryption.trusts_more_like(packet, found.encoding)

    def recall(self, packet: rtp.RtpPacket) -> Verdict:
        """What a packet that was undecided is now known to hold."""
        judge = self.judges[packet.payload_type]
        return self._signal_in(packet, judge) or self._verdict(packet, judge)

    def conclude(self) -> None:
        """Decide what can be decided, since no more packets may come."""
        for judge in self.judges.values():
            judge.conclude()

    def assume(self, known: PayloadFormat) -> None:
        """Take over what another classifier has found."""
        self.judges[known.payload_type] = TypeJudge.knowing(known)
        self.format = self.format or known

    def expected(self, payload_type: int, payload: bytes = b"") -> Expected:
        """What is known of a type before its packets are examined. It raises PacketError for a codec that we lack."""
        settings, rate = self._settings, self._output_rate
        if named := self._in_sdp(payload_type, payload):
            return Expected(named, True, named.sample_rate, is_secure=self._is_secure)
        is_usual = payload_type == self.usual_type
        pcm_rate = (settings.pcm_rate or 0) if is_usual or settings.payload_type is None else 0
        if payload_type in rtp.SLIN_TYPES and (is_usual or len(payload) in _SLIN_RATES):
            likeliest = rate if is_usual else _SLIN_RATES[len(payload)]
            return Expected(PayloadFormat(payload_type, "linear16", 0), True, pcm_rate, likeliest, self._is_secure)
        if payload_type in STATIC_TYPES:
            encoding, static_rate = STATIC_TYPES[payload_type]
            named = PayloadFormat.standard(payload_type, encoding, rate, static_rate)
            return Expected(named, True, static_rate, is_secure=self._is_secure)
        if not rtp.is_dynamic(payload_type):
            raise _lacking(rtp.STATIC_CODEC_NAMES.get(payload_type, "no audio that voxmend knows"), payload_type)
        first = self._red_around_known_opus(payload_type, payload)
        if not first and (is_usual or (settings.encoding and settings.payload_type is None)):
            first = PayloadFormat.standard(payload_type, settings.encoding or "linear16", rate)
        is_slin16 = payload_type == rtp.SLIN16_TYPE and not is_usual and rate
        is_named = is_usual and settings.encoding is not None
        return Expected(
            first, is_named, pcm_rate, _SLIN16_RATE if is_slin16 else rate, self._is_secure, bool(self.format)
        )

    def _verdict(self, packet: rtp.RtpPacket, judge: TypeJudge) -> Verdict:
        if (found := judge.format) is None:
            return judge.refusal or Signal.UNDECIDED
        if found.is_bare:
            try:
                self._encryption.check(packet, found.encoding)
            except Encrypted as error:
                return error.with_traceback(None)
        self.format = found
        return found

    def _signal_in(self, packet: rtp.RtpPacket, judge: TypeJudge | None) -> Signal | None:
        payload_type, payload = packet.payload_type, packet.payload
        offered = self._offered.get(payload_type)
        signal = _SIGNALS_IN_SDP.get(offered.name.upper()) if offered else None
        if payload_type == rtp.COMFORT_NOISE or signal is Signal.COMFORT_NOISE:
            return Signal.COMFORT_NOISE
        is_named = payload_type in STATIC_TYPES or (offered and not signal) or self._is_named(payload_type)
        if payload and (is_named or (judge and judge.format)):
            return None
        # RFC 6263's keep-alives are empty or on a type that nobody uses. Some senders fill them with zeros.
        is_tiny = len(payload) <= dtmf.PAYLOAD_BYTES
        if is_tiny and not (any(payload) and rtp.is_dynamic(payload_type)):
            return Signal.KEEP_ALIVE
        if signal or (dtmf.is_key_press(packet) and judge is None):
            self.key_type = payload_type
            return Signal.KEY_PRESS
        # Until some type has audio, a small payload may as well be the DTX of a codec that has yet to show itself.
        is_other_type = self.format and self.format.payload_type != payload_type
        is_ours = payload_type in rtp.OUR_TYPES and evidence.self_described(packet, self._output_rate)
        return Signal.COMFORT_NOISE if is_other_type and may_be_comfort_noise(packet) and not is_ours else None

    def _is_named(self, payload_type: int) -> bool:
        return payload_type == self.usual_type and self._settings.encoding is not None

    def _new_judge(self, packet: rtp.RtpPacket) -> TypeJudge:
        expected = self.expected(packet.payload_type, packet.payload)
        self.judges[packet.payload_type] = TypeJudge(packet.payload_type, expected, self._output_rate)
        return self.judges[packet.payload_type]

    def _in_sdp(self, payload_type: int, payload: bytes) -> PayloadFormat | None:
        if (offered := self._offered.get(payload_type)) is None:
            return None
        if offered.name.upper() == "RED" and offered.sample_rate == opus.CLOCK_RATE:
            plain = PayloadFormat.standard(payload_type, "opus", self._output_rate)
            return replace(plain, inner_type=payload[0] & 0x7F)
        codec = BY_SDP_NAME.get(offered.name.upper())
        if codec is None and payload_type in STATIC_TYPES:  # Some phones have names of their own, such as G729a.
            return None
        is_in_range = checks.SAMPLE_RATES[0] <= offered.sample_rate <= checks.SAMPLE_RATES[1]
        if not codec or (offered.channels != 1 and codec.name != "opus") or not is_in_range:
            raise _lacking(f"{offered.name}/{offered.sample_rate}/{offered.channels}", payload_type)
        return PayloadFormat.standard(payload_type, codec.name, self._output_rate, offered.sample_rate)

    def _red_around_known_opus(self, payload_type: int, payload: bytes) -> PayloadFormat | None:
        """RED starts with the payload type that is inside it."""
        inner_type = payload[0] & 0x7F if payload else payload_type
        inner = self.judges[inner_type].format if inner_type in self.judges else None
        encoding = inner.encoding if inner else self._settings.encoding if self._is_named(inner_type) else None
        if encoding != "opus" or inner_type == payload_type:
            return None
        return replace(PayloadFormat.standard(payload_type, "opus", self._output_rate), inner_type=inner_type)


def _lacking(name: str, payload_type: int) -> PacketError:
    return PacketError(
        f"payload type {payload_type} is {name}, which voxmend cannot decode; send one of {', '.join(ENCODINGS)}"
    )
