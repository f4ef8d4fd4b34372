"""One SSRC through the relay. It is repaired if that is surely safe, and otherwise passes untouched."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter

from voxmend.service.stream import checks
from voxmend.service.stream.codecs.classifier.classifier import Classifier, Signal, Verdict
from voxmend.service.stream.codecs.classifier.encryption import Encrypted
from voxmend.service.stream.codecs.classifier.payload_format import CODED, PayloadFormat
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.register.entry import Entry
from voxmend.service.stream.register.gap_judge import GapJudge
from voxmend.service.stream.register.loss_estimator import LossEstimate
from voxmend.service.stream.register.quality import Quality
from voxmend.service.stream.register.register import Register
from voxmend.service.stream.telephony.packet_repair import PacketRepair, Relayed, RelayedEntry, audio_in_run, audio_of
from voxmend.service.stream.telephony.renumbering import Renumbering
from voxmend.service.stream.telephony.transcoder import RelaySettings, Transcoder
from voxmend.service.wire import pcm, rtcp, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.sdp import RtpMap

# A stream in SRTP, or in a codec that we lack, is looked at again after this many packets, since each look takes time.
_PACKETS_TO_RETRY = 250

# Takes the kind of traffic that passes untouched, and why.
OnPassing = Callable[[str, str], None]


@dataclass
class Expectation:
    """What is known of one direction's streams before they come."""

    settings: RelaySettings
    formats: Mapping[int, RtpMap] = field(default_factory=dict)
    is_secure: bool = False
    is_audio: bool = True


