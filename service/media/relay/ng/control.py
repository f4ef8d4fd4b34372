"""The control port: it answers each request, and applies it to the session that it names."""

import socket
import time
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from ipaddress import ip_address

from voxmend.service.media.latch import Claim
from voxmend.service.media.ports import OutOfPorts, Ports
from voxmend.service.media.relay.ng.dialogue import Dialogue, Names
from voxmend.service.media.relay.ng.own_ports import OwnPorts
from voxmend.service.media.relay.ng.party import Media
from voxmend.service.media.relay.ng.session import Session
from voxmend.service.media.relay.relay import Full, Relay
from voxmend.service.media.scheduler import Address, Timer
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.wire import bencode, ng, ng_flags
from voxmend.service.wire.sdp_rewriting import NO_ADDRESS, Description, Section

# A proxy that gets no answer asks again from the same socket, with the same cookie.
_COOKIE_S, _MOST_COOKIES = 30, 1024
# Kamailio and OpenSIPS try their next relay on exactly these words.
_FULL, _NO_PORTS = "Parallel session limit reached", "Ran out of ports"
_NOT_FOUND = "Call-ID not found or tags didn't match"
_MOST_TOS = 255

Reply = dict[str, object]
# A Call-ID, and the tag that started the session. A B2BUA may send a call through twice, with the same Call-ID.
Key = tuple[bytes, bytes]


