"""A capture's streams. A stream is one SSRC's packets, even if they move to another port."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from voxmend.service.jobs.captures.reading.datagrams import Endpoint
from voxmend.service.jobs.captures.spool import Block, Spool, Timed, Track

_LEAST_TRUE_SPACING_S = 0.001


class Header(NamedTuple):
    """What the survey notes of a packet. Many at once are an array of HEADER."""

    time: float
    size: int
    start: int  # the first two bytes, which end with the marker and the payload type
    sequence: int
    timestamp: int


HEADER = np.dtype([("time", "f8"), *((name, "i8") for name in Header._fields[1:])])
Headers = np.typing.NDArray[np.void]


@dataclass(slots=True, eq=False)
class Leg:
    """The packets of one SSRC from one port to another."""

    ssrc: int
    source: Endpoint
    destination: Endpoint
    start: float
    latest: Header
    steps: int = 0  # the packets whose number is a little beyond the last one's
    cut: int = 0
    types: dict[int, int] = field(default_factory=dict)  # the packets of each payload type
    track: Track = field(default_factory=list)
    shared: int = 0  # packets that another leg carried too
    successors: set["Leg"] | None = None  # legs that carried on its sequence

    @property
    def end(self) -> float:
        return self.latest.time

    @property
    def count(self) -> int:
        return sum(self.types.values())


class Stream:
    def __init__(self, legs: list[Leg], spool: Spool) -> None:
        self.legs = legs
        self.spool = spool
        self.resends: list[Leg] = []  # of its RTX
        self.start = min(leg.start for leg in legs)
        self.end = max(leg.end for leg in legs)
        self.ends = [end for leg in legs for end in (leg.destination, leg.source)]
        self.types = Counter[int]()
        for leg in legs:
            self.types.update(leg.types)
        # A capture that was made from a dump has made-up times, all close together.
        self.has_times = self.end - self.start >= _LEAST_TRUE_SPACING_S * self.types.total()

    def packets(self, resends: Sequence[Leg] = ()) -> Iterator[Timed]:
        """In the order of their arrival, with those of `resends` among them."""
        legs = *self.legs, *resends
        tracks = [chain.from_iterable(map(Block.packets, self.spool.read(leg.track, 0))) for leg in legs]
        return tracks[0] if len(tracks) == 1 else heapq.merge(*tracks, key=itemgetter(0))
