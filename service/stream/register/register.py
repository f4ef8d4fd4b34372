"""The register of a stream's packets: duplicates, unknown sources, new sources, loss and jitter."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Generic

import numpy as np

from voxmend.service.stream.register.entry import UNKNOWN_TIME, Content, Entry
from voxmend.service.stream.register.gap_judge import AudioAt, GapJudge
from voxmend.service.stream.register.jitter import Jitter
from voxmend.service.stream.register.loss_pattern import LossPattern
from voxmend.service.stream.register.source_timeline import MOST_MISORDER, SourceTimeline
from voxmend.service.wire.rtp import SEQUENCE_MODULUS, RtpPacket, wrapped_difference

_REMEMBERED_PACKETS = 1024
# A new source takes over with this many packets, unless the old one meanwhile sends that many.
_PACKETS_TO_TAKE_OVER = 3
_PACKETS_TO_STAY = 2
# Each timeline's numbers start this far beyond the last one's, so that even its late packets sort after those.
_NUMBERS_BETWEEN_TIMELINES = SEQUENCE_MODULUS
# A sender that starts over repeats its first counters. That is suspected this many packets on, or after this pause.
_REPLAY_PACKETS = 50
_REPLAY_PAUSE_S = 1
_REPLAY_SPAN_S = 0.005
# Without arrival times there is less to go by, so it takes more.
_UNTIMED_REPLAY_PACKETS = 500


@dataclass(slots=True)
class _Candidate(Generic[Content]):
    """A source on probation (RFC 3550, appendix A.1). Its packets are held, so that none is lost if it takes over."""

    timeline: SourceTimeline
    held: list[Entry[Content]]
    is_replay: bool  # its packets are duplicates, unless it takes over
    packets_of_old_source: int = 0


class Register(Generic[Content]):
    """Takes each packet as it arrives, and gives it back once, with its place on a timeline if it has one.

    A transfer, a restart of both counters, a change of rate or a gap over `max_gap_ms` starts a new timeline.
    `sample_rate` stands in for packets that have none.
    """

    def __init__(self, sample_rate: int, max_gap_ms: float, gaps: GapJudge) -> None:
        self.timeline: SourceTimeline | None = None
        self.jitter = Jitter()
        self._first_rate = sample_rate
        self._max_gap_s = max_gap_ms / 1000
        self._gaps = gaps
        self._candidate: _Candidate[Content] | None = None
        self._first_packet: RtpPacket | None = None  # of the present SSRC
        self._seen = array("q")  # hashes of the latest packets' counters
        self._duplicates = 0
        self._earlier_lost = 0  # up to the start of the present timeline
        self._earlier_bursts = 0

    @property
    def duplicates(self) -> int:
        candidate = self._candidate
        return self._duplicates + (len(candidate.held) if candidate and candidate.is_replay else 0)

    @property
    def lost(self) -> int:
        """The audio packets that have not come."""
        return self._earlier_lost + (self.timeline.loss_map.lost if self.timeline else 0)

    @property
    def bursts(self) -> int:
        """The runs that those are in."""
        return self._earlier_bursts + (self.timeline.loss_map.bursts if self.timeline else 0)

    def pattern(self) -> LossPattern:
        return self.timeline.loss_map.pattern() if self.timeline else LossPattern()

    def add(self, entry: Entry[Content]) -> Sequence[Entry[Content]]:
        """Enter a packet of audio or comfort noise. Returns the entries that are now settled: usually just this one."""
        timeline = self.timeline
        if timeline is not None and self._candidate is None and timeline.place_ahead(entry):
            self._remember(entry.packet)
            if entry.arrival != UNKNOWN_TIME and not entry.is_resent:
                self.jitter.note(entry.arrival - entry.position / timeline.sample_rate)
            return (entry,)
        if self._is_repeat(entry.packet, timeline.newest.packet if timeline and not self._candidate else None):
            if timeline and self._may_be_replay(entry, timeline):
                return self._hold_on_probation(entry, is_replay=True)
            self._duplicates += 1
            return ()
        if timeline is None:
            return self._take_over(self._new_timeline(entry), [entry])
        if timeline.place(entry):
            if entry.arrival != UNKNOWN_TIME and not entry.is_resent:
                self.jitter.note(entry.arrival - entry.position / timeline.sample_rate)
            return [*self._count_against(self._candidate), entry] if self._candidate else (entry,)
        if (skipped := timeline.packets_skipped(entry.packet)) is None:
            return self._hold_on_probation(entry, is_replay=False)
        unplaced = self.end_probation()
        following = self._new_timeline(entry)
        following.loss_map.lost_before = skipped
        following.loss_map.pause_s = timeline.pause_before(entry.packet)
        return [*unplaced, *self._take_over(following, [entry])]

    def ticks_of_run_after(self, entry: Entry[Content]) -> int:
        """The step between the timestamps of the packets that `add_run` would take after this one, or else 0."""
        timeline = self.timeline
        return timeline.ticks_of_run if timeline and timeline.newest is entry and not self._candidate else 0

    def add_run(self, last: Entry[Content], arrivals: Sequence[float], audio_at: AudioAt) -> list[float] | None:
        """Do `add` for packets that each follow the one before, and are just like the newest, up to `last`.

        Returns the jitter after each, or None if they are not that.
        """
        timeline = self.timeline
        if timeline is None or self._candidate or (transits_s := timeline.place_run(last, arrivals, audio_at)) is None:
            return None
        _, sequence, timestamp, ssrc, _, _ = last.packet
        behind, ticks = len(arrivals) - 1, timeline.ticks_of_run
        timestamps = range(timestamp - behind * ticks, timestamp + 1, ticks)
        self._seen.extend(map(hash, zip(repeat(ssrc), range(sequence - behind, sequence + 1), timestamps)))
        del self._seen[:-_REMEMBERED_PACKETS]
        return self.jitter.note(*transits_s) or [self.jitter.seconds] * len(arrivals)

    def add_non_audio(self, entry: Entry[Content]) -> Sequence[Entry[Content]]:
        """As `add`, for DTMF or padding."""
        if self._is_repeat(entry.packet):
            self._duplicates += 1
            return ()
        if self.timeline and self.timeline.place_non_audio(entry):
            return (entry,)
        if self._candidate:  # Its number must not count as lost audio, if that source takes over.
            self._candidate.timeline.place_non_audio(entry)
        entry.loss_map = None
        return (entry,)

    def settle(self) -> list[Entry[Content]]:
        """Let a new source take over with fewer packets than usual, if it has begun a stream and no more will come."""
        candidate = self._candidate
        if (
            not candidate
            or candidate.is_replay
            or candidate.packets_of_old_source
            or not candidate.held[0].packet.marker
        ):
            return []
        self._candidate = None
        return self._take_over(candidate.timeline, candidate.held)

    def end_probation(self) -> list[Entry[Content]]:
        """Give up on the source that is on probation, if there is one, and return its packets, which get no place."""
        self._duplicates = self.duplicates
        candidate, self._candidate = self._candidate, None
        unplaced = candidate.held if candidate and not candidate.is_replay else []
        for entry in unplaced:
            entry.loss_map = None
        return unplaced

    def _is_repeat(self, packet: RtpPacket, newest: RtpPacket | None = None) -> bool:
        """Whether a packet with these counters has come lately. From now on one has.

        The search is slow, and one whose counters are both a little beyond the `newest` audio packet's needs none.
        """
        is_ahead = newest and 0 < packet.sequence - newest.sequence <= MOST_MISORDER
        is_ahead = newest and is_ahead and packet.timestamp > newest.timestamp
        counters = packet.ssrc, packet.sequence, packet.timestamp
        if self._seen and not is_ahead and hash(counters) in np.frombuffer(self._seen, np.int64)[-_REMEMBERED_PACKETS:]:
            return True
        self._remember(packet)
        return False

    def _remember(self, packet: RtpPacket) -> None:
        self._seen.append(hash((packet.ssrc, packet.sequence, packet.timestamp)))
        if len(self._seen) > 2 * _REMEMBERED_PACKETS:
            del self._seen[:-_REMEMBERED_PACKETS]

    def _may_be_replay(self, entry: Entry[Content], timeline: SourceTimeline) -> bool:
        """Whether a repeat may be from a sender that has started over with the same counters, as test tools do."""
        if self._candidate and self._candidate.is_replay:
            # Its packets follow one another in real time. Resends and a network's copies come together.
            before = self._candidate.timeline.newest
            is_paced = entry.arrival == UNKNOWN_TIME or entry.arrival - self._candidate.held[0].arrival > _REPLAY_SPAN_S
            is_last_needed = len(self._candidate.held) == _PACKETS_TO_TAKE_OVER - 1
            return 0 < _packets_between(before.packet, entry.packet) <= MOST_MISORDER and (
                is_paced or not is_last_needed
            )
        if self._first_packet is None or abs(_packets_between(self._first_packet, entry.packet)) > MOST_MISORDER:
            return False
        behind = _packets_between(entry.packet, timeline.newest.packet)
        if entry.arrival == UNKNOWN_TIME:
            return behind > _UNTIMED_REPLAY_PACKETS
        has_paused = entry.arrival > timeline.newest.arrival + _REPLAY_PAUSE_S
        return behind > (MOST_MISORDER if has_paused else _REPLAY_PACKETS)

    def _hold_on_probation(self, entry: Entry[Content], *, is_replay: bool) -> list[Entry[Content]]:
        candidate = self._candidate
        if candidate is None or not candidate.timeline.place(entry):
            unplaced = self.end_probation()
            self._candidate = _Candidate(self._new_timeline(entry), [entry], is_replay)
            return unplaced
        candidate.held.append(entry)
        if len(candidate.held) < _PACKETS_TO_TAKE_OVER:
            return []
        self._candidate = None
        if candidate.is_replay:
            del self._seen[:]
            for held in candidate.held:
                self._remember(held.packet)
        return self._take_over(candidate.timeline, candidate.held)

    def _count_against(self, candidate: _Candidate[Content]) -> list[Entry[Content]]:
        candidate.packets_of_old_source += 1
        return (
            self.end_probation() if candidate.is_replay or candidate.packets_of_old_source == _PACKETS_TO_STAY else []
        )

    def _new_timeline(self, first: Entry[Content]) -> SourceTimeline:
        if (present := self.timeline) is None:
            return SourceTimeline(first, first.packet.sequence, self._first_rate, self._max_gap_s, self._gaps)
        number = present.newest.number + _NUMBERS_BETWEEN_TIMELINES
        return SourceTimeline(first, number, present.sample_rate, self._max_gap_s, self._gaps)

    def _take_over(self, timeline: SourceTimeline, entries: list[Entry[Content]]) -> list[Entry[Content]]:
        self._earlier_lost = self.lost + timeline.loss_map.lost_before
        self._earlier_bursts = self.bursts + bool(timeline.loss_map.lost_before)
        timeline.loss_map.settled = self.pattern()
        if timeline.loss_map.lost_before:
            timeline.loss_map.settled.add(timeline.loss_map.first_number, timeline.loss_map.lost_before)
        if self.timeline is None or self.timeline.ssrc != timeline.ssrc:
            self._first_packet = entries[0].packet
        self.timeline = timeline
        self.jitter.start_timeline()
        for entry in entries:
            if entry.arrival != UNKNOWN_TIME:
                self.jitter.note(entry.arrival - entry.position / timeline.sample_rate)
        return entries


def _packets_between(earlier: RtpPacket, later: RtpPacket) -> int:
    return wrapped_difference(later.sequence, earlier.sequence, SEQUENCE_MODULUS)
