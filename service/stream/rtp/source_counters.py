"""One RTP source's sequence numbers and timestamps: unwrapping them, finding duplicates, and correcting timestamps."""

import math
from array import array
from typing import NamedTuple

from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, RtpPacket, wrapped_difference

_REMEMBERED_PACKETS = 1024
# Sequence numbers that may go by without the timestamp moving: DTMF, padding.
_SEQUENCE_SLACK = 100
_MOST_PACKETS_IN_A_SECOND = 1000
_LEAST_MEMORY_S = 3
# Two timestamps that each wander by 1 ms.
_WANDER_S = 0.002
# A packet that beats the quickest before it by this much has a wrong timestamp.
_IMPOSSIBLY_EARLY_S = 0.25
# The quickest transit is forgotten at this rate, which outruns any clock's drift.
_FORGETTING = 0.002
# An outage's timestamps may move this many times as far as its packets account for, since the sender may be silent.
_MOST_SILENCE = 4

# A packet's unwrapped sequence number, and its position in timestamp ticks.
Place = tuple[int, int]


class _Jump(NamedTuple):
    """The last packet before a jump in the timestamps, and the sequence number of the first after it."""

    sequence: int
    timestamp: int
    position: int
    length: int
    first_after: int


class SourceCounters:
    """The counters of one SSRC. Unwrapped, they start from the first packet's own values.

    A packet's position is its timestamp, less any wander and any jumps that cannot be true.
    """

    def __init__(self, first: RtpPacket, sample_rate: int, clock_rate: int, max_gap_ms: float) -> None:
        self.ssrc, self.first_sequence, self._origin = first.ssrc, first.sequence, first.timestamp
        self._max_gap_ms = max_gap_ms
        self.set_rates(sample_rate, clock_rate)
        # Of the newest audio packet. `_length` is in ticks, and `_is_exact` if the next should start at its end.
        self.sequence, self._timestamp, self._position = first.sequence, first.timestamp, first.timestamp
        self._samples, self._length, self._is_exact = 0, 0, False
        self._non_audio = 0  # packets since it
        self.has_audio = self._wanders = False
        self._jump: _Jump | None = None
        self._transit = math.inf  # the shortest lately, in seconds
        self._seen = array("q", [-SEQUENCE_MODULUS]) * _REMEMBERED_PACKETS

    def set_rates(self, sample_rate: int, clock_rate: int) -> None:
        self.sample_rate, self.clock_rate = sample_rate, clock_rate
        self._max_gap = round(self._max_gap_ms * clock_rate / 1000)
        self._oldest = -max(self._max_gap, _LEAST_MEMORY_S * clock_rate)  # relative to the newest

    def take_in_turn(self, packet: RtpPacket, frame: Frame, arrival: float) -> int | None:
        """Do `locate`, `is_repeat` and `note_audio` at once for the usual packet, which is just like the one before.

        Returns its position, or None for any other packet.
        """
        _, sequence, timestamp, ssrc, _, _ = packet
        if sequence != (self.sequence + 1) % SEQUENCE_MODULUS or len(frame.samples) != self._samples:
            return None
        if timestamp != (self._timestamp + self._length) % TIMESTAMP_MODULUS or ssrc != self.ssrc:
            return None
        if not self._is_exact or self._non_audio or frame.packets != 1 or frame.start:
            return None
        sequence = self.sequence = self.sequence + 1
        self._seen[sequence % _REMEMBERED_PACKETS] = sequence
        self._timestamp = timestamp
        self._position += self._length
        if arrival > -math.inf:
            self._note_transit(self._length, self._position, arrival)
        return self._position

    def locate(self, packet: RtpPacket, arrival: float) -> Place | None:
        """The packet's place, or None if it is not on this timeline. `arrival` is −∞ if it is not known."""
        if packet.ssrc != self.ssrc:
            return None
        length = self._length
        packets = wrapped_difference(packet.sequence, self.sequence, SEQUENCE_MODULUS)
        sequence, jump = self.sequence + packets, self._jump
        if jump and (position := self._position_across(jump, sequence, packet.timestamp)) is not None:
            return sequence, position
        ticks = wrapped_difference(packet.timestamp, self._timestamp, TIMESTAMP_MODULUS)
        if self._is_exact and 0 < abs(packets) <= _SEQUENCE_SLACK:
            ticks = self._corrected(ticks, packets, arrival)
        if packets > 0:
            fits = 0 <= ticks <= self._max_gap + length
        else:
            fits = self._oldest <= ticks <= 0 and (packets != 0 or ticks == 0)
        if not fits or abs(packets) > _SEQUENCE_SLACK + abs(ticks) * _MOST_PACKETS_IN_A_SECOND / self.clock_rate:
            return None
        return sequence, self._position + ticks

    def note_audio(self, packet: RtpPacket, place: Place, frame: Frame, arrival: float) -> None:
        sequence, position = place
        if sequence < self.sequence:
            return
        if correction := (packet.timestamp - self._timestamp - position + self._position) % TIMESTAMP_MODULUS:
            if min(correction, TIMESTAMP_MODULUS - correction) <= _WANDER_S * self.clock_rate:
                self._wanders = True
            else:
                self._jump = _Jump(self.sequence, self._timestamp, self._position, self._length, sequence)
        if arrival > -math.inf:
            self._note_transit(position - self._position, position, arrival)
        self.sequence, self._timestamp, self._position, self._non_audio = sequence, packet.timestamp, position, 0
        self._samples = len(frame.samples)
        self._length = length = self._samples * self.clock_rate // self.sample_rate
        self._is_exact = length > 0 and frame.is_self_contained and frame.packets == 1 and not frame.start

    def note_non_audio(self, sequence: int) -> None:
        self._non_audio += sequence > self.sequence

    def in_samples(self, position: int) -> int:
        return self._origin + (position - self._origin) * self.sample_rate // self.clock_rate

    def packets_skipped(self, packet: RtpPacket) -> int | None:
        """The audio packets missing before one that is off the timeline, or None if it does not carry on this source.

        It does if its sequence number is near, or if both counters moved on together, as they do in an outage.
        """
        packets = self.unwrap(packet.sequence) - self.sequence
        if packet.ssrc != self.ssrc or packets <= 0:
            return None
        ticks, sent = (packet.timestamp - self._timestamp) % TIMESTAMP_MODULUS, packets * self._length
        if packets > _SEQUENCE_SLACK and not sent // 2 <= ticks <= _MOST_SILENCE * sent:
            return None
        return max(packets - 1 - self._non_audio, 0)

    def unwrap(self, sequence: int) -> int:
        return self.sequence + wrapped_difference(sequence, self.sequence, SEQUENCE_MODULUS)

    def position_of(self, timestamp: int) -> int:
        return self._position + wrapped_difference(timestamp, self._timestamp, TIMESTAMP_MODULUS)

    def is_repeat(self, sequence: int) -> bool:
        """Whether this sequence number was seen before. From now on it has been."""
        slot = sequence % _REMEMBERED_PACKETS
        if self._seen[slot] == sequence:
            return True
        self._seen[slot] = sequence
        return False

    def _note_transit(self, step: int, position: int, arrival: float) -> None:
        self._transit = min(self._transit + _FORGETTING * step / self.clock_rate, arrival - position / self.clock_rate)

    def _position_across(self, jump: _Jump, sequence: int, timestamp: int) -> int | None:
        """The position of a packet stamped as before the jump: it is late, or the jump was one packet's."""
        packets = sequence - jump.sequence
        ticks = wrapped_difference(timestamp, jump.timestamp, TIMESTAMP_MODULUS)
        is_near = abs(packets) <= _SEQUENCE_SLACK and self.sequence - jump.first_after <= _SEQUENCE_SLACK
        if not is_near or abs(ticks - packets * jump.length) > _WANDER_S * self.clock_rate:
            return None
        position = jump.position + packets * jump.length
        return position if (position > self._position) == (sequence > self.sequence) else None

    def _corrected(self, ticks: int, packets: int, arrival: float) -> int:
        """How far a packet really is from the newest, given how far its two counters are."""
        length, rate = self._length, self.clock_rate
        whole = round(ticks / length)
        due = (max(packets - self._non_audio, 1) if packets > 0 else packets) * length
        # Across a loss, a step that is nearly whole packets may be true: a short packet was lost.
        is_nearly_whole = 0 < whole * length / due <= 1 and abs(ticks - whole * length) <= _WANDER_S * rate
        if is_nearly_whole and (self._wanders or due == length):
            return whole * length
        if packets < 0:
            return ticks
        by_arrival = (arrival - self._transit) * rate - self._position  # −∞ if arrivals are not known
        if 0 <= ticks <= self._max_gap + length and not ticks - _IMPOSSIBLY_EARLY_S * rate > by_arrival > -math.inf:
            return ticks
        if by_arrival > due + _IMPOSSIBLY_EARLY_S * rate:
            return round(by_arrival / length) * length
        return min(due, ticks) if ticks > 0 else due
