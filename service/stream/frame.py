"""The unit of playout."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.wire.interleaved import samples_before


@dataclass(slots=True)
class Frame:
    """The audio of one ordinary packet, or of one interleave group. With no samples, it says that silence begins."""

    is_coded: ClassVar[bool] = False

    sequence: int  # of its first packet, unwrapped
    start: int  # the timestamp of its first sample, unwrapped
    samples: Samples  # zero where a packet is missing
    packets: int = 1
    absent: int = 0  # a bit for each packet that has not arrived
    model: bytes = b""
    waits: bool = False  # for the next frame, as long as the delay allows

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    @property
    def last_stamp(self) -> int:
        return self.stamp(self.packets - 1)

    @property
    def sequences(self) -> int:
        """The packets, from its first, whose loss this frame answers for."""
        return self.packets

    def losses(self) -> list[bool]:
        """A flag for each of those packets."""
        return [bool(self.absent >> phase & 1) for phase in range(self.sequences)]

    def missing_count(self) -> int:
        length, packets = len(self.samples), self.packets
        return sum(len(range(phase, length, packets)) for phase in range(packets) if self.absent >> phase & 1)

    def stamp(self, phase: int) -> int:
        """The timestamp of one of its packets."""
        return self.start + samples_before(phase, self.packets, len(self.samples))

    def missing(self, horizon: int) -> Flags:
        """The samples whose packet is absent, or is stamped after `horizon` and so may not be used."""
        flags = np.zeros(len(self.samples), np.bool_)
        for phase in range(self.packets):
            if self.absent >> phase & 1 or self.stamp(phase) > horizon:
                flags[phase :: self.packets] = True
        return flags

    def merge(self, other: "Frame") -> bool:
        """Take in another packet of this group. Returns False if it does not fit."""
        fits = (other.start, other.end, other.packets) == (self.start, self.end, self.packets)
        if not fits or not self.absent & ~other.absent:
            return False
        self.samples += other.samples
        self.absent &= other.absent
        return True
