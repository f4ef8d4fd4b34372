"""Counting a relayed stream's packets by their sequence numbers, whether or not they can be repaired."""

from array import array

from voxmend.service.wire.rtp import SEQUENCE_MODULUS, wrapped_difference

_REMEMBERED_PACKETS = 512
# A jump in the sequence beyond these, with no time to match, is a restart of the sender (RFC 3550, appendix A.1).
_MOST_DROPOUT, _SHORTEST_PACKET_S = 100, 0.005


class Reception:
    def __init__(self, first_sequence: int) -> None:
        self.packets = self.duplicates = self.expected = 0
        self.newest, self.heard_at = first_sequence - 1, 0.0
        self.has_restarted = False  # with the latest packet
        self._first = first_sequence
        self._seen = array("q", [-SEQUENCE_MODULUS]) * _REMEMBERED_PACKETS

    @property
    def lost(self) -> int:
        return self.expected - self.packets

    def note(self, sequence: int, now: float) -> int | None:
        """The packet's unwrapped sequence number, or None if it is a duplicate."""
        step = 1
        self.has_restarted = False
        if sequence != (self.newest + 1) % SEQUENCE_MODULUS:
            step = wrapped_difference(sequence, self.newest, SEQUENCE_MODULUS)
            if not -_MOST_DROPOUT <= step <= _MOST_DROPOUT + (now - self.heard_at) / _SHORTEST_PACKET_S:
                self.newest = self._first = (self.newest // SEQUENCE_MODULUS + 2) * SEQUENCE_MODULUS + sequence
                self.newest, step, self.has_restarted = self.newest - 1, 1, True
        number, self.heard_at = self.newest + step, now
        if self._seen[number % _REMEMBERED_PACKETS] == number:
            self.duplicates += 1
            return None
        self._seen[number % _REMEMBERED_PACKETS] = number
        self.packets += 1
        if step > 0:
            self.newest, self.expected = number, self.expected + step
        elif number < self._first:
            self.expected += 1
        return number
