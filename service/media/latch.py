"""Which address is a peer's: the one that it signalled, or the one behind its NAT, but never a stranger's."""

import math
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
from typing import NamedTuple

from voxmend.service.media.scheduler import Address

# How sure it is that a source is the peer.
_STRANGER, _BEHIND_NAT, _SAME_HOST, _AS_SIGNALLED, _AS_OFFERED = range(5)
# A NAT may give the peer another port after it has been quiet for this long.
_REBINDING_S = 2
# An open latch closes when its source is still sending this long afterwards.
_OPEN_S = 2
# A source that misses three packets may have stopped.
QUIET_S = 0.06
# A source that lost its place sends this many packets, for this long, only if it is still there.
_PACKETS_TO_RETURN = 5
_IN_FLIGHT_S = 0.1
# A source that has sent beside the peer for this long is not the peer.
_SIDE_BY_SIDE_S = 0.2
_REMEMBERED_STRANGERS = 16


class Claim(NamedTuple):
    """What the signalling says of a peer's port."""

    address: tuple[str, int] | None
    signalling_host: str = ""
    is_strict: bool = False  # other hosts are strangers, even if the address is private
    follows: bool = True  # packets go to where the peer's come from, and not always to the address
    roams: bool = False  # the peer may move to any host, with no signalling

    def rank_of(self, source: Address) -> int:
        if source[:2] == self.address:
            return _AS_SIGNALLED
        if source[0] in (self.signalling_host, self.address and self.address[0]):
            return _SAME_HOST
        with suppress(ValueError):
            host = ip_address(self.address[0] if self.address else "")
            if (host.is_global or host.is_loopback) and not self.roams:
                return _STRANGER
        return _STRANGER if self.is_strict else _BEHIND_NAT


@dataclass(slots=True)
class _Displaced:
    source: Address
    since: float
    may_return: bool  # without waiting for its successor to fall silent
    packets: int = 0


class Latch:
    """The first likely source is kept. Only a likelier one takes its place, unless signalling has opened the latch."""

    def __init__(
        self,
        signalled: tuple[str, int] | None,
        signalling_host: str = "",
        *,
        is_strict: bool = False,
        follows: bool = True,
    ) -> None:
        self.claim = Claim(signalled, signalling_host, is_strict, follows)
        self.target: Address | None = signalled
        self.source: Address | None = None
        self.heard_at = -math.inf
        self._ssrc = 0
        self._offered: Claim | None = None  # in an offer that awaits its answer
        self._has_moved_since_offer = False
        self._closes_at: float | None = None
        self._displaced: _Displaced | None = None
        self._refused_since: dict[Address, float] = {}

    @classmethod
    def of(cls, claim: Claim) -> "Latch":
        latch = cls(claim.address)
        latch.claim = claim
        return latch

    def addresses(self) -> list[Address]:
        """Where packets go now, and where they would go if an offer were answered."""
        return [address for address in (self.target, self._offered and self._offered.address) if address]

    def reopen(self, now: float, offered: Claim | None = None) -> None:
        """Let the peer come from a new address, as it may at each offer and answer."""
        self._closes_at = now + _OPEN_S
        self._offered = offered
        self._has_moved_since_offer = False
        displaced = self._displaced
        if displaced and (now > displaced.since + _OPEN_S or (offered and offered.address == displaced.source[:2])):
            self._displaced = None

    def signal(self, claim: Claim, now: float) -> None:
        """Put a claim into force, and reopen."""
        before = self.claim
        has_moved = self._has_moved_since_offer
        self.reopen(now, claim)
        self._offered = None
        if claim.address is None and not claim.follows:  # It is on hold, and is still who it was.
            self.claim = before._replace(follows=False)
            self.target = None
            return
        self.claim = claim
        source = self.source
        if source and claim.address not in (None, before.address, source[:2]) and not has_moved:
            was_behind_nat = source[:2] != before.address
            old_host, new_host = (one.address and one.address[0] for one in (before, claim))
            if not source[0] != old_host == new_host:  # Behind a NAT, its new port cannot be reached until it sends.
                self._displaced = _Displaced(source, now, was_behind_nat)
                self.source = None
        self.target = self.source if self.source and claim.follows else claim.address

    def accepts(self, source: Address, ssrc: int, now: float) -> bool:
        if source != self.source:
            if not self._takes_over(source, ssrc, now):
                # Until the new address is heard, the old one's audio is better than none.
                return self.source is None and self._displaced is not None and source == self._displaced.source
            self._move_to(source, now)
            self.heard_at = now
        else:
            self.note_source(now)
        self._ssrc = ssrc
        return True

    def note_source(self, now: float) -> None:
        """As `accepts`, for a packet with the source and the SSRC of the last."""
        if self._closes_at is not None and now > self._closes_at:
            self._closes_at = None
        self.heard_at = now

    def _takes_over(self, source: Address, ssrc: int, now: float) -> bool:
        rank = self._rank_of(source)
        present_rank = self._rank_of(self.source) if self.source else _STRANGER
        is_open = self._closes_at is not None or self.claim.roams
        is_quiet = now > self.heard_at + QUIET_S
        if (displaced := self._displaced) and source == displaced.source:
            displaced.packets += 1
            is_there = displaced.packets >= _PACKETS_TO_RETURN and now > displaced.since + _IN_FLIGHT_S
            may_return = displaced.may_return or (is_open and is_quiet and self.source is not None)
            return is_there and may_return and rank >= min(present_rank, _AS_SIGNALLED)
        is_proven_stranger = self.heard_at > self._refused_since.get(source, now) + _SIDE_BY_SIDE_S
        if rank > present_rank and (rank >= _AS_SIGNALLED or not is_proven_stranger):
            return True
        is_same_host = self.source is not None and source[0] == self.source[0]
        if is_same_host and ssrc == self._ssrc and now > self.heard_at + _REBINDING_S:
            return True
        if is_open and rank > _STRANGER and not is_proven_stranger:
            is_as_likely = rank == present_rank or self.claim.roams
            if sum((is_same_host and not self.claim.roams, is_as_likely, is_quiet)) >= 2:
                return True
        if len(self._refused_since) == _REMEMBERED_STRANGERS and source not in self._refused_since:
            del self._refused_since[next(iter(self._refused_since))]
        self._refused_since.setdefault(source, now)
        return False

    def _move_to(self, source: Address, now: float) -> None:
        is_return = self._displaced is not None and source == self._displaced.source
        if self.source:
            self._displaced = _Displaced(self.source, now, may_return=not is_return)
        elif is_return:
            self._displaced = None
        self.source = source
        self._refused_since.pop(source, None)
        self._has_moved_since_offer = self._offered is not None
        if self._closes_at is not None:
            self._closes_at = now + _OPEN_S
        if self.claim.follows:
            self.target = source

    def _rank_of(self, source: Address) -> int:
        rank = self.claim.rank_of(source)
        if self._offered is None or self._offered.address is None or rank == _AS_SIGNALLED:
            return rank
        offered_rank = self._offered.rank_of(source)
        return _AS_OFFERED if offered_rank == _AS_SIGNALLED else max(rank, offered_rank)
