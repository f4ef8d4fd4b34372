"""The unit of playout: the audio of one packet or of one interleave group, as samples or still coded."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.wire.payloads.interleaved import samples_before


@dataclass(slots=True)
class Frame:
    """A stretch of audio in the jitter buffer. One with no samples marks the start of the sender's silence."""

    is_coded: ClassVar[bool] = False
    is_self_contained: ClassVar[bool] = True  # its packet's next timestamp is its end, and decoding it needs no other
    clock_rate: ClassVar[int] = 0  # of its timestamps, if that is not its sample rate

    sequence: int  # of its first packet, unwrapped
    start: int  # the position of its first sample on the stream's timeline
    samples: Samples  # zero where a packet is missing
    sample_rate: int = 0  # 0 for a marker of silence, which suits any
    packets: int = 1
    absent: int = 0  # a bit for each packet that has not arrived
    model: bytes = b""  # an interleave group's side information
    waits: bool = False  # for the next frame, as long as the delay allows
    precedes_stream: bool = False  # its first packet was sent before the first that arrived
    _: KW_ONLY
    starts_silence: bool = False  # the sender says that it sends nothing after it (DTX)
    arrival: float = 0.0  # on the live clock

    @classmethod
    def silence(cls) -> "Frame":
        return cls(0, 0, np.zeros(0, np.float32))

    @property
    def is_copy(self) -> bool:
        """Whether it stands in for a packet that has not arrived."""
        return False

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    @property
    def last_stamp(self) -> int:
        return self.stamp(self.packets - 1)

    @property
    def sequences(self) -> int:
        """How many sequence numbers, from its first, this frame accounts for."""
        return self.packets

    def losses(self) -> list[bool]:
        """Whether each of those packets was lost."""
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

    def copies(self) -> Sequence["Frame"]:
        """The earlier frames of which its packet holds a copy (FEC, RED), newest first, placed on its timeline."""
        return ()

    def merge(self, other: "Frame") -> bool:
        """Take in another packet of this group. Returns False if it does not fit."""
        fits = (other.start, other.end, other.packets) == (self.start, self.end, self.packets)
        if not fits or not self.absent & ~other.absent:
            return False
        self.samples += other.samples
        self.absent &= other.absent
        return True
