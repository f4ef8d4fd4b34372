"""Calls that all come to one port, and all go to one address."""

import socket
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from voxmend.service.media.latch import Latch
from voxmend.service.media.ports import RTCP, RTP, OutOfPorts, Ports, set_tos
from voxmend.service.media.relay.call import Call, Leg
from voxmend.service.media.relay.relay import Full, Relay
from voxmend.service.media.scheduler import Address
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.wire.rtp import kind_of, sender_of

# Nothing says when these calls end. In a drain, this much silence does.
_SILENCE_IN_DRAIN_S = 1


class FixedRoute:
    """A call is one source address. Each leaves from ports of its own, so that the answers to it can be told apart."""

    def __init__(
        self, relay: Relay, listeners: Sequence[socket.socket], to: Address, ports: Ports, expected: Expectation
    ) -> None:
        self._relay, self._listeners, self._to, self._ports, self._expected = relay, listeners, to[:2], ports, expected
        for port, listener in enumerate(listeners):
            set_tos(listener, relay.tos)
            relay.scheduler.watch(listener, partial(self._receive, port))

    def _receive(self, port: int, data: bytes, source: Address, now: float) -> None:
        if port == RTP and (call := self._relay.calls.get(source)):
            call.media[0][0].receive_rtp(data, source, now)
            return
        kind = kind_of(data)
        if source[1] == self._to[1] + port and source[0] == self._to[0]:
            # The far end answers to the relay's own port. A newcomer must not be able to take those answers.
            if call := self._named_in(data, source=None) or next(iter(self._relay.calls.values()), None):
                call.media[0][1].take(port, data, kind, now)
            return
        key = source if port == RTP else (source[0], source[1] - 1, *source[2:])
        call = self._relay.calls.get(key) or (self._named_in(data, source[0]) if port == RTCP else None)
        if call := call or (self._start(key, data, kind) if kind != "other" else None):
            caller = call.media[0][0]
            if port == RTCP and call is not self._relay.calls.get(key):
                caller.latches[RTCP].accepts(source, sender_of(data, kind), now)
            caller.take(port, data, kind, now)

    def _named_in(self, data: bytes, source: str | None) -> Call | None:
        """The call of an RTCP packet: from the caller's host if `source` is given, and otherwise about its stream."""
        if kind_of(data) != "rtcp":
            return None
        for key, call in self._relay.calls.items():
            streams = call.media[0][0].direction.streams
            if source is None and any(ssrc.to_bytes(4) in data for ssrc in streams):
                return call
            if isinstance(key, tuple) and key[0] == source and sender_of(data, "rtcp") in streams:
                return call
        return None

    def _start(self, source: Address, data: bytes, kind: str) -> Call | None:
        try:
            name = f"{sender_of(data, kind):08x}" if kind == "rtp" else f"{source[0]}:{source[1]}"
            call = self._relay.new_call(source, name, may_go_elsewhere=False)
            pair = self._ports.open_pair()
        except Full:
            return None
        except OutOfPorts as error:
            self._relay.discard_call(source)
            self._relay.log.notice_once(f"new calls are being refused: {error}")
            return None
        # Only what goes to the far end is encoded.
        back = replace(self._expected, settings=replace(self._expected.settings, codec=None))
        caller, callee = Leg(call, self._listeners, self._expected), Leg(call, pair, back)
        caller.latches = [Latch((source[0], source[1] + port), is_strict=True) for port in (RTP, RTCP)]
        caller.latches[RTP].source = caller.latches[RTP].target = source
        callee.latches = [
            Latch((self._to[0], self._to[1] + port), is_strict=True, follows=False) for port in (RTP, RTCP)
        ]
        call.add_media(0, caller, callee)
        call.listen(callee)
        self._relay.patience_s[source] = self._relay.limits.idle_s, _SILENCE_IN_DRAIN_S
        return call
