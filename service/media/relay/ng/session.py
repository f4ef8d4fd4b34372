"""A dialogue, and the call that carries its media."""

import time
from dataclasses import replace
from functools import partial

from voxmend.service.media.latch import Latch
from voxmend.service.media.ports import RTCP, RTP, OutOfPorts, Ports
from voxmend.service.media.relay.call import COUNTS, Call, Leg
from voxmend.service.media.relay.ng.dialogue import CALLEE, CALLER, Dialogue
from voxmend.service.media.scheduler import Address, Timer
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.wire.sdp_rewriting import Section


class Session:
    def __init__(self, call: Call, dialogue: Dialogue, expected: Expectation, timer: Timer) -> None:
        self.call = call
        self.dialogue = dialogue
        self.timer = timer  # for the dialogue
        self._expected = expected
        self._created = self._last_signal = int(time.time())

    @property
    def may_be_silent(self) -> bool:
        """Whether it is ringing or on hold. A fork that is left over from an answered call is not ringing."""
        dialogue = self.dialogue
        is_ringing = all(branch.answered_at is None for branch in dialogue.branches)
        return is_ringing or any(one.is_held for one in dialogue.caller.sections + dialogue.active.party.sections)

    def note_signal(self, now: float) -> None:
        self.call.heard_at = self.call.signalled_at = now
        self._last_signal = int(time.time())

    def open_media(self, sections: list[Section], ports: Ports) -> None:
        call = self.call
        for index, section in enumerate(sections):
            if section.is_relayed and index not in call.media:
                first = ports.open_pair()
                try:
                    second = ports.open_pair()
                except OutOfPorts:
                    for listener in first:
                        listener.close()
                    raise
                call.add_media(index, Leg(call, first, self._expected), Leg(call, second, self._expected))
                for leg in call.media[index]:
                    call.listen(leg)

    def follow_dialogue(self) -> None:
        """Give each leg the latches and the formats that are now in force."""
        dialogue = self.dialogue
        parties = dialogue.caller, dialogue.active.party
        is_forked = sum(branch.answered_at is not None for branch in dialogue.branches) > 1
        for index, legs in self.call.media.items():
            for side, leg in enumerate(legs):
                # Audio may come before its answer does. It is passed on, but nothing is sent to its source.
                leg.latches = parties[side].latches.get(index) or [Latch(None, follows=False) for _ in (RTP, RTCP)]
                own, theirs = (parties[one].sections[index : index + 1] for one in (side, 1 - side))
                leg.direction.expect(self._expectation(own + theirs))
            legs[CALLEE].choose_fork = partial(self._choose_fork, index) if is_forked else None

    def report(self) -> dict[str, object]:
        tags = self.dialogue.caller.tag, self.dialogue.active.party.tag
        both = CALLER, CALLEE
        return {
            "created": self._created,
            "last signal": self._last_signal,
            "tags": {tag: self._party_report(side, tag) for side, tag in enumerate(tags) if tag},
            "totals": {"RTP": self._counts(RTP, both), "RTCP": self._counts(RTCP, both)},
        }

    def _choose_fork(self, index: int, port: int, source: Address, ssrc: int, now: float) -> bool:
        active = self.dialogue.active
        is_chosen = self.dialogue.choose_fork(index, port, source, ssrc, now)
        if self.dialogue.active is not active:
            self.follow_dialogue()
        return is_chosen

    def _expectation(self, sections: list[Section]) -> Expectation:
        """The sender's section comes first. A payload type means what its receiver says (RFC 3264, section 5.1)."""
        return replace(
            self._expected,
            formats={number: codec for section in sections for number, codec in section.formats.items()},
            is_secure=any(section.is_secure for section in sections),
            is_audio=all(section.is_audio for section in sections),
        )

    def _party_report(self, side: int, tag: bytes) -> dict[str, object]:
        figures = {name: round(value) for name, value in self.call.figures([side]).items() if name in COUNTS}
        return {"tag": tag, "stats": self._counts(RTP, (side,)), "voxmend": figures}

    def _counts(self, port: int, sides: tuple[int, ...]) -> dict[str, int]:
        legs = [both[side] for both in self.call.media.values() for side in sides]
        return {
            "packets": sum(leg.packets[port] for leg in legs),
            "bytes": sum(leg.bytes[port] for leg in legs),
            "errors": 0,
        }
