"""A call's signalling, with no I/O: its branches, its offers and answers, and its deletes.

The proxy seldom says whether an answer is final, or that an offer was refused. So the audio has a say too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from voxmend.service.media.latch import QUIET_S
from voxmend.service.media.relay.ng.party import Media, Party
from voxmend.service.media.scheduler import Address

CALLER, CALLEE = 0, 1

# An offer is refused within SIP's timer B, if it ever is.
_TRANSACTION_S = 32
# A delete that may be only a refusal waits as long as rtpengine's do, to see whether the audio goes on.
_PROBATION_S = 30
_MOST_BRANCHES = 32
_LINGERING_S = 0.2


class Names(NamedTuple):
    """What a request calls the dialogue. In an answer too, `from_tag` is the offerer's."""

    from_tag: bytes
    to_tag: bytes = b""
    via_branch: bytes = b""


@dataclass(eq=False)
class Branch:
    """One of the callees that a call was forked to."""

    party: Party
    via_branch: bytes
    answered_at: float | None = None
    last_answered_at: float = -math.inf  # a final answer may follow an early one
    has_conversed: bool = False  # audio had gone both ways when another branch answered
    ends_at: float = math.inf
    spared_if_heard_after: float = math.inf
    has_ended: bool = False


class _Offer(NamedTuple):
    party: Party
    media: list[Media]
    branch: Branch
    via_branch: bytes
    made_at: float


