"""A call's two sockets. They pass on what comes from the caller, decrypted, and nothing else."""

import socket
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from voxmend.service.media.phone.peer import Peer
from voxmend.service.media.ports import RTP, report_unreachable
from voxmend.service.media.scheduler import Address, SocketScheduler
from voxmend.service.media.srtp import Srtp
from voxmend.service.wire import rtcp, rtp


class Listener(NamedTuple):
    """Each callback takes the time last."""

    on_packet: Callable[[bytes, str, float], None]  # with its kind
    hold: Callable[[bytes, float], bool]  # as Endpoint.hold
    on_unreachable: Callable[[float], None]
    on_error: Callable[[Exception, float], None]


class Link:
    """`sockets` are RTP's and any for RTCP."""

    def __init__(self, sockets: Sequence[socket.socket], peer: Peer, srtp: Srtp | None) -> None:
        self.address: tuple[str, int] = sockets[RTP].getsockname()[:2]
        self.peer = peer
        self.srtp = srtp
        self.strangers_packets = 0
        self._sockets = sockets

    def open(self, scheduler: SocketScheduler, listener: Listener) -> None:
        report_unreachable(self._sockets[RTP])
        for port, one in enumerate(self._sockets):
            scheduler.watch(one, partial(self._receive, listener, port), partial(self._note_unreachable, listener))

    def close(self, scheduler: SocketScheduler) -> None:
        for one in self._sockets:
            scheduler.close(one)

    def send_rtp(self, packets: list[bytes]) -> None:
        for data in packets:
            self._send(RTP, self.srtp.protect(data, "rtp") if self.srtp else data, self.peer.target)

    def send_rtcp(self, packets: list[bytes]) -> None:
        """Send the packets, and empty the list."""
        for data in packets:
            routes = self.peer.rtcp_routes(is_urgent=any(rtcp.parse_nacks(data)))
            protected = self.srtp.protect(data, "rtcp") if self.srtp else data
            for port, target in routes:
                self._send(min(port, len(self._sockets) - 1), protected, target)
        packets.clear()

    def _send(self, port: int, data: bytes, target: Address | None) -> None:
        if target:
            try:
                self._sockets[port].sendto(data, target)
            except (OSError, OverflowError):
                return  # What cannot leave now is lost, as it could be on the way.

    def _receive(self, listener: Listener, port: int, data: bytes, source: Address, now: float) -> None:
        peer = self.peer
        if port == RTP and not self.srtp and peer.is_caller(source) and listener.hold(data, now):
            peer.note_caller(now)
            return
        kind = rtp.kind_of(data)
        if kind != "rtcp" and (kind != "rtp" or port != RTP):
            if peer.is_at(source):
                listener.on_packet(data, "keep-alive", now)
            return
        if self.srtp:
            if (clear := self.srtp.unprotect(data, kind)) is None:
                self._note_forged(listener, self.srtp, source, now)
                return
            data = clear
        ssrc = rtp.sender_of(data, kind)
        if not (peer.accepts_rtp(source, ssrc, now) if kind == "rtp" else peer.accepts_rtcp(port, source, ssrc, now)):
            self.strangers_packets += 1
            return
        if kind == "rtcp" and rtcp.parse_byes(data):
            peer.note_bye()
        listener.on_packet(data, kind, now)

    def _note_forged(self, listener: Listener, srtp: Srtp, source: Address, now: float) -> None:
        if not self.peer.may_be_at(source):
            self.strangers_packets += 1
        elif error := srtp.count_failure():
            listener.on_error(error, now)

    def _note_unreachable(self, listener: Listener, destination: Address | None, now: float) -> None:
        if self.peer.target and destination in (None, self.peer.target):
            listener.on_unreachable(now)
