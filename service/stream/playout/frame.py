"""The unit of playout: the audio of one packet or of one interleave group, as samples or still coded."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.wire.payloads.interleaved import samples_before


@dataclass(slots=True)
class Frame:
    """A stretch of audio in the jitter buffer. One with no samples marks the start of the sender's silence.

    A depacketizer gives `sequence` and `start` relative to the packet. They are then moved onto the stream's timeline.
    """

    is_coded: ClassVar[bool] = False
    # False where a frame is spread over packets or decoded with the next, so that its length says nothing of theirs.
    is_self_contained: ClassVar[bool] = True
    clock_rate: ClassVar[int] = 0  # of its timestamps, if the codec fixes that apart from its sample rate

    sequence: int  # the unwrapped number of its first packet
    start: int  # the position of its first sample
    samples: Samples  # zero where a packet is missing
    sample_rate: int = 0  # 0 for a marker of silence, which suits any
    packets: int = 1  # that it is spread over
    absent: int = 0  # a bit for each of those that has not arrived
    model: bytes = b""  # an interleave group's side information
    _: KW_ONLY
    needs_next: bool = False  # it decodes better with the next frame, so it waits for that as long as the delay allows
    is_copy: bool = False  # it is from a later packet's FEC or RED, so it waits for its own as long as the delay allows
    starts_silence: bool = False  # the sender says that it sends nothing after it (DTX)
    noise_power: float | None = None  # of that silence, if a comfort noise packet states it
    hidden_losses: int = 0  # the packets lost just before it, for which a gateway left no sequence numbers
    arrival: float = 0.0  # in seconds, if the clock is told the time

    @classmethod
    def silence(cls, noise_power: float | None = None) -> "Frame":
        return cls(0, 0, np.zeros(0, np.float32), noise_power=noise_power)

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    @property
    def last_stamp(self) -> int:
        """The timestamp of its last packet."""
        return self.stamp(self.packets - 1)

    @property
    def own_packets(self) -> int:
        """How many packets lie between its first and the next frame's first."""
        return self.packets

    def losses(self, first_number: int) -> list[bool]:
        """Whether each of its own packets was lost. `first_number` is that of the stream's first packet to arrive."""
        return [bool(self.absent >> phase & 1) for phase in range(self.own_packets)]

    def missing_count(self) -> int:
        """The number of its samples whose packets are absent."""
        each, longer = divmod(len(self.samples), self.packets)
        return each * self.absent.bit_count() + (self.absent & (1 << longer) - 1).bit_count()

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
        fits = other.start == self.start and other.packets == self.packets and len(other.samples) == len(self.samples)
        if not fits or not self.absent & ~other.absent:
            return False
        self.samples += other.samples
        self.absent &= other.absent
        return True
