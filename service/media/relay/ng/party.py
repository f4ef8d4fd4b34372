"""One end of a dialogue: the description that is in force for it, and a latch for each of its ports."""

import math
from typing import NamedTuple

from voxmend.service.media.latch import Claim, Latch
from voxmend.service.media.scheduler import Address
from voxmend.service.wire.sdp_rewriting import Section


class Media(NamedTuple):
    """A media section, and what it claims for its RTP and RTCP ports."""

    section: Section
    claims: tuple[Claim, Claim]


class Party:
    def __init__(self, tag: bytes) -> None:
        self.tag = tag
        self.sections: list[Section] = []
        self.latches: dict[int, list[Latch]] = {}  # by the section's place

    @property
    def heard_at(self) -> float:
        return max((both[0].heard_at for both in self.latches.values()), default=-math.inf)

    def describe(self, media: list[Media], now: float) -> None:
        """Put a description into force."""
        self.sections = [one.section for one in media]
        for index, (_, claims) in enumerate(media):
            if index not in self.latches:
                self.latches[index] = [Latch.of(claim) for claim in claims]
                continue
            for latch, claim in zip(self.latches[index], claims, strict=True):
                latch.signal(claim, now)

    def offer(self, media: list[Media], now: float) -> None:
        """Accept packets from an offer's addresses too. Until the answer, the earlier description holds."""
        for index, (_, claims) in enumerate(media):
            if index not in self.latches:
                self.latches[index] = [Latch.of(claim) for claim in claims]
            for latch, claim in zip(self.latches[index], claims, strict=True):
                latch.reopen(now, claim)

    def reopen(self, now: float) -> None:
        for both in self.latches.values():
            for latch in both:
                latch.reopen(now)

    def likelihood_of(self, index: int, port: int, source: Address) -> int:
        """2 if it signalled this source, 1 if it has been heard from there, and otherwise 0."""
        latch = self.latches[index][port] if index in self.latches else Latch(None)
        return 2 if source[:2] == latch.claim.address else int(source == latch.source)

    def rank_of(self, index: int, port: int, source: Address) -> int:
        """How well a source that has not been heard before fits its description. A stranger gets 0."""
        return self.latches[index][port].claim.rank_of(source) if index in self.latches else 0
