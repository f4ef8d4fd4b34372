"""Runs of ordinary PCM packets, which go through a capture's repair as one. That makes it three times as fast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.service.jobs.captures.spool import Block
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.register.entry import Entry
from voxmend.service.wire import pcm, rtp

_FEWEST_PACKETS = 4
_MOST_PACKETS = 100
# A packet that comes this long after the one before may end a pause, so it is looked at alone.
_LONGEST_SPACING_S = 0.1


@dataclass(slots=True)
class Run(Entry[Sequence[Frame]]):
    """The entry of a run's last packet, with the audio of them all."""

    samples: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    quickest_s: float = 0.0  # the shortest of their arrival times less their positions

    def play(self, playout: Playout) -> None:
        assert self.ledger
        length = self.likely_length
        behind = self.packets - 1
        first = Frame(self.number - behind, self.position - behind * length, self.samples[:length], self.sample_rate)
        playout.add_run(first, self.samples[length:], self.ledger)


def find_runs(block: Block, sample_bytes: Integers) -> Iterator[range]:
    """The places of the runs in a block. The packet before each is just like its own."""
    follows = rtp.follow_on(block.data, np.array(block.bounds), sample_bytes)
    follows &= np.abs(np.diff(block.times)) < _LONGEST_SPACING_S
    edges = np.flatnonzero(np.diff(follows, prepend=False, append=False)) + 1
    for first, stop in edges.reshape(-1, 2).tolist():
        for start in range(first, stop - _FEWEST_PACKETS + 1, _MOST_PACKETS):
            yield range(start, min(start + _MOST_PACKETS, stop))


def audio_of(block: Block, places: range, codec: PayloadFormat) -> Samples:
    start = block.bounds[places.start]
    rows = np.frombuffer(block.data, np.uint8, block.bounds[places.stop] - start, start).reshape(len(places), -1)
    return pcm.decode(rows[:, rtp.HEADER_BYTES :].tobytes(), codec.encoding, codec.byte_order)
