"""A packet as the register sees it."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from voxmend.service.stream.register.loss_map import LossMap
from voxmend.service.wire.rtp import RtpPacket

UNKNOWN_TIME = -math.inf

Content = TypeVar("Content")


@dataclass(slots=True)
class Entry(Generic[Content]):
    """The caller says what it knows of a packet, and the register fills in the last four fields."""

    packet: RtpPacket
    arrival: float  # in seconds, or UNKNOWN_TIME
    content: Content  # the caller's own, such as the packet's frames
    sample_rate: int = 0  # 0 if any would suit it, as for comfort noise
    clock_rate: int = 0  # of its timestamps, if the codec fixes that apart from its sample rate
    length: int | None = None  # the samples from its timestamp to the next packet's, if its payload tells
    is_resent: bool = False  # so that its arrival time says nothing of the network
    starts_silence: bool = False  # its codec says that the sender falls silent after it (DTX)
    packets: int = 1  # that it stands for, of which it is the last

    loss_map: LossMap | None = None  # of its timeline; None if it is from an unknown source
    number: int = 0  # its sequence number, unwrapped, and corrected so that numbers rise in the order of sending
    numbers_added: int = 0  # before it, for lost packets that a gateway left no numbers for
    position: int = 0  # its timestamp, unwrapped and corrected, in samples from the start of its timeline

    @property
    def likely_length(self) -> int:
        """Its length or, if its payload does not tell, the shortest on its timeline."""
        if self.length is not None:
            return self.length
        return (self.loss_map.shortest or 0) if self.loss_map else 0

    @property
    def end(self) -> int:
        return self.position + self.likely_length

    def lost_since(self, earlier: "Entry[Content] | None") -> int:
        """The audio packets that were lost, if none came between an earlier packet and this one."""
        if self.loss_map is None or earlier is None:
            return 0
        if self.loss_map is not earlier.loss_map:
            return self.loss_map.lost_before
        return self.loss_map.count_lost(
            range(earlier.number + 1, self.number + 1 - self.packets), self.position - earlier.end
        )
