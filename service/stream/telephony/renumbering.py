"""Making room for fills among the sequence numbers of a gateway that left none out."""

from dataclasses import replace

from voxmend.service.stream.telephony.packet_repair import RelayedEntry
from voxmend.service.wire import rtp


class Renumbering:
    """Gives packets the register's numbers, which count the lost ones too."""

    def __init__(self, first: RelayedEntry) -> None:
        """`first` is the packet after the first loss that had no numbers."""
        self.shift = 0  # of the newest packet's sequence number
        self._loss_map = first.loss_map
        # From that timeline's numbers to the sequence numbers that leave.
        self._offset = first.packet.sequence + first.numbers_added - first.number
        self._newest = first.number - 1

    def applied_to(self, entry: RelayedEntry) -> RelayedEntry:
        """A copy, since the register goes by the numbers that came."""
        sequence = entry.packet.sequence + self.shift
        if entry.loss_map is not None:
            if entry.loss_map is not self._loss_map:
                self._loss_map = entry.loss_map
                self._offset = sequence - entry.number
                self._newest = entry.number
            sequence = entry.number + self._offset
            if entry.number > self._newest:
                self._newest = entry.number
                self.shift = rtp.wrapped_difference(sequence, entry.packet.sequence, rtp.SEQUENCE_MODULUS)
        packet = entry.packet._replace(sequence=sequence % rtp.SEQUENCE_MODULUS)
        content = replace(entry.content, data=rtp.with_sequence(entry.content.data, sequence))
        return replace(entry, packet=packet, content=content)
