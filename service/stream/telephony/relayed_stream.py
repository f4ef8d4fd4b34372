"""One SSRC through the relay. It is repaired if that is surely safe, and otherwise passes untouched."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.rtp.codec_detection import CODED, DetectedCodec, Encrypted, Hint, detect_codec
from voxmend.service.stream.telephony.packet_repair import PacketRepair
from voxmend.service.stream.telephony.reception import Reception
from voxmend.service.stream.telephony.transcoder import RelaySettings, Transcoder
from voxmend.service.wire import pcm, rtcp, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import dtmf
from voxmend.service.wire.sdp import RtpMap

# A payload type is checked with this many packets. If they disagree with it, it is checked again after this many.
_PACKETS_TO_CHECK, _PACKETS_TO_RETRY = 5, 250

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
    def __init__(self, first: bytes, expected: Expectation, on_passing: OnPassing) -> None:
        self.expected, self._on_passing = expected, on_passing
        self.reception = Reception(first[2] << 8 | first[3])
        self.passed = 0  # audio packets that were not looked after
        self._repair = PacketRepair(expected.settings.delay_ms)
        self._transcoder: Transcoder | None = None
        self._payload_type = -1  # of the latest audio
        self._codec: DetectedCodec | None = None  # of that type, if it is being repaired
        self._examples: list[rtp.RtpPacket] | None = None  # while the type is being checked
        self._retry_at, self._is_hopeless = math.inf, False
        self._reported = 0, 0  # the packets expected and the losses hidden, at the last RTCP report

    @property
    def next_due(self) -> float:
        return self._transcoder.next_due if self._transcoder else self._repair.next_due

    @property
    def stats(self) -> Stats:
        if self._transcoder:
            return self._transcoder.receiver.stats
        reception, repair = self.reception, self._repair
        counts = reception.packets - repair.late, reception.lost + repair.late, repair.late, reception.duplicates
        return Stats(*counts, concealed_ms=repair.filled_ms, jitter_ms=1000 * repair.estimator.transit.jitter)

    def push(self, data: bytes, now: float) -> list[bytes]:
        """The datagrams to send at once."""
        sequence = self.reception.note(data[2] << 8 | data[3], now)
        leaving: list[bytes] = []
        is_audio = data[1] & 0x7F == self._payload_type
        if not is_audio or self._examples is not None or self.reception.packets >= self._retry_at:
            is_audio, leaving = self._look_at(data)
        if self._transcoder:
            return leaving + self._transcoder.push(data, now)
        if self._codec is None:
            self.passed += is_audio
            return [*leaving, data]
        if self.reception.has_restarted:
            leaving += self._repair.flush()
        if sequence is not None and not self._repair.push(sequence, data, self._codec if is_audio else None, now):
            leaving.append(data)
        return leaving

    def release(self, now: float, *, may_fill: bool) -> list[bytes]:
        if self._transcoder:
            return self._transcoder.advance(now)
        return self._repair.release(now, may_fill=may_fill and self._examples is None)

    def flush(self) -> list[bytes]:
        """All that is held."""
        transcoder, self._transcoder = self._transcoder, None
        return transcoder.flush() if transcoder else self._repair.flush()

    def expect(self, expected: Expectation) -> None:
        """The call has been negotiated again, so its payload types may mean something else."""
        self.expected, self._payload_type = expected, -1

    def give_up(self, error: Exception) -> list[bytes]:
        """After a failure of the repair, let the rest of the stream pass. Returns what was held, if it can."""
        self._is_hopeless, self._transcoder = True, None
        return self._pass("failure", f"its repair failed: {error!r}")

    def as_sender(self, info: rtcp.SenderInfo) -> rtcp.SenderInfo:
        """A sender's report as it should leave (RFC 3550, section 7.2). Fills take the places of its own packets."""
        if not (transcoder := self._transcoder):
            return info
        return rtcp.SenderInfo(transcoder.restamped(info.timestamp), transcoder.packets_sent, transcoder.octets_sent)

    def as_source(self, report: rtcp.Reception) -> rtcp.Reception:
        """The far end's report on this stream, with the losses that the repair hid from it put back."""
        reception, transcoder = self.reception, self._transcoder
        hidden = reception.lost if transcoder else self._repair.filled
        (expected_before, hidden_before), self._reported = self._reported, (reception.expected, hidden)
        fraction = 256 * max(hidden - hidden_before, 0) // max(reception.expected - expected_before, 1)
        highest = report.highest_sequence + (reception.newest + 1 - transcoder.sequence if transcoder else 0)
        return rtcp.Reception(report.fraction_lost + fraction, report.lost + hidden, highest, report.jitter)

    def _look_at(self, data: bytes) -> tuple[bool, list[bytes]]:
        """Follow the payload type, and check it. Returns whether the packet is audio, and what must leave before it."""
        try:
            packet = rtp.parse(data)
        except PacketError:
            return False, []
        named = self.expected.formats.get(packet.payload_type)
        is_signal = named is not None and named.name.upper() in ("TELEPHONE-EVENT", "CN")
        if is_signal or not packet.payload or packet.payload_type == rtp.COMFORT_NOISE or dtmf.is_key_press(packet):
            return False, []
        if packet.payload_type != self._payload_type or self.reception.packets >= self._retry_at:
            self._payload_type, self._examples, self._retry_at = packet.payload_type, [], math.inf
        if self._is_hopeless or self._examples is None:
            self._examples = None
            return True, []
        self._examples.append(packet)
        return True, self._check(self._examples) if len(self._examples) in (1, _PACKETS_TO_CHECK) else []

    def _check(self, examples: list[rtp.RtpPacket]) -> list[bytes]:
        """The first packet is enough to start on. The check with several confirms it, and only then are gaps filled."""
        expected, is_final = self.expected, len(examples) == _PACKETS_TO_CHECK
        self._examples = None if is_final else examples
        if expected.is_secure:
            return self._pass("srtp", "it is encrypted (SRTP)")
        if not expected.is_audio:
            return self._pass("video", "it is not audio")
        try:
            found = detect_codec(examples, expected.formats.get(self._payload_type), expected.hint)
        except Encrypted:
            self._is_hopeless = True
            return self._pass("srtp", "it is encrypted (SRTP)")
        except PacketError as error:
            self._retry_at = self.reception.packets + _PACKETS_TO_RETRY
            return self._pass("codec", str(error), is_sure=is_final)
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

    def _pass(self, kind: str, reason: str, *, is_sure: bool = True) -> list[bytes]:
        self._codec = None
        if is_sure:
            self._examples = None
            self._on_passing(kind, reason)
        return self.flush()
