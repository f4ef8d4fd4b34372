"""Hearing a caller whose codec nobody has named. No packet is played until its payload type has been checked."""

import math
from collections.abc import Sequence

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.table import CODECS, STATIC_TYPES, checked_payload_type
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.playout.settings import Delay, PlayoutSettings
from voxmend.service.stream.rtp.codec_detection import CODED, DetectedCodec, Hint, detect_codec
from voxmend.service.stream.rtp.depacketizer import PayloadTypeDepacketizer, is_slin
from voxmend.service.stream.rtp.encryption import Encrypted
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.wire import rtcp, rtp
from voxmend.service.wire.errors import PacketError, StreamError
from voxmend.service.wire.payloads import dtmf
from voxmend.service.wire.payloads.comfort_noise import may_be_comfort_noise
from voxmend.service.wire.sdp import RtpMap

# A payload type is checked once it has this many packets, or has had one for this long. It may fail up to the limit.
_PACKETS_TO_CHECK = 4
_LONGEST_CHECK_S = 0.2
_MOST_PACKETS_TO_CHECK = 25
_SLIN_RATE = 8000
_SLIN16_TYPE = 118
_SLIN16_RATE = 16_000
_ENCRYPTED = "the call is encrypted (SRTP), and voxmend has no keys; send plain RTP, or decrypt it in your PBX or SBC"


