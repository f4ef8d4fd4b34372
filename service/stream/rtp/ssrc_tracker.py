"""Following the RTP source through transfers, restarts and changes of codec, while ignoring duplicates and strays."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.rtp.source_counters import Place, SourceCounters
from voxmend.service.wire.rtp import RtpPacket

# A new source takes over with this many packets, unless the old one meanwhile sends that many.
_PACKETS_TO_TAKE_OVER, _PACKETS_TO_STAY = 3, 2

Frames = Sequence[Frame]
# A packet on the timeline: its frames, its position, its arrival time and its marker bit. Last, if it begins a new
# timeline, the packets lost since the old one. It is a plain tuple, since one is made for every packet.
Placed = tuple[Frames, int, float, bool, int | None]
_Arrival = tuple[RtpPacket, Frames, float]


@dataclass(slots=True)
class _Candidate:
    """A source on probation (RFC 3550, appendix A.1). Its packets are held, so that none is lost if it takes over."""

    counters: SourceCounters
    packets: list[_Arrival] = field(default_factory=list)
    packets_of_old_source: int = 0


class SsrcTracker:
    def __init__(self, sample_rate: int, max_gap_ms: float) -> None:
        self._rates, self._max_gap_ms = (sample_rate, sample_rate), max_gap_ms  # of the audio, and of the timestamps
        self._source: SourceCounters | None = None
        self._candidate: _Candidate | None = None
        self.duplicates = self.strays = 0

    def follow(self, packet: RtpPacket, frames: Frames, arrival: float) -> Sequence[Placed]:
        """The packets to buffer now, with their frames moved to their places: usually just this one."""
        source = self._source
        if source is None:
            return self._start_timeline([(packet, frames, arrival)], 0)
        last = frames[-1]
        rate = last.sample_rate
        # Timestamps at two rates cannot be compared, so a codec with another rate starts a timeline.
        fits = not rate or (rate == source.sample_rate and (last.clock_rate or rate) == source.clock_rate)
        if not fits and not source.has_audio:
            fits, self._rates = True, (rate, last.clock_rate or rate)
            source.set_rates(*self._rates)
        is_usual = fits and self._candidate is None and len(frames) == 1
        if is_usual and (position := source.take_in_turn(packet, last, arrival)) is not None:
            if rate != source.clock_rate:
                position = source.in_samples(position)
            last.sequence, last.start = source.sequence, position
            return ((frames, position, arrival, packet.marker, None),)
        if fits and (place := source.locate(packet, arrival)) is not None:
            if self._candidate:
                self._count_against(self._candidate)
            return self._place(source, place, packet, frames, arrival, None)
        if (skipped := source.packets_skipped(packet)) is not None:
            return self._start_timeline([(packet, frames, arrival)], skipped)
        return self._hold_on_probation(packet, frames, arrival)

    def is_from_another_source(self, packet: RtpPacket) -> bool:
        return self._source is not None and packet.ssrc != self._source.ssrc

    def sequence_of_non_audio(self, packet: RtpPacket) -> int | None:
        """The unwrapped sequence number that the source's DTMF or padding packet uses up, if it is new."""
        if (source := self._source) is None or source.is_repeat(sequence := source.unwrap(packet.sequence)):
            return None
        source.note_non_audio(sequence)
        return sequence

    def position_of(self, timestamp: int) -> int | None:
        """Where a timestamp lies on the timeline, if there is one yet."""
        return self._source.in_samples(self._source.position_of(timestamp)) if self._source else None

    def _place(
        self, source: SourceCounters, place: Place, packet: RtpPacket, frames: Frames, arrival: float, lost: int | None
    ) -> Sequence[Placed]:
        sequence, position = place
        if source.is_repeat(sequence):
            self.duplicates += 1
            return ()
        last = frames[-1]
        source.note_audio(packet, place, last, arrival)
        if last.sample_rate:
            source.has_audio = True
        if source.sample_rate != source.clock_rate:
            position = source.in_samples(position)
        for frame in frames:
            frame.sequence += sequence
            frame.start += position
            frame.precedes_stream = frame.sequence < source.first_sequence
        return ((frames, position, arrival, packet.marker, lost),)

    def _new_counters(self, packet: RtpPacket, frame: Frame) -> SourceCounters:
        rates = (frame.sample_rate, frame.clock_rate or frame.sample_rate) if frame.sample_rate else self._rates
        return SourceCounters(packet, *rates, self._max_gap_ms)

    def _start_timeline(self, packets: list[_Arrival], lost: int) -> Sequence[Placed]:
        self._candidate = None
        source = self._source = self._new_counters(packets[0][0], packets[0][1][-1])
        self._rates = source.sample_rate, source.clock_rate
        placed: list[Placed] = []
        for packet, frames, arrival in packets:
            if (place := source.locate(packet, arrival)) is None:
                self.strays += 1
            else:
                placed += self._place(source, place, packet, frames, arrival, None if placed else lost)
        return placed

    def _hold_on_probation(self, packet: RtpPacket, frames: Frames, arrival: float) -> Sequence[Placed]:
        candidate, last = self._candidate, frames[-1]
        is_same_rate = candidate is not None and last.sample_rate in (0, candidate.counters.sample_rate)
        if candidate is None or not is_same_rate or (place := candidate.counters.locate(packet, arrival)) is None:
            self._drop_candidate()
            candidate = self._candidate = _Candidate(self._new_counters(packet, last))
            place = packet.sequence, packet.timestamp
        if candidate.counters.is_repeat(place[0]):
            self.duplicates += 1
            return ()
        candidate.counters.note_audio(packet, place, last, arrival)
        candidate.packets.append((packet, frames, arrival))
        return self._start_timeline(candidate.packets, 0) if len(candidate.packets) == _PACKETS_TO_TAKE_OVER else ()

    def _count_against(self, candidate: _Candidate) -> None:
        candidate.packets_of_old_source += 1
        if candidate.packets_of_old_source == _PACKETS_TO_STAY:
            self._drop_candidate()

    def _drop_candidate(self) -> None:
        if self._candidate:
            self.strays += len(self._candidate.packets)
        self._candidate = None
