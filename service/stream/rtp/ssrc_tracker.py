"""Following the RTP source through transfers and restarts, while ignoring duplicates and stray packets."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.rtp.source_counters import SourceCounters
from voxmend.service.wire.rtp import RtpPacket

# A new source takes over with this many packets, unless the old one meanwhile sends that many.
_PACKETS_TO_TAKE_OVER, _PACKETS_TO_STAY = 3, 2

Frames = Sequence[Frame]
# A packet on the timeline: its frames, its timestamp, its arrival time, its marker bit, and whether it begins a new
# timeline. It is a plain tuple, since one is made for every packet.
Placed = tuple[Frames, int, float, bool, bool]
_Arrival = tuple[RtpPacket, Frames, float]


@dataclass(slots=True)
class _Candidate:
    """A source on probation (RFC 3550, appendix A.1). Its packets are held, so that none is lost if it takes over."""

    counters: SourceCounters
    packets: list[_Arrival] = field(default_factory=list)
    packets_of_old_source: int = 0


class SsrcTracker:
    def __init__(self, clock_rate: int, max_gap_ms: float) -> None:
        self._clock_rate, self._max_gap_ms = clock_rate, max_gap_ms
        self._source: SourceCounters | None = None
        self._candidate: _Candidate | None = None
        self.duplicates = self.strays = 0

    def follow(self, packet: RtpPacket, frames: Frames, arrival: float) -> Sequence[Placed]:
        """The packets to buffer now, with their frames moved to their places: usually just this one."""
        source = self._source
        if source is not None and (place := source.locate(packet)) is not None:
            if self._candidate:
                self._count_against(self._candidate)
            return self._place(source, place, frames, arrival, packet.marker, False)
        if source is None or source.comes_next(packet):
            return self._start_timeline([(packet, frames, arrival)])
        return self._hold_on_probation(packet, frames, arrival)

    def sequence_of_non_audio(self, packet: RtpPacket) -> int | None:
        """The unwrapped sequence number that a DTMF or padding packet uses up, if it is new and from the source."""
        source = self._source
        if source is None or packet.ssrc != source.ssrc:
            return None
        sequence = source.unwrap(packet.sequence)
        return None if source.is_repeat(sequence) else sequence

    def position_of(self, timestamp: int) -> int | None:
        """Where a timestamp lies on the timeline, if there is one yet."""
        return self._source.unwrap_stamp(timestamp) if self._source else None

    def _place(
        self,
        source: SourceCounters,
        place: tuple[int, int],
        frames: Frames,
        arrival: float,
        marker: bool,
        is_first: bool,
    ) -> Sequence[Placed]:
        sequence, stamp = place
        if source.is_repeat(sequence):
            self.duplicates += 1
            return ()
        last = frames[-1]
        if last.sample_rate != source.clock_rate and last.sample_rate:
            self._clock_rate = last.sample_rate
            source.set_clock(self._clock_rate, self._max_gap_ms)
        source.note_audio(sequence, stamp, len(last.samples))
        for frame in frames:
            frame.sequence += sequence
            frame.start += stamp
            frame.precedes_stream = frame.sequence < source.first_sequence
        return ((frames, stamp, arrival, marker, is_first),)

    def _start_timeline(self, packets: list[_Arrival]) -> Sequence[Placed]:
        self._candidate = None
        source = self._source = SourceCounters(packets[0][0], self._clock_rate, self._max_gap_ms)
        placed: list[Placed] = []
        for packet, frames, arrival in packets:
            if (place := source.locate(packet)) is None:
                self.strays += 1
            else:
                placed += self._place(source, place, frames, arrival, packet.marker, not placed)
        return placed

    def _hold_on_probation(self, packet: RtpPacket, frames: Frames, arrival: float) -> Sequence[Placed]:
        candidate = self._candidate
        if candidate is None or (place := candidate.counters.locate(packet)) is None:
            self._drop_candidate()
            candidate = self._candidate = _Candidate(SourceCounters(packet, self._clock_rate, self._max_gap_ms))
            place = packet.sequence, packet.timestamp
        if candidate.counters.is_repeat(place[0]):
            self.duplicates += 1
            return ()
        candidate.counters.note_audio(*place, len(frames[-1].samples))
        candidate.packets.append((packet, frames, arrival))
        return self._start_timeline(candidate.packets) if len(candidate.packets) == _PACKETS_TO_TAKE_OVER else ()

    def _count_against(self, candidate: _Candidate) -> None:
        candidate.packets_of_old_source += 1
        if candidate.packets_of_old_source == _PACKETS_TO_STAY:
            self._drop_candidate()

    def _drop_candidate(self) -> None:
        if self._candidate:
            self.strays += len(self._candidate.packets)
        self._candidate = None
