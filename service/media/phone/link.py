"""A call's two sockets, and which address is the caller's."""

import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from voxmend.service.media.latch import Latch
from voxmend.service.media.ports import RTCP, RTP
from voxmend.service.media.scheduler import Address, SocketScheduler
from voxmend.service.wire import rtp


class Link:
    """`sockets` are RTP's and any for RTCP. Unless it `follows`, all goes to `remote` and the port after it."""

    def __init__(self, sockets: Sequence[socket.socket], remote: tuple[str, int] | None, *, follows: bool) -> None:
        self.address: tuple[str, int] = sockets[RTP].getsockname()[:2]
        self.strangers_packets = 0
        self.on_packet: Callable[[bytes, str, float], None] = lambda data, kind, now: None
        self._sockets = sockets
        self._latch = Latch(remote, follows=follows)
        self._follows = follows
        self._source: Address | None = remote
        self._rtcp_latch = self._new_rtcp_latch(remote)
        self._is_rtcp_shared = False  # the caller sends it to the RTP port (RFC 5761)

    @property
    def target(self) -> Address | None:
        return self._latch.target

    def open(self, scheduler: SocketScheduler) -> None:
        for port, listener in enumerate(self._sockets):
            scheduler.watch(listener, partial(self._receive, port))

    def close(self, scheduler: SocketScheduler) -> None:
        for listener in self._sockets:
            scheduler.close(listener)

    def send(self, rtp_packets: list[bytes], rtcp_packets: list[bytes]) -> None:
        """Send the packets, and empty both lists."""
        for data in rtp_packets:
            self._send(RTP, data, self._latch.target)
        for data in rtcp_packets:
            if self._is_rtcp_shared:
                self._send(RTP, data, self._latch.target)
            else:
                self._send(min(RTCP, len(self._sockets) - 1), data, self._rtcp_latch.target)
        rtp_packets.clear()
        rtcp_packets.clear()

    def _send(self, port: int, data: bytes, target: Address | None) -> None:
        if target:
            with suppress(OSError, OverflowError):  # What cannot leave now is lost, as it could be on the way.
                self._sockets[port].sendto(data, target)

    def _receive(self, port: int, data: bytes, source: Address, now: float) -> None:
        kind = rtp.kind_of(data)
        if kind != "rtcp" and (kind != "rtp" or port != RTP):
            return
        ssrc = rtp.sender_of(data, kind)
        if kind == "rtp":
            is_callers = self._latch.accepts(source, ssrc, now)
            if is_callers and source != self._source:
                self._source = source
                self._rtcp_latch = self._new_rtcp_latch(source) if self._follows else self._rtcp_latch
        elif port == RTP and source == self._source:
            is_callers = self._is_rtcp_shared = True
        else:
            is_callers = self._rtcp_latch.accepts(source, ssrc, now)
        if is_callers:
            self.on_packet(data, kind, now)
        else:
            self.strangers_packets += 1

    def _new_rtcp_latch(self, peer: Address | None) -> Latch:
        """Only the host that sends the audio may end the call."""
        return Latch(peer and (peer[0], peer[1] + 1), is_strict=True, follows=self._follows)
