"""Runs of ordinary PCM packets, which go through a capture's repair as one. That makes it three times as fast."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.service.jobs.captures.spool import Block
from voxmend.service.jobs.captures.streams import Headers
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.register.entry import Entry
from voxmend.service.wire import pcm, rtp

# From 4 to 250 packets that all have one of the marks.
_RUN = re.compile(rb"\x01{4,250}|\x02{4,250}")
# RTP's version 2 with no options, and no marker.
_PLAIN_STARTS = range(0x8000, 0x8080)
# A packet that comes this long after the one before may end a pause, so it is looked at alone.
_LONGEST_SPACING_S = 0.1


@dataclass(slots=True)
class Run(Entry[Sequence[Frame]]):
    """The entry of a run's last packet, with the audio of them all."""

    samples: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    quickest_s: float = 0.0  # the shortest of their arrival times less their positions

    def play(self, playout: Playout) -> None:
        assert self.loss_map
        length = self.likely_length
        behind = self.packets - 1
        first = Frame(self.number - behind, self.position - behind * length, self.samples[:length], self.sample_rate)
        playout.add_run(first, self.samples[length:], self.loss_map)


def run_marks(headers: Headers, before: Headers) -> Integers:
    """For each packet that is the next of a plain, even stream, the bytes for each tick of its timestamps, or 0."""
    start, size = headers["start"], headers["size"]
    follows = (start >= _PLAIN_STARTS.start) & (start < _PLAIN_STARTS.stop) & (start == before["start"])
    follows &= (size == before["size"]) & (size > rtp.HEADER_BYTES) & (headers["sequence"] == before["sequence"] + 1)
    follows &= np.abs(headers["time"] - before["time"]) < _LONGEST_SPACING_S
    ticks = headers["timestamp"] - before["timestamp"]
    return np.select([follows & (size - rtp.HEADER_BYTES == count * ticks) for count in (1, 2)], (1, 2))


def find_runs(block: Block, sample_bytes: Mapping[int, int], first: int) -> Iterator[range]:
    """The places of a block's runs, from `first` on. `sample_bytes` is by the payload type, for those that are PCM."""
    for run in _RUN.finditer(block.marks, first):
        if sample_bytes.get(block.data[block.bounds[run.start()] + 1]) == run[0][0]:
            yield range(*run.span())


def audio_of(block: Block, places: range, codec: PayloadFormat) -> Samples:
    start = block.bounds[places.start]
    rows = np.frombuffer(block.data, np.uint8, block.bounds[places.stop] - start, start).reshape(len(places), -1)
    return pcm.decode(rows[:, rtp.HEADER_BYTES :].tobytes(), codec.encoding, codec.byte_order)
