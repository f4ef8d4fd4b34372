"""Placing one source's packets by their two counters, either of which may wrap, jump or simply be wrong."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

from voxmend.service.stream.register.clock_rates import stamped_rate
from voxmend.service.stream.register.entry import UNKNOWN_TIME, Entry
from voxmend.service.stream.register.gap_judge import AudioAt, GapJudge
from voxmend.service.stream.register.jitter import transit_times_s
from voxmend.service.stream.register.loss_map import WANDER_S, Hole, LossMap
from voxmend.service.wire.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, RtpPacket, wrapped_difference

# Further than this many packets, a sequence number is believed only if the timestamp has moved as far.
_MOST_DROPOUT = 100
# A packet whose sequence number is wrong is placed by its timestamp, if that is within this many packets of the newest.
MOST_MISORDER = 10
_SHORTEST_PACKET_S = 0.001
# Whatever the longest gap, a packet may be this late.
_LEAST_MEMORY_S = 3
# A packet that beats the quickest before it by this much has a wrong timestamp.
_IMPOSSIBLY_EARLY_S = 0.15
# The quickest transit is that of the present span of this length, or of the one before.
_TRANSIT_SPAN_S = 2
# An outage's timestamps may move this many times as far as its packets account for, since the sender may be silent.
_MOST_SILENCE = 4
# With no arrival times to check it by, a longer jump in the timestamps is taken for a mistake, and not for a mute.
_LONGEST_MUTE_S = 3600


class _Place(NamedTuple):
    number: int
    position: int


class _Jump(NamedTuple):
    """A jump in the timestamps that was corrected."""

    last_before: Entry[Any]
    first_number_after: int


class SourceTimeline:
    """A run of packets from one SSRC, at one sample rate, with no gap over `max_gap_s`. Lengths are in samples."""

    def __init__(self, first: Entry[Any], number: int, usual_rate: int, max_gap_s: float, gaps: GapJudge) -> None:
        """Place the first packet at this number. `usual_rate` stands in until a packet has a sample rate."""
        self.ssrc = first.packet.ssrc
        self.loss_map = LossMap(usual_rate, number)
        self.sample_rate = self.stamped_rate = usual_rate  # the second is what the timestamps really count
        self.clock_rate = 0  # what the codec says that they count, if it does
        self._max_gap_s = max_gap_s
        self._gaps = gaps
        self._has_audio = False
        self._wanders = False  # its timestamps have been a little off
        self._suspected_rate: int | None = None  # the rate that the latest step of the timestamps fitted
        self._has_counted_right = False  # a step has fitted the codec's clock rate
        self._jump: _Jump | None = None
        self._shortest_transit_s = self._shortest_before_s = math.inf
        self._span_ends = -math.inf
        self._non_audio = 0  # the packets of DTMF and padding since the newest audio
        self._usual_ticks = 0  # the step to the next timestamp, or 0 if that is not known
        self._adopt_rates(first)
        self._record(first, _Place(number, 0))
        self._earliest = _Place(number, 0)
        self.newest = first  # of the audio packets
        if first.arrival != UNKNOWN_TIME:
            self._note_transit(first.arrival, 0)

    def place_ahead(self, entry: Entry[Any]) -> bool:
        """As `place`, for a packet that is like the newest, and a little beyond it. Returns False for any other.

        Nearly all are, and knowing them at once saves a third of a receiver's time.
        """
        packet = entry.packet
        newest = self.newest
        packets = packet.sequence - newest.packet.sequence
        ticks = packet.timestamp - newest.packet.timestamp
        if ticks <= 0 or ticks != packets * self._usual_ticks or packets > MOST_MISORDER or packet.ssrc != self.ssrc:
            return False
        if entry.length != newest.length or entry.sample_rate != newest.sample_rate:
            return False
        if entry.clock_rate != newest.clock_rate:
            return False
        entry.loss_map = self.loss_map
        entry.number = newest.number + packets
        entry.position = newest.position + ticks * self.sample_rate // self.stamped_rate
        self._gaps.note(entry)
        if packets == 1:
            self.newest = entry
            if entry.arrival != UNKNOWN_TIME:
                self._note_transit(entry.arrival, entry.position)
        else:
            self._advance_to(entry)
        return True

    @property
    def ticks_of_run(self) -> int:
        """The step between the timestamps of packets that are just like the newest, or 0 if that is not known."""
        is_exact = self._usual_ticks * self.sample_rate == (self.newest.length or 0) * self.stamped_rate
        return self._usual_ticks if is_exact else 0

    def place_run(self, last: Entry[Any], arrivals: Sequence[float], audio_at: AudioAt) -> list[float] | None:
        """As `place_ahead`, for the last of a run of packets that came at these times, with none missing.

        Returns their transit times, if the arrivals are known; or None if they are not such a run.
        """
        newest = self.newest
        count = len(arrivals)
        length = last.length
        steps = last.packet.sequence - newest.packet.sequence, last.packet.timestamp - newest.packet.timestamp
        is_alike = (length, last.sample_rate, last.packet.ssrc) == (newest.length, self.sample_rate, self.ssrc)
        if not (length and is_alike and (ticks := self.ticks_of_run)) or steps != (count, count * ticks):
            return None
        last.loss_map = self.loss_map
        last.number = newest.number + count
        last.position = newest.position + count * length
        self.newest = last
        self._gaps.note_run(newest.number + 1, count, audio_at)
        if last.arrival == UNKNOWN_TIME:
            return []
        positions = range(newest.position + length, last.position + 1, length)
        transits_s = transit_times_s(arrivals, positions, self.sample_rate)
        start = 0
        while start < count:
            self._note_transit(arrivals[start], positions[start])
            end = bisect_left(arrivals, self._span_ends, start + 1)
            self._shortest_transit_s = min(self._shortest_transit_s, *transits_s[start:end])
            start = end
        return transits_s

    def place(self, entry: Entry[Any]) -> bool:
        """Fill in an audio packet's number and position. Returns False if it is not on this timeline."""
        if self.place_ahead(entry):
            return True
        packet = entry.packet
        newest = self.newest
        is_same_rate = entry.sample_rate == newest.sample_rate and entry.clock_rate == newest.clock_rate
        if packet.ssrc != self.ssrc or not (is_same_rate or self._adopt_rates(entry)):
            return False
        if (place := self._across_jump(packet) or self._locate(entry)) is None:
            return False
        self._record(entry, place)
        if place.number > newest.number:
            self._note_newest(entry)
        else:
            self._note_late(entry)
        return True

    def place_non_audio(self, entry: Entry[Any]) -> bool:
        """As `place`, for DTMF or padding. Such a packet uses up a number, and its timestamp says nothing."""
        packets = self._packets_from(self.newest, entry.packet)
        number = self.newest.number + packets
        is_free = 0 < packets <= self._non_audio + _MOST_DROPOUT or self.loss_map.hole_with(number)
        if entry.packet.ssrc != self.ssrc or not is_free or not self.loss_map.may_be_audio(number):
            return False
        entry.loss_map = self.loss_map
        entry.number = number
        self.loss_map.note_non_audio(number)
        if packets > 0:
            self._non_audio += 1
            self._usual_ticks = 0
        return True

    def packets_skipped(self, packet: RtpPacket) -> int | None:
        """The audio packets missing before one that is off the timeline, or None if it does not carry on this source.

        It does if its sequence number is near, or if both counters moved on together, as they do in an outage.
        """
        packets = self._packets_from(self.newest, packet)
        if packet.ssrc != self.ssrc or packets <= 0:
            return None
        step = self._in_samples((packet.timestamp - self.newest.packet.timestamp) % TIMESTAMP_MODULUS)
        sent = packets * self.newest.likely_length
        if packets > _MOST_DROPOUT and not sent // 2 <= step <= _MOST_SILENCE * sent:
            return None
        return max(packets - 1 - self._non_audio, 0)

    def pause_before(self, packet: RtpPacket) -> float | None:
        """The seconds from the end of the newest packet to a later one's timestamp, if that is believable."""
        pause_s = (self.position_of(packet.timestamp) - self.newest.end) / self.sample_rate
        return pause_s if 0 <= pause_s <= _LONGEST_MUTE_S else None

    def position_of(self, timestamp: int) -> int:
        return self.newest.position + self._in_samples(self._ticks_from(self.newest, timestamp))

    def _adopt_rates(self, entry: Entry[Any]) -> bool:
        """Take the first audio's rates. Returns False for other rates later, whose timestamps cannot be compared."""
        if not entry.sample_rate or self._has_audio:
            return not entry.sample_rate or (entry.sample_rate, entry.clock_rate) == (self.sample_rate, self.clock_rate)
        self._has_audio = True
        self.sample_rate = self.loss_map.sample_rate = entry.sample_rate
        self.clock_rate = entry.clock_rate
        self.stamped_rate = entry.clock_rate or entry.sample_rate
        return True

    def _locate(self, entry: Entry[Any]) -> _Place | None:
        newest = self.newest
        packets = self._packets_from(newest, entry.packet)
        ticks = self._ticks_from(newest, entry.packet.timestamp)
        if self.clock_rate:
            self._learn_stamped_rate(entry, packets, ticks)
        step = self._in_samples(ticks)
        length = newest.likely_length or self.loss_map.shortest or self._samples(_SHORTEST_PACKET_S)
        is_near = abs(step) <= MOST_MISORDER * length
        if step < 0 and is_near and packets != 1 and (place := self._in_hole(packets, step, length)):
            return place
        most_packets = self._non_audio + max(_MOST_DROPOUT, 2 * step // (self.loss_map.shortest or length))
        if step > self._samples(WANDER_S) and not 0 < packets <= most_packets:
            if not is_near:
                return None
            # The sender has begun to count afresh. Its timestamps tell what is missing, unless it was silent.
            was_silent = entry.packet.marker or newest.length == 0
            packets = self._non_audio + (1 if was_silent else max(round(step / length), 1))
        if newest.length and 0 < abs(packets) <= _MOST_DROPOUT:
            step = self._true_step(step, packets, newest.length, entry.arrival)
        if newest.length and entry.length and not self._non_audio and packets * step > 0:
            entry.numbers_added = self._numbers_left_out(entry, packets, step, length)
            packets += entry.numbers_added
        if packets > 0:
            fits = 0 <= step <= self._samples(self._max_gap_s) + length
        else:
            fits = -self._samples(max(self._max_gap_s, _LEAST_MEMORY_S)) <= step <= 0 and (packets < 0 or not step)
        if not fits or abs(packets) > _MOST_DROPOUT + self._non_audio + abs(step) / self._samples(_SHORTEST_PACKET_S):
            return None
        return _Place(newest.number + packets, newest.position + step)

    def _numbers_left_out(self, entry: Entry[Any], packets: int, step: int, length: int) -> int:
        """If a gateway has numbered afresh what reached it, the lost packets get their numbers back."""
        extra = round(step / length) - packets
        if extra * packets <= 0 or abs(step) > self._samples(self._max_gap_s) + length:
            return 0
        if packets < 0:
            return extra if self._gaps.has_found_loss else 0
        is_whole = abs(step - (packets + extra) * length) <= self._samples(WANDER_S)
        return extra if self._gaps.is_loss(self.newest, entry, extra * length / self.sample_rate, is_whole) else 0

    def _in_hole(self, packets: int, step: int, length: int) -> _Place | None:
        """The place of a late packet whose timestamp is in a hole, but whose sequence number is not."""
        position = self.newest.position + step
        hole = self.loss_map.hole_at(position)
        if hole is None or self.newest.number + packets in hole.numbers:
            return None
        return _Place(hole.numbers[min(round((position - hole.start) / length), len(hole.numbers) - 1)], position)

    def _across_jump(self, packet: RtpPacket) -> _Place | None:
        """The place of a packet that is stamped as before the last jump: it is late, or the jump was one packet's."""
        if self._jump is None or self.newest.number - self._jump.first_number_after > _MOST_DROPOUT:
            return None
        before = self._jump.last_before
        packets = self._packets_from(before, packet)
        step = packets * before.likely_length
        error = self._in_samples(self._ticks_from(before, packet.timestamp)) - step
        if abs(packets) > _MOST_DROPOUT or abs(error) > self._samples(WANDER_S):
            return None
        place = _Place(before.number + packets, before.position + step)
        return place if (place.position > self.newest.position) == (place.number > self.newest.number) else None

    def _true_step(self, step: int, packets: int, length: int, arrival: float) -> int:
        """How far a packet really is from the newest, given how far its timestamp and its sequence number are."""
        due = (max(packets - self._non_audio, 1) if packets > 0 else packets) * length
        whole = round(step / length) * length
        # Across a loss, a step that is nearly whole packets may be true, since a short packet may have been lost.
        if 0 < whole / due <= 1 and abs(step - whole) <= self._samples(WANDER_S) and (self._wanders or due == length):
            return whole
        if packets < 0:
            return step
        by_arrival = self._step_by_arrival(arrival)
        margin = self._samples(_IMPOSSIBLY_EARLY_S)
        is_too_early = by_arrival is not None and step > by_arrival + margin
        longest_s = max(self._max_gap_s, _LONGEST_MUTE_S)
        if 0 <= step <= self._samples(longest_s) + length and not is_too_early:
            return step
        if by_arrival is not None and by_arrival > due + margin:
            return round(by_arrival / length) * length
        return min(due, step) if step > 0 else due

    def _step_by_arrival(self, arrival: float) -> float | None:
        """The furthest beyond the newest that a packet can be, if it came no quicker than any before it."""
        if arrival == UNKNOWN_TIME:
            return None
        return (
            arrival - min(self._shortest_transit_s, self._shortest_before_s)
        ) * self.sample_rate - self.newest.position

    def _learn_stamped_rate(self, entry: Entry[Any], packets: int, ticks: int) -> None:
        """Follow a sender whose timestamps count another rate than its codec's."""
        length = self.newest.length
        packets -= self._non_audio if packets > 0 else 0
        is_young = self.newest.number - self.loss_map.first_number < MOST_MISORDER
        if not length or not (packets == 1 or (is_young and 0 < abs(packets) < MOST_MISORDER)):
            return
        if packets != 1 and not ticks % (length * self.clock_rate // self.sample_rate):
            return  # The numbers between may have gone to keep-alives, which take no time.
        rate = stamped_rate(ticks / packets, length / self.sample_rate, self.clock_rate)
        has_recurred = rate == self._suspected_rate
        self._suspected_rate = rate
        if rate is None:
            return
        # A step that is too short cannot be true. One that is too long may hold the sender's silence.
        by_arrival = self._step_by_arrival(entry.arrival)
        came_too_soon = by_arrival is not None and by_arrival < 1.5 * packets * length
        # After a right step, a long one that also took its time to come is a gateway's hidden loss.
        self._has_counted_right |= rate == self.clock_rate
        is_unproven = is_young and (by_arrival is None or came_too_soon or not self._has_counted_right)
        is_unlikely_silence = not entry.packet.marker and (is_unproven or came_too_soon or rate == self.clock_rate)
        is_believed = has_recurred and is_unproven if self._gaps.has_found_loss else has_recurred or is_unlikely_silence
        if rate < self.stamped_rate or is_believed:
            self.stamped_rate = rate

    def _record(self, entry: Entry[Any], place: _Place) -> None:
        entry.loss_map = self.loss_map
        entry.number = place.number
        entry.position = place.position
        if entry.length:
            self.loss_map.note_length(entry.length)

    def _note_newest(self, entry: Entry[Any]) -> None:
        before = self.newest
        packets = entry.number - before.number
        step = entry.position - before.position
        ticks = self._ticks_from(before, entry.packet.timestamp)
        correction = abs(self._in_samples(ticks) - step)
        if correction > self._samples(WANDER_S):
            self._jump = _Jump(before, entry.number)
        elif correction:
            self._wanders = True
        if packets != self._packets_from(before, entry.packet):
            self._jump = None  # Its packets can no longer be told by their sequence numbers.
        if before.length is None and packets == 1:
            self.loss_map.note_length(step)
        self._non_audio = 0
        self._usual_ticks = entry.likely_length * self.stamped_rate // self.sample_rate
        self._advance_to(entry)

    def _advance_to(self, entry: Entry[Any]) -> None:
        before = self.newest
        self.newest = entry
        if entry.number > before.number + 1:
            self.loss_map.open(
                Hole(
                    range(before.number + 1, entry.number),
                    before.end,
                    entry.position,
                    may_be_resent=not entry.numbers_added,
                )
            )
        if entry.arrival != UNKNOWN_TIME:
            self._note_transit(entry.arrival, entry.position)

    def _note_late(self, entry: Entry[Any]) -> None:
        end = entry.end
        if entry.number < self._earliest.number:
            self.loss_map.open(Hole(range(entry.number + 1, self._earliest.number), end, self._earliest.position))
            self._earliest = _Place(entry.number, entry.position)
        else:
            self.loss_map.fill(entry.number, entry.position, end)

    def _note_transit(self, arrival: float, position: int) -> None:
        if arrival >= self._span_ends:
            self._span_ends = arrival + _TRANSIT_SPAN_S
            self._shortest_before_s = self._shortest_transit_s
            self._shortest_transit_s = math.inf
        transit_s = arrival - position / self.sample_rate
        if transit_s < self._shortest_transit_s:
            self._shortest_transit_s = transit_s

    def _in_samples(self, ticks: int) -> int:
        return ticks * self.sample_rate // self.stamped_rate

    def _samples(self, duration_s: float) -> int:
        return round(duration_s * self.sample_rate)

    @staticmethod
    def _packets_from(entry: Entry[Any], packet: RtpPacket) -> int:
        return wrapped_difference(packet.sequence, entry.packet.sequence, SEQUENCE_MODULUS)

    @staticmethod
    def _ticks_from(entry: Entry[Any], timestamp: int) -> int:
        return wrapped_difference(timestamp, entry.packet.timestamp, TIMESTAMP_MODULUS)