class Listener(RtpReceiver):
    """A Concealer, with its arguments, that takes packets through `hear`."""

    def __init__(
        self,
        sample_rate: int,
        *,
        encoding: str | None = None,
        payload_type: int | None = None,
        pcm_rate: int | None = None,
        delay_ms: Delay = "auto",
        max_gap_ms: float = 10_000,
        method: str = "auto",
        min_delay_ms: float = 0,
        clock: str | None = None,
        nack: bool = False,
        gaps: str = "silence",
    ) -> None:
        rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        clock = checks.choice("clock", clock or "live", ("live", "eager"))
        self._types = PayloadTypeDepacketizer(rate, encoding or "linear16", None)
        settings = PlayoutSettings(delay_ms, max_gap_ms, method, min_delay_ms, clock, nack, gaps)
        super().__init__(rate, self._types, Playout(rate, rate, settings))
        self._pcm_rate = None if pcm_rate is None else checks.integer("pcm_rate", pcm_rate, *checks.SAMPLE_RATES)
        self._named_type = None if payload_type is None else checked_payload_type(payload_type)
        self._hint = Hint(encoding or "linear16", self._pcm_rate or rate)
        self._is_encoding_named = encoding is not None
        self._checked: dict[int, DetectedCodec] = {}
        self._held: list[tuple[rtp.RtpPacket, float]] = []  # with their arrival times
        self._examples: list[rtp.RtpPacket] = []  # those of them whose type is being checked
        self._check_at = math.inf
        self._lost_at_report = 0
        self._highest_at_report: int | None = None
        self.codec: DetectedCodec | None = None  # of the latest audio
        self.key_type: int | None = None  # the payload type of the caller's key presses

    @property
    def is_checking(self) -> bool:
        return bool(self._examples)

    @property
    def ssrc(self) -> int | None:
        return self._register.timeline.ssrc if self._register.timeline else None

    @property
    def wakes_at(self) -> float:
        """When to call `wake`."""
        due = self._check_at if self._held else self.next_due
        return math.inf if due is None else due

    def expected_codec(self) -> DetectedCodec:
        """The codec that the settings name, or else µ-law."""
        named_type, encoding = self._named_type, self._hint.encoding
        if named_type is None and not self._is_encoding_named:
            named_type = rtp.PCMU
        elif named_type is None and encoding != "linear16":
            named_type = next(iter(CODECS[encoding].static_types), None)
        if named_type in STATIC_TYPES and named_type not in rtp.SLIN_TYPES:
            encoding, rate = STATIC_TYPES[named_type]
            return DetectedCodec(named_type, rate, encoding)
        return DetectedCodec(named_type or rtp.DYNAMIC_TYPES.start, self._pcm_rate or self.sample_rate, encoding)

    def hear(self, packet: rtp.RtpPacket, now: float, output: list[Samples]) -> None:
        """Append the audio that is ready. It raises StreamError if the call cannot be decoded."""
        codec = self._checked.get(packet.payload_type)
        is_example = codec is None and not self._is_signal(packet)
        if is_example and self._examples and packet.payload_type != self._examples[0].payload_type:
            self._check(output, is_final=True)
        if not is_example and not self._held:
            self.codec = codec or self.codec
            output.append(self.push(packet, now, more_waiting=True))
            return
        self._held.append((packet, now))
        if is_example:
            self._examples.append(packet)
            self._check_at = min(self._check_at, now + _LONGEST_CHECK_S)
        if len(self._examples) >= _PACKETS_TO_CHECK or len(self._held) >= _MOST_PACKETS_TO_CHECK:
            self._check(output, is_final=len(self._held) >= _MOST_PACKETS_TO_CHECK)

    def wake(self, now: float, output: list[Samples]) -> None:
        if now >= self._check_at:
            self._check(output, is_final=True)
        if not self._held:
            output.append(self.advance(now))

    def finish(self, output: list[Samples]) -> None:
        if self._held:
            self._check(output, is_final=True)
        output.append(self.flush())

    def take_reception(self) -> rtcp.Reception | None:
        """What a report should say of the caller's stream. Its share of loss is that since the last call."""
        register = self._register
        if (timeline := register.timeline) is None:
            return None
        sequence = timeline.newest.packet.sequence
        cycles = -((sequence - (timeline.newest.number - timeline.ledger.first_number)) // rtp.SEQUENCE_MODULUS)
        since = timeline.ledger.first_number - 1
        expected = timeline.newest.number - max(since, self._highest_at_report or since)
        fraction = 256 * max(register.lost - self._lost_at_report, 0) // max(expected, 1)
        self._lost_at_report = register.lost
        self._highest_at_report = timeline.newest.number
        jitter = round(register.jitter.seconds * timeline.stamped_rate)
        return rtcp.Reception(fraction, register.lost, cycles * rtp.SEQUENCE_MODULUS + sequence, jitter)

    def _is_signal(self, packet: rtp.RtpPacket) -> bool:
        """Whether a packet is a key press, comfort noise, padding, or may be a resend."""
        if dtmf.is_key_press(packet) and packet.payload_type != self._named_type:
            self.key_type = packet.payload_type
            return True
        if not packet.payload or packet.payload_type == rtp.COMFORT_NOISE:
            return True
        may_be_rtx = self._playout.settings.nack and rtp.is_dynamic(packet.payload_type) and packet.ssrc != self.ssrc
        return self.codec is not None and (may_be_rtx or may_be_comfort_noise(packet))

    def _check(self, output: list[Samples], *, is_final: bool) -> None:
        """A few odd packets beside a call that works are only dropped."""
        try:
            found = self._detect(self._examples)
        except PacketError as error:
            if not is_final:
                return
            if self.codec is None or len(self._examples) > len(self._held) // 2 >= _PACKETS_TO_CHECK:
                self._release([])
                reason = _ENCRYPTED if isinstance(error, Encrypted) else f"the call cannot be decoded: {error}"
                raise StreamError(reason.replace("--encoding", "encoding").replace("--rate", "pcm_rate")) from None
            self._malformed += len(self._examples)
            output += self._release([one for one in self._held if one[0] not in self._examples])
            return
        self.codec = self._checked[found.payload_type] = found
        if not found.is_interleaved:
            self._types.add_type(found.inner_type or found.payload_type, found.encoding, found.sample_rate)
        output += self._release(self._held)

    def _release(self, arrivals: list[tuple[rtp.RtpPacket, float]]) -> list[Samples]:
        self._held = []
        self._examples = []
        self._check_at = math.inf
        return [self.push(packet, arrival, more_waiting=True) for packet, arrival in arrivals]

    def _detect(self, packets: Sequence[rtp.RtpPacket]) -> DetectedCodec:
        payload_type = packets[0].payload_type
        is_named = payload_type == (self._named_type or rtp.DYNAMIC_TYPES.start)
        offered = None
        if payload_type in rtp.SLIN_TYPES and is_named:
            offered = RtpMap("L16", self._pcm_rate or self.sample_rate)
        elif is_slin(packets[0]):
            offered = RtpMap("L16", self._pcm_rate or _SLIN_RATE)
        hint = self._hint if is_named or self._is_encoding_named else None
        if payload_type == _SLIN16_TYPE and not is_named and self._hint.encoding == "linear16":
            hint = Hint("linear16", self._pcm_rate or _SLIN16_RATE)
        found = detect_codec(packets, offered, hint)
        if found.encoding == CODED:
            raise PacketError("it comes from voxmend's Encoder; put 'voxmend relay' in front to decode it")
        return found
