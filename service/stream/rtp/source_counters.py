"""One RTP source's sequence numbers and timestamps: unwrapping them, and finding duplicates and jumps."""

from array import array

from voxmend.service.wire.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, RtpPacket, wrapped_difference

_REMEMBERED_PACKETS = 1024
# Sequence numbers that may go by without the timestamp moving: DTMF, padding.
_SEQUENCE_SLACK = 100
_MOST_PACKETS_IN_A_SECOND = 1000
_LEAST_MEMORY_S = 3


class SourceCounters:
    """The counters of one SSRC. Unwrapped, they start from the first packet's own values."""

    def __init__(self, first: RtpPacket, clock_rate: int, max_gap_ms: float) -> None:
        self.ssrc = first.ssrc
        self.first_sequence = first.sequence
        self.set_clock(clock_rate, max_gap_ms)
        self._sequence, self._stamp, self._length = first.sequence, first.timestamp, 0  # of the newest packet
        self._seen = array("q", [-SEQUENCE_MODULUS]) * _REMEMBERED_PACKETS

    def set_clock(self, clock_rate: int, max_gap_ms: float) -> None:
        self.clock_rate = clock_rate
        self._max_gap = round(max_gap_ms * clock_rate / 1000)
        self._oldest_stamp = -max(self._max_gap, _LEAST_MEMORY_S * clock_rate)  # relative to the newest

    def locate(self, packet: RtpPacket) -> tuple[int, int] | None:
        """The packet's unwrapped sequence number and timestamp, or None if it is not on this timeline."""
        if packet.ssrc != self.ssrc:
            return None
        sequence, stamp = self._sequence + 1, self._stamp + self._length
        if packet.sequence == sequence % SEQUENCE_MODULUS and packet.timestamp == stamp % TIMESTAMP_MODULUS:
            return sequence, stamp
        packets = wrapped_difference(packet.sequence, self._sequence, SEQUENCE_MODULUS)
        samples = wrapped_difference(packet.timestamp, self._stamp, TIMESTAMP_MODULUS)
        if packets > 0:
            fits = 0 <= samples <= self._max_gap + self._length
        else:
            fits = self._oldest_stamp <= samples <= 0 and (packets != 0 or samples == 0)
        if not fits or abs(packets) > _SEQUENCE_SLACK + abs(samples) * _MOST_PACKETS_IN_A_SECOND / self.clock_rate:
            return None
        return self._sequence + packets, self._stamp + samples

    def comes_next(self, packet: RtpPacket) -> bool:
        """Whether the packet carries on this source's sequence, whatever its timestamp."""
        return packet.ssrc == self.ssrc and 0 < self.unwrap(packet.sequence) - self._sequence <= _SEQUENCE_SLACK

    def unwrap(self, sequence: int) -> int:
        return self._sequence + wrapped_difference(sequence, self._sequence, SEQUENCE_MODULUS)

    def unwrap_stamp(self, timestamp: int) -> int:
        return self._stamp + wrapped_difference(timestamp, self._stamp, TIMESTAMP_MODULUS)

    def note_audio(self, sequence: int, stamp: int, length: int) -> None:
        if sequence >= self._sequence:
            self._sequence, self._stamp, self._length = sequence, stamp, length

    def is_repeat(self, sequence: int) -> bool:
        """Whether this sequence number was seen before. From now on it has been."""
        slot = sequence % _REMEMBERED_PACKETS
        if self._seen[slot] == sequence:
            return True
        self._seen[slot] = sequence
        return False