class Dialogue:
    """The caller talks with the `active` branch. Times are monotonic seconds."""

    def __init__(self, names: Names, media: list[Media], now: float) -> None:
        self.caller = Party(names.from_tag)
        self.caller.describe(media, now)
        self.active = Branch(Party(b""), names.via_branch)
        self.branches = [self.active]
        self._confirmed: Branch | None = None  # the one that is known to have taken the call
        self._pending: _Offer | None = None

    @property
    def is_over(self) -> bool:
        return all(branch.has_ended for branch in self.branches)

    @property
    def rivals(self) -> list[Branch]:
        """The other branches that have answered, and may still prove to have the call."""
        others = [] if self._confirmed is self.active else self._answered()
        return [branch for branch in others if branch is not self.active]

    @property
    def next_due(self) -> float:
        return min((branch.ends_at for branch in self.branches if not branch.has_ended), default=math.inf)

    def knows(self, tag: bytes) -> bool:
        return bool(tag) and (tag == self.caller.tag or self._tagged(tag) is not None)

    def side_of(self, names: Names, *, is_offer: bool) -> int:
        """Whose description a request holds."""
        is_from_callee = names.from_tag != self.caller.tag and (
            self._tagged(names.from_tag) is not None or names.to_tag == self.caller.tag
        )
        return CALLEE if is_from_callee == is_offer else CALLER

    def offer(self, names: Names, media: list[Media], now: float) -> None:
        if self.side_of(names, is_offer=True) == CALLEE:
            branch = self._branch_for(names.from_tag, b"")
            offerer, other = branch.party, self.caller
        else:
            self.caller.tag = names.from_tag  # A B2BUA may give a transferred call's new party a tag of its own.
            branch = self._tagged(names.to_tag) or self._offered_branch(names)
            offerer, other = self.caller, branch.party
        branch.ends_at = math.inf
        if not self._answered() and offerer is self.caller:
            offerer.describe(media, now)
            return
        self._pending = _Offer(offerer, media, branch, names.via_branch, now)
        offerer.offer(media, now)
        other.reopen(now)

    def answer(self, names: Names, media: list[Media], now: float, sip_code: int = 0) -> None:
        is_from_callee = self.side_of(names, is_offer=False) == CALLEE
        branch = self._branch_for(names.to_tag if is_from_callee else names.from_tag, names.via_branch)
        if branch.has_ended:
            return
        answerer, other = (branch.party, self.caller) if is_from_callee else (self.caller, branch.party)
        is_first = branch.answered_at is None
        pending = self._pending if self._pending and self._pending.party is other else None
        is_renegotiated = bool(pending and pending.branch is branch and not (is_first and is_from_callee))
        if pending and (is_renegotiated or is_first):
            other.describe(pending.media, now)
            self._pending = None
        elif not is_first:
            other.reopen(now)
        answerer.describe(media, now)
        branch.ends_at = math.inf
        branch.answered_at = now if is_first else branch.answered_at
        branch.last_answered_at = now
        is_final = sip_code >= 200 and self._confirmed is None
        if is_renegotiated or is_final:
            self._confirmed = self.active = branch
        elif branch is not self.active and self._gives_way():
            self.active = branch

    def delete(self, names: Names, delay_s: float | None, usual_delay_s: float, now: float) -> bool:
        """End what a delete names, after its delay or else the usual one. Returns False if it names nothing."""
        pending = self._pending if self._pending and now < self._pending.made_at + _TRANSACTION_S else None
        named = self._named(names)
        may_be_refusal = pending is not None and pending.branch in named and pending.branch.answered_at is not None
        if delay_s is None:
            delay_s = max(usual_delay_s, _PROBATION_S) if may_be_refusal else usual_delay_s
        if may_be_refusal:
            self._pending = None
        for branch in named:
            branch.ends_at = min(branch.ends_at, now + delay_s)
            branch.spared_if_heard_after = now + delay_s / 2 if may_be_refusal else math.inf
        staying = [branch for branch in self._answered() if branch.ends_at == math.inf]
        if staying and self.active in named and not may_be_refusal:
            self.active = staying[-1]
        self.advance(now, -math.inf)
        return bool(named)

    def advance(self, now: float, heard_at: float) -> None:
        """End the branches whose time has come. `heard_at` is when the call last carried a packet."""
        for branch in self.branches:
            if branch.ends_at <= now and branch is self.active and heard_at > branch.spared_if_heard_after:
                branch.ends_at = math.inf
            branch.has_ended |= branch.ends_at <= now
        if self.active.has_ended and not self.is_over:
            self.active = (self._answered() or [branch for branch in self.branches if not branch.has_ended])[-1]
            self._confirmed = None

    def choose_fork(self, index: int, port: int, source: Address, ssrc: int, now: float) -> bool:
        """Whether a packet from the callees' side may be the active branch's. Its own may become the active one."""
        active = self.active
        answered = [branch for branch in self.branches if branch.answered_at is not None]
        branch = max([active, *answered], key=lambda one: one.party.likelihood_of(index, port, source))
        likelihood = branch.party.likelihood_of(index, port, source)
        if not likelihood and self._pending and self._pending.branch is active:
            return True  # It has moved, and its audio has overtaken its answer.
        # Behind NAT a fork's audio may have been taken for another's. That shows when it outlasts the other's branch.
        has_outlasted = branch not in (active, *self.rivals) and now > branch.party.heard_at + _LINGERING_S
        if not likelihood or (likelihood == 1 and has_outlasted and active.party.heard_at == -math.inf):
            unheard = (one for one in [active, *self.rivals[::-1]] if one.party.heard_at == -math.inf)
            branch = max(unheard, key=lambda one: one.party.rank_of(index, port, source), default=active)
        if branch is active:
            return True
        if port or branch not in self.rivals or branch.ends_at < active.ends_at or index not in branch.party.latches:
            return False
        is_preferred = branch.has_conversed and not active.has_conversed
        is_heard = branch.party.latches[index][port].accepts(source, ssrc, now)
        if is_heard and (is_preferred or now > active.party.heard_at + QUIET_S):
            self.active = branch
        return branch is self.active

    def _gives_way(self) -> bool:
        """Whether the active branch was only ringing. If audio has gone both ways, it may have taken the call."""
        active = self.active
        if active.answered_at is None or active.ends_at < math.inf:
            return True
        active.has_conversed |= min(active.party.heard_at, self.caller.heard_at) >= active.answered_at
        return not active.has_conversed and active is not self._confirmed

    def _named(self, names: Names) -> list[Branch]:
        if not names.from_tag:  # As OpenSIPS sends it. A To tag that is the caller's own does not say which branch.
            names = Names(self.caller.tag, b"" if names.to_tag == self.caller.tag else names.to_tag, names.via_branch)
        if not self.knows(names.from_tag) and not self.knows(names.to_tag):
            return []
        if tagged := self._tagged(names.to_tag) or self._tagged(names.from_tag):
            return [tagged]
        if names.via_branch and (forks := [one for one in self.branches if one.via_branch == names.via_branch]):
            return [one for one in forks if one.answered_at is None] if names.to_tag else forks
        if names.from_tag != self.caller.tag or (names.to_tag and (self._answered() or len(self.branches) > 1)):
            return []
        return self.branches

    def _answered(self) -> list[Branch]:
        """The latest to answer comes last."""
        live = (branch for branch in self.branches if branch.answered_at is not None and not branch.has_ended)
        return sorted(live, key=lambda branch: branch.last_answered_at)

    def _tagged(self, tag: bytes) -> Branch | None:
        return next((branch for branch in self.branches if tag and branch.party.tag == tag), None)

    def _offered_branch(self, names: Names) -> Branch:
        """The branch of an offer that names no callee. It is a new fork if it has a new Via."""
        live = (one for one in self.branches if one.via_branch == names.via_branch and not one.has_ended)
        if names.via_branch and self.active is not self._confirmed:
            return next(live, None) or self._add(Branch(Party(b""), names.via_branch))
        return self.active

    def _branch_for(self, tag: bytes, via_branch: bytes) -> Branch:
        """The branch with this tag. The first to be heard of from a fork takes the place that its offer made."""
        if branch := self._tagged(tag) or (self.active if not tag and not via_branch else None):
            return branch
        untagged = [one for one in self.branches if not one.party.tag]
        is_known_via = any(one.via_branch == via_branch for one in self.branches)
        fitting = [one for one in untagged if (one.via_branch == via_branch if is_known_via else not one.has_ended)]
        branch = fitting[0] if fitting else self._add(Branch(Party(b""), via_branch))
        branch.party.tag = tag
        return branch

    def _add(self, branch: Branch) -> Branch:
        if len(self.branches) >= _MOST_BRANCHES:
            if not (ended := [one for one in self.branches if one.has_ended]):
                raise ValueError(f"a call may have at most {_MOST_BRANCHES} branches")
            self.branches.remove(ended[0])
        self.branches.append(branch)
        return branch
