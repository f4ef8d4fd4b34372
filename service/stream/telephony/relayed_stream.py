"""One SSRC through the relay. It is repaired if that is surely safe, and otherwise passes untouched."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from voxmend.service.stream import checks
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.register.entry import Entry
from voxmend.service.stream.register.loss_estimator import LossEstimate
from voxmend.service.stream.register.quality import Quality
from voxmend.service.stream.register.register import Register
from voxmend.service.stream.rtp.codec_detection import CODED, DetectedCodec, Hint, detect_codec
from voxmend.service.stream.rtp.encryption import Encrypted, EncryptionWatch
from voxmend.service.stream.telephony.packet_repair import PacketRepair, Relayed, RelayedEntry
from voxmend.service.stream.telephony.renumbering import Renumbering
from voxmend.service.stream.telephony.transcoder import RelaySettings, Transcoder
from voxmend.service.wire import pcm, rtcp, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import dtmf
from voxmend.service.wire.payloads.comfort_noise import may_be_comfort_noise
from voxmend.service.wire.sdp import RtpMap

# A payload type is checked with this many packets. If they disagree with it, it is checked again after this many.
_PACKETS_TO_CHECK = 5
_PACKETS_TO_RETRY = 250

# Takes the kind of traffic that passes untouched, and why.
OnPassing = Callable[[str, str], None]


@dataclass
class Expectation:
    """What is known of one direction's streams before they come."""

    settings: RelaySettings
    hint: Hint | None = None
    formats: Mapping[int, RtpMap] = field(default_factory=dict)
    is_secure: bool = False
    is_audio: bool = True