class NgControl:
    def __init__(
        self,
        relay: Relay,
        control: socket.socket,
        ports: Ports,
        advertised: str,
        expected: Expectation,
        delete_delay_s: float,
    ) -> None:
        self._relay = relay
        self._control = control
        self._ports = ports
        self._advertised = advertised
        self._expected = expected
        self._delete_delay_s = delete_delay_s
        self._own = OwnPorts(ports, advertised, control.getsockname())
        self._sessions: dict[bytes, dict[Key, Session]] = {}  # by Call-ID
        self._answers: OrderedDict[tuple[Address, bytes], tuple[float, bytes]] = OrderedDict()
        relay.scheduler.watch(control, self._receive)
        relay.on_end = self._forget

    def _receive(self, data: bytes, source: Address, now: float) -> None:
        if (parts := ng.split(data)) is None:
            return
        started = time.monotonic()
        answers, key = self._answers, (source, parts[0])
        while answers and (len(answers) > _MOST_COOKIES or next(iter(answers.values()))[0] < now - _COOKIE_S):
            answers.popitem(last=False)
        if key not in answers:
            answers[key] = now, parts[0] + b" " + bencode.encode(self._reply_to(parts[1], now))
        with suppress(OSError):
            self._control.sendto(answers[key][1], source)
        self._relay.signalling_s += time.monotonic() - started

    def _reply_to(self, body: bytes, now: float) -> Reply:
        try:
            request = ng.parse(body)
            if request.command == "ping":
                return {"result": "pong"}
            handle = {"query": self._query, "delete": self._delete}.get(request.command, self._negotiate)
            return {"result": "ok", **handle(request, now)}
        except (Full, OutOfPorts) as error:
            if request.knows_load_limit:
                return {"result": "load limit", "message": str(error)}
            reason = _FULL if isinstance(error, Full) else _NO_PORTS
        except ValueError as error:
            reason = str(error)
            self._relay.log.notice_once(f"an ng request was refused: {reason.encode('unicode_escape').decode()}")
        except Exception as error:  # No request may stop the calls that are under way.
            self._relay.log.notice_once(f"an ng request failed: {error!a}")
            reason = "the relay failed on this request"
        self._relay.events["ng_errors"] += 1
        return {"result": "error", "error-reason": reason}

    def _negotiate(self, request: ng.Request, now: float) -> Reply:
        description = Description(request.sdp)
        ng_flags.check(request, description.sections, self._advertised)
        media = [self._media(section, request) for section in description.sections]
        names = _names(request)
        is_offer = request.command == "offer"
        found = self._find(request)
        if not found and not is_offer:
            raise ValueError("neither tag is of this call" if request.call_id in self._sessions else "Unknown call-id")
        key, session = found or self._start(request, media, now)
        dialogue = session.dialogue
        side = dialogue.side_of(names, is_offer=is_offer)
        try:
            session.open_media(description.sections, self._ports)
            is_loop = self._makes_loop(session, side, media)
            if is_loop and not (found and "loop-protect" in request.flags):
                raise ValueError("the SDP names one of the relay's own ports, so that its media would loop")
        except (OutOfPorts, ValueError):
            if not found:
                self._relay.discard_call(key)
            raise
        if is_loop:  # The relay has rewritten this SDP already.
            return {"sdp": request.sdp}
        if not is_offer:
            dialogue.answer(names, media, now, request.sip_code)
        elif found:
            dialogue.offer(names, media, now)
        if (tos := request.number("tos")) is not None and tos >= 0:
            session.call.change_tos(tos if tos <= _MOST_TOS else self._relay.tos)
        session.note_signal(now)
        self._follow(key, session)
        legs = session.call.media
        sdp = description.rewritten(
            self._advertised,
            [legs[index][1 - side].port if index in legs else 0 for index in range(len(media))],
            replaces_origin=request.has("replace", "origin") or request.has("replace", "origin-full"),
            removes_ice=request.has("ice", "remove"),
            removes_mux=is_offer and (request.has("rtcp-mux", "demux") or request.has("rtcp-mux", "reject")),
        )
        return {"sdp": sdp}

    def _query(self, request: ng.Request, now: float) -> Reply:
        if request.call_id not in self._sessions:
            raise ValueError("Unknown call-id")
        _, session = self._find(request) or next(iter(self._sessions[request.call_id].items()))
        return session.report()

    def _delete(self, request: ng.Request, now: float) -> Reply:
        found = self._find(request)
        # OpenSIPS sends no from-tag. If no tag tells the session, each is asked whether it has the branch.
        named = [found] if found else [] if request.from_tag else list(self._sessions.get(request.call_id, {}).items())
        stated_s = request.number("delete-delay")
        reply: Reply = {}
        for key, session in named:
            delay_s = None if stated_s is None or stated_s < 0 else stated_s
            if session.dialogue.delete(_names(request), delay_s, self._delete_delay_s, now):
                reply = session.report()
                self._follow(key, session)
        if not reply and "fatal" in request.flags:
            raise ValueError(_NOT_FOUND if request.call_id in self._sessions else "Unknown call-id")
        return reply or {"warning": _NOT_FOUND}

    def _find(self, request: ng.Request) -> tuple[Key, Session] | None:
        sessions = self._sessions.get(request.call_id, {}).items()
        tags = request.from_tag, request.to_tag
        return next(((key, one) for tag in tags for key, one in sessions if one.dialogue.knows(tag)), None)

    def _start(self, request: ng.Request, media: list[Media], now: float) -> tuple[Key, Session]:
        key = request.call_id, request.from_tag
        if key in self._relay.calls:
            raise ValueError("this tag has been replaced in its call")
        call = self._relay.new_call(key, request.call_id.decode("latin-1"))
        call.call_id = call.name
        timer = Timer(self._relay.scheduler, partial(self._on_timer, key))
        session = Session(call, Dialogue(_names(request), media, now), self._expected, timer)
        self._sessions.setdefault(request.call_id, {})[key] = session
        return key, session

    def _forget(self, key: Hashable) -> None:
        assert isinstance(key, tuple)
        self._sessions[key[0]].pop(key).timer.set(None)
        if not self._sessions[key[0]]:
            del self._sessions[key[0]]

    def _follow(self, key: Key, session: Session) -> None:
        """Bring the call into line with its dialogue."""
        relay = self._relay
        if session.dialogue.is_over:
            relay.end_call(key, "hang-up")
            return
        session.follow_dialogue()
        patience_s = relay.limits.held_s if session.may_be_silent else relay.limits.idle_s
        relay.patience_s[key] = patience_s, patience_s
        session.timer.set(session.dialogue.next_due)

    def _on_timer(self, key: Key, now: float) -> None:
        session = self._sessions[key[0]][key]
        session.dialogue.advance(now, session.call.heard_at)
        self._follow(key, session)

    def _media(self, section: Section, request: ng.Request) -> Media:
        places = (section.address, section.port), section.rtcp
        rtp_claim, rtcp_claim = (self._claim(section, host, port, request) for host, port in places)
        return Media(section, (rtp_claim, rtcp_claim))

    def _claim(self, section: Section, host: str, port: int, request: ng.Request) -> Claim:
        version = 6 if ":" in self._advertised else 4
        has_address = section.is_relayed and host != NO_ADDRESS and not section.awaits_candidates
        if has_address and (":" in host) != (version == 6):
            raise ValueError(f"the SDP's address {host[:60]!r} is not IP{version}, as this relay's is")
        signalled = None
        with suppress(ValueError):  # A name is not looked up, since every call would wait. Its packets will show it.
            address = ip_address(request.received_from if "sip-source-address" in request.flags else host)
            if has_address and not address.is_unspecified and not address.is_multicast:
                signalled = self._own.shortest_way_to((str(address), port))
        if self._own.is_control(signalled):
            raise ValueError("the SDP names one of the relay's own ports, the one for its commands")
        follows = section.awaits_candidates or (has_address and "asymmetric" not in request.flags)
        roams = "media-handover" in request.flags
        return Claim(signalled, request.received_from, "strict-source" in request.flags, follows, roams)

    def _makes_loop(self, session: Session, side: int, media: list[Media]) -> bool:
        calls = self._relay.calls.values()
        return any(
            claim.address and self._own.closes_loop(calls, session.call.media[index][side], claim.address[1])
            for index, (_, claims) in enumerate(media)
            for claim in claims
            if self._own.is_media(claim.address)
        )


def _names(request: ng.Request) -> Names:
    return Names(request.from_tag, request.to_tag, request.via_branch)