class RelayedStream:
    def __init__(self, expected: Expectation, on_passing: OnPassing) -> None:
        self.expect(expected)
        self.heard_at = -math.inf
        self.steady_samples = 0  # in the latest packet, if those that follow it evenly can go to `push_run`
        self.passed = 0  # audio packets that were forwarded with no repair
        self._on_passing = on_passing
        self._register = Register[Relayed](
            rtp.USUAL_CLOCK_RATE, checks.MAX_GAPS_MS[1], GapJudge(expected.settings.gaps, audio_of)
        )
        self._renumbering: Renumbering | None = None
        self._packets = 0  # of every kind
        self._received = 0  # of audio, each once
        self._unplaced = 0  # audio packets that fitted no timeline
        self._repair = PacketRepair(expected.settings.delay_ms, self._register.jitter)
        self._transcoder: Transcoder | None = None
        self._verdict: Verdict = Signal.UNDECIDED  # on the latest audio
        self._clock_rate = 0  # of that audio, if it is known
        self._codec: PayloadFormat | None = None  # of that audio, if it is being repaired
        self._has_failed = False
        self._is_encrypted = False
        self._codec_names: dict[str, None] = {}  # in order
        self._expected_at_report = 0  # the packets expected by the last RTCP report
        self._hidden_at_report = 0  # the losses hidden by then

    @property
    def next_due(self) -> float:
        return self._transcoder.next_due if self._transcoder else self._repair.next_due

    @property
    def is_rewritten(self) -> bool:
        """Whether the far end gets other packets or numbers than came."""
        return bool(self._transcoder or self._renumbering)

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
            packets_late=repaired.packets_late + self._unplaced,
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
        verdict = self._classify(packet, now)
        is_audio = type(verdict) is not Signal or verdict is Signal.UNDECIDED
        leaving = self._follow(verdict, packet) if is_audio and verdict is not self._verdict else []
        duplicates = self._register.duplicates
        entry = Entry(packet, now, Relayed(data if self._codec and not self._transcoder else b""))
        settled = self._enter(entry, verdict)
        self.steady_samples = 0
        if self._transcoder:
            return leaving + self._transcoder.push(packet, now)
        if self._codec is None:
            self.passed += is_audio
            return [*leaving, data if self._is_encrypted else self._renumbered(packet, data)]
        for one in settled:
            if one.numbers_added and not self._renumbering:
                self._renumbering = Renumbering(one)
            numbered = self._renumbering.applied_to(one) if self._renumbering else one
            leaving += self._repair.push(numbered, now, may_fill=self._classifier.has_confirmed_audio)
        if self._repair.holds_packets:
            return leaving
        if settled and settled[-1] is entry:
            self.steady_samples = (entry.length or 0) if self._is_steady_after(entry) else 0
        elif self._register.duplicates == duplicates:  # The register has it on probation, which must not delay it.
            entry.content.is_sent = True
            leaving.append(self._renumbered(packet, data))
        return leaving

    def push_run(self, datagrams: list[bytes], arrivals: list[float]) -> None:
        """Do `push` for the packets of a SteadyRun, which have been forwarded."""
        packet, count, samples = rtp.parse_leniently(datagrams[-1]), len(datagrams), self.steady_samples
        content = Relayed(datagrams[-1], self._codec, is_sent=True)
        last = Entry(packet, arrivals[-1], content, self._clock_rate, length=samples, packets=count)
        payloads = b"".join(map(itemgetter(slice(-len(packet.payload), None)), datagrams))
        if self._register.add_run(last, arrivals, partial(audio_in_run, last, payloads)) is None:
            for data, arrival in zip(datagrams, arrivals, strict=True):
                self.push(rtp.parse_leniently(data), data, arrival)
            return
        self.heard_at = last.arrival
        self._packets += count
        self._received += count
        self._classifier.classify(packet, last.arrival)  # It compares each packet with the one before, to notice SRTP.
        self._repair.note_run(last, payloads)

    def release(self, now: float) -> list[bytes]:
        if self._transcoder:
            return self._transcoder.advance(now)
        return self._repair.release(now, may_fill=self._classifier.has_confirmed_audio)

    def flush(self) -> list[bytes]:
        """All that is held."""
        transcoder, self._transcoder = self._transcoder, None
        return transcoder.flush() if transcoder else self._repair.flush()

    def expect(self, expected: Expectation) -> None:
        """The call has been negotiated again, so its payload types may mean something else."""
        self.expected = expected
        self._classifier = Classifier(expected.settings, None, expected.formats)
        self._unexamined: tuple[int, float] = -1, 0  # a payload type, and the count of packets until which it is

    def give_up(self, error: Exception) -> list[bytes]:
        """After a failure of the repair, let the rest of the stream pass. Returns what was held, if it can."""
        self._has_failed = True
        self.steady_samples = 0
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

    def _is_steady_after(self, entry: RelayedEntry) -> bool:
        """Whether the packets that follow this one evenly would be forwarded unchanged, and teach nothing new."""
        timeline, packet = self._register.timeline, entry.packet
        if self._renumbering or not (timeline and timeline.newest is entry and self._repair.is_empty):
            return False
        is_known = entry.content.format is not None and self._classifier.judges[packet.payload_type].is_settled
        return is_known and entry.content.data.endswith(packet.payload)

    def _renumbered(self, packet: rtp.RtpPacket, data: bytes) -> bytes:
        return rtp.with_sequence(data, packet.sequence + self._renumbering.shift) if self._renumbering else data

    def _enter(self, entry: RelayedEntry, verdict: Verdict) -> Sequence[RelayedEntry]:
        """Register and count a packet. Returns the entries that are settled, and were not passed on untouched."""
        packet, codec = entry.packet, None if self._transcoder else self._codec
        if verdict is Signal.KEY_PRESS or verdict is Signal.KEEP_ALIVE:
            return self._register.add_non_audio(entry)
        if verdict is Signal.COMFORT_NOISE:
            entry.length = 0
        else:
            entry.sample_rate = self._clock_rate
            if codec and not len(packet.payload) % (sample_bytes := pcm.BYTES_PER_SAMPLE[codec.encoding]):
                entry.content.format = codec
                entry.length = len(packet.payload) // sample_bytes
        settled = []
        for one in self._register.add(entry):
            self._unplaced += one.loss_map is None
            self._received += one.loss_map is not None and one.length != 0
            if one.content.data:
                settled.append(one)
        return settled

    def _classify(self, packet: rtp.RtpPacket, now: float) -> Verdict:
        payload_type, until = self._unexamined
        if packet.payload_type == payload_type and self._packets < until:
            return self._verdict
        verdict = self._classifier.classify(packet, now)
        if self.expected.is_secure and (type(verdict) is not Signal or verdict is Signal.UNDECIDED):
            verdict = Encrypted()
        is_lacking = packet.payload_type not in self._classifier.judges
        if isinstance(verdict, PacketError) and (is_lacking or isinstance(verdict, Encrypted)):
            self._unexamined = packet.payload_type, self._packets + _PACKETS_TO_RETRY
        return verdict

    def _follow(self, verdict: Verdict, packet: rtp.RtpPacket) -> list[bytes]:
        """Take up a new verdict on the audio. Returns what must leave before the packet."""
        self._verdict = verdict
        self._clock_rate = self._classifier.clock_rate_of(packet.payload_type)
        self._is_encrypted = isinstance(verdict, Encrypted)
        if self._is_encrypted:
            return self._pass("srtp", "it is encrypted (SRTP)")
        if not self.expected.is_audio:
            return self._pass("video", "it is not audio")
        if isinstance(verdict, PacketError):
            return self._pass("codec", str(verdict))
        if isinstance(verdict, Signal) or self._has_failed:
            self._codec = None
            return self.flush()
        self._codec_names[verdict.name] = None
        if verdict.encoding not in (CODED, *pcm.ENCODINGS):
            return self._pass("codec", f"a fill cannot be put into {verdict.encoding} without coding it all again")
        before, self._codec = self._codec, verdict
        if verdict == before:
            return []
        if not verdict.is_pcm or self.expected.settings.codec:
            return self._start_transcoding(packet, verdict, before)
        return self.flush() if self._transcoder else []

    def _start_transcoding(
        self, packet: rtp.RtpPacket, found: PayloadFormat, before: PayloadFormat | None
    ) -> list[bytes]:
        old = self._transcoder
        if old and before and {found.payload_type, before.payload_type} == {rtp.PCMU, rtp.PCMA}:
            return []  # Its receiver follows a change of G.711's law by itself.
        leaving = self.flush()
        self._transcoder = Transcoder(
            packet._replace(sequence=old.sequence) if old else packet, found, self.expected.settings
        )
        return leaving

    def _pass(self, kind: str, reason: str) -> list[bytes]:
        self._codec = None
        self._on_passing(kind, reason)
        return self.flush()