class RelayedStream:
    def __init__(self, expected: Expectation, on_passing: OnPassing) -> None:
        self.expected = expected
        self.heard_at = -math.inf
        self.passed = 0  # audio packets that were not looked after
        self._on_passing = on_passing
        are_gaps_loss = expected.settings.gaps == "loss"
        self._register = Register[Relayed](rtp.USUAL_CLOCK_RATE, checks.MAX_GAPS_MS[1], are_gaps_loss)
        self._renumbering = Renumbering() if are_gaps_loss else None
        self._packets = 0  # of every kind
        self._received = 0  # of audio, each once
        self._strays = 0
        self._repair = PacketRepair(expected.settings.delay_ms)
        self._transcoder: Transcoder | None = None
        self._payload_type = -1  # of the latest audio
        self._clock_rate = 0  # of that type, if it is known
        self._codec: DetectedCodec | None = None  # of that type, if it is being repaired
        self._examples: list[rtp.RtpPacket] | None = None  # while the type is being checked
        self._retry_at = math.inf  # the count of packets at which it is checked again
        self._is_hopeless = False
        self._encryption = EncryptionWatch()
        self._is_encrypted = False
        self._codec_names: dict[str, None] = {}  # in order
        self._expected_at_report = 0  # the packets expected by the last RTCP report
        self._hidden_at_report = 0  # the losses hidden by then

    @property
    def next_due(self) -> float:
        return self._transcoder.next_due if self._transcoder else self._repair.next_due

    @property
    def is_transcoded(self) -> bool:
        return self._transcoder is not None

    @property
    def stats(self) -> Stats:
        if self._transcoder:
            return self._transcoder.receiver.stats
        register = self._register
        repaired = self._repair.log.stats(self._repair.sample_rate)
        received = self._received - repaired.packets_late
        lost = register.lost + repaired.packets_late
        return replace(
            repaired,
            packets_received=received,
            packets_lost=lost,
            packets_late=repaired.packets_late + self._strays,
            packets_duplicate=register.duplicates,
            jitter_ms=1000 * register.jitter.seconds if self._clock_rate else 0.0,
            **LossEstimate.of(received, lost, max(register.bursts, repaired.concealment_events))._asdict(),
        )

    def report(self) -> dict[str, object]:
        """On the stream as it arrived. A packet that came too late to be relayed is no loss here."""
        register = self._register
        quality = Quality.of(self._codec_names, self._received, register.lost, register.bursts, register.pattern())
        counts = {"packets_received": self._received, "packets_lost": register.lost}
        return {"codecs": list(self._codec_names), "encrypted": self._is_encrypted, **counts, **quality._asdict()}

    def push(self, packet: rtp.RtpPacket, data: bytes, now: float) -> list[bytes]:
        """Take a datagram, both parsed and as it came. Returns those to send at once."""
        self.heard_at = now
        self._packets += 1
        leaving: list[bytes] = []
        is_audio = packet.payload_type == self._payload_type and bool(packet.payload)
        if not is_audio or self._examples is not None or self._packets >= self._retry_at:
            is_audio = not self._is_signal(packet)
            leaving = self._follow_type(packet) if is_audio else []
        if is_audio and self._codec and not self._codec.is_interleaved:
            try:
                self._encryption.check(packet, self._codec.encoding)
            except Encrypted:
                leaving += self._pass_encrypted()
        entries = self._enter(packet, data, now, is_audio)
        if self._transcoder:
            return leaving + self._transcoder.push(packet, now)
        if self._codec is None:
            self.passed += is_audio
            if self._renumbering and not self._is_encrypted:
                data = rtp.with_sequence(data, packet.sequence + self._renumbering.shift)
            return [*leaving, data]
        for entry in map(self._renumbering.applied_to, entries) if self._renumbering else entries:
            if not self._repair.push(entry):
                leaving.append(entry.content.data)
        return leaving

    def release(self, now: float) -> list[bytes]:
        if self._transcoder:
            return self._transcoder.advance(now)
        return self._repair.release(now, may_fill=self._examples is None)

    def flush(self) -> list[bytes]:
        """All that is held."""
        transcoder, self._transcoder = self._transcoder, None
        return transcoder.flush() if transcoder else self._repair.flush()

    def expect(self, expected: Expectation) -> None:
        """The call has been negotiated again, so its payload types may mean something else."""
        self.expected = expected
        self._payload_type = -1

    def give_up(self, error: Exception) -> list[bytes]:
        """After a failure of the repair, let the rest of the stream pass. Returns what was held, if it can."""
        self._is_hopeless = True
        self._transcoder = None
        return self._pass("failure", f"its repair failed: {error!r}")

    def as_sender(self, info: rtcp.SenderInfo) -> rtcp.SenderInfo:
        """A sender's report as it should leave (RFC 3550, section 7.2). Fills take the places of its own packets."""
        if not (transcoder := self._transcoder):
            return info
        return rtcp.SenderInfo(transcoder.restamped(info.timestamp), transcoder.packets_sent, transcoder.octets_sent)

    def as_source(self, report: rtcp.Reception) -> rtcp.Reception:
        """The far end's report on this stream, with the losses that the repair hid from it put back."""
        transcoder = self._transcoder
        hidden = self._register.lost if transcoder else self._repair.filled
        expected = self._packets - self._register.duplicates + self._register.lost
        fraction = 256 * max(hidden - self._hidden_at_report, 0) // max(expected - self._expected_at_report, 1)
        self._expected_at_report = expected
        self._hidden_at_report = hidden
        highest = report.highest_sequence - (self._renumbering.shift if self._renumbering else 0)
        if transcoder and (timeline := self._register.timeline):
            behind = timeline.newest.packet.sequence + 1 - transcoder.sequence
            highest += rtp.wrapped_difference(behind, 0, rtp.SEQUENCE_MODULUS)
        return rtcp.Reception(report.fraction_lost + fraction, report.lost + hidden, highest, report.jitter)

    def _enter(self, packet: rtp.RtpPacket, data: bytes, now: float, is_audio: bool) -> Sequence[RelayedEntry]:
        """Register and count a packet. Returns the entries that are settled, and have not been sent already."""
        codec = None if self._transcoder else self._codec
        entry = Entry(packet, now, Relayed(data if codec else b""))
        if is_audio:
            entry.sample_rate = self._clock_rate
            if codec and not len(packet.payload) % (sample_bytes := pcm.BYTES_PER_SAMPLE[codec.encoding]):
                entry.content.encoding = codec.encoding
                entry.length = len(packet.payload) // sample_bytes
        elif self._is_comfort_noise(packet):
            entry.length = 0
        else:
            return self._register.add_non_audio(entry)
        settled = []
        for one in self._register.add(entry):
            self._strays += one.ledger is None
            self._received += one.ledger is not None and one.length != 0
            if one.content.data:
                settled.append(one)
        return settled

    def _is_signal(self, packet: rtp.RtpPacket) -> bool:
        """Whether a packet is DTMF, padding or comfort noise."""
        is_key_press = self._name_of(packet) == "TELEPHONE-EVENT" or dtmf.is_key_press(packet)
        return not packet.payload or self._is_comfort_noise(packet) or is_key_press

    def _is_comfort_noise(self, packet: rtp.RtpPacket) -> bool:
        if name := self._name_of(packet):
            return name == "CN"
        is_other_type = self._payload_type not in (-1, packet.payload_type)
        return packet.payload_type == rtp.COMFORT_NOISE or (is_other_type and may_be_comfort_noise(packet))

    def _name_of(self, packet: rtp.RtpPacket) -> str:
        named = self.expected.formats.get(packet.payload_type)
        return named.name.upper() if named else ""

    def _follow_type(self, packet: rtp.RtpPacket) -> list[bytes]:
        """Follow an audio packet's payload type, and check it. Returns what must leave before the packet."""
        if packet.payload_type != self._payload_type or self._packets >= self._retry_at:
            self._payload_type = packet.payload_type
            self._clock_rate = self._stated_clock_rate(packet.payload_type)
            self._examples = []
            self._retry_at = math.inf
        if self._is_hopeless or self._examples is None:
            self._examples = None
            return []
        self._examples.append(packet)
        is_due = len(self._examples) == _PACKETS_TO_CHECK or (len(self._examples) == 1 and not self._is_encrypted)
        return self._check(self._examples) if is_due else []

    def _stated_clock_rate(self, payload_type: int) -> int:
        if (named := self.expected.formats.get(payload_type)) and named.sample_rate >= rtp.USUAL_CLOCK_RATE:
            return named.sample_rate
        return rtp.USUAL_CLOCK_RATE if payload_type in rtp.NARROW_CLOCK_TYPES else 0

    def _check(self, examples: list[rtp.RtpPacket]) -> list[bytes]:
        """The first packet is enough to start on. The check with several confirms it, and only then are gaps filled."""
        expected = self.expected
        is_final = len(examples) == _PACKETS_TO_CHECK
        self._examples = None if is_final else examples
        if expected.is_secure:
            return self._pass_encrypted()
        if not expected.is_audio:
            return self._pass("video", "it is not audio")
        try:
            found = detect_codec(examples, expected.formats.get(self._payload_type), expected.hint)
        except Encrypted:
            return self._pass_encrypted()
        except PacketError as error:
            self._retry_at = self._packets + _PACKETS_TO_RETRY
            return self._pass("codec", str(error), is_sure=is_final)
        self._clock_rate = found.clock_rate
        self._is_encrypted = False
        if is_final:
            self._codec_names[found.name] = None
        if found.encoding not in (CODED, *pcm.ENCODINGS):
            return self._pass("codec", f"a fill cannot be put into {found.encoding} without coding it all again")
        before, self._codec = self._codec, found
        if found == before:
            return []
        if found.encoding == CODED or found.is_interleaved or expected.settings.codec:
            return self._start_transcoding(examples[-1], found, before)
        return self.flush() if self._transcoder else []

    def _start_transcoding(
        self, packet: rtp.RtpPacket, found: DetectedCodec, before: DetectedCodec | None
    ) -> list[bytes]:
        old = self._transcoder
        if old and before and {found.payload_type, before.payload_type} == {rtp.PCMU, rtp.PCMA}:
            return []  # Its receiver follows a change of G.711's law by itself.
        leaving = self.flush()
        self._transcoder = Transcoder(
            packet._replace(sequence=old.sequence) if old else packet, found, self.expected.settings
        )
        return leaving

    def _pass_encrypted(self) -> list[bytes]:
        self._is_encrypted = True
        self._retry_at = self._packets + _PACKETS_TO_RETRY
        return self._pass("srtp", "it is encrypted (SRTP)")

    def _pass(self, kind: str, reason: str, *, is_sure: bool = True) -> list[bytes]:
        self._codec = None
        if is_sure:
            self._examples = None
            self._on_passing(kind, reason)
        return self.flush()
