"""A call's two sockets, and which address is the caller's."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

from voxmend.service.media.latch import Latch
from voxmend.service.media.relay.call import RTCP, RTP
from voxmend.service.media.scheduler import Address
from voxmend.service.wire import rtp

_MOST_READ_AT_ONCE = 256


class _Port(asyncio.DatagramProtocol):
    def __init__(self, on_datagram: Callable[[int, bytes, Address], None], index: int) -> None:
        self._on_datagram = on_datagram
        self._index = index
        self.closed = asyncio.Event()

    def datagram_received(self, data: bytes, addr: Address) -> None:
        self._on_datagram(self._index, data, addr)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()


class Link:
    """`sockets` are RTP's and any for RTCP. Unless it `follows`, all goes to `remote` and the port after it."""

    def __init__(self, sockets: Sequence[socket.socket], remote: tuple[str, int] | None, *, follows: bool) -> None:
        self.address: tuple[str, int] = sockets[RTP].getsockname()[:2]
        self.strangers_packets = 0
        self.on_packet: Callable[[bytes, str, float], None] = lambda data, kind, now: None
        self._sockets = sockets
        self._loop = asyncio.get_running_loop()
        self._latch = Latch(remote, follows=follows)
        self._follows = follows
        self._source: Address | None = remote
        self._rtcp_latch = self._new_rtcp_latch(remote)
        self._is_rtcp_shared = False  # the caller sends it to the RTP port (RFC 5761)
        self._ports: list[tuple[asyncio.DatagramTransport, _Port]] = []

    @property
    def target(self) -> Address | None:
        return self._latch.target

    async def open(self) -> None:
        for index, listener in enumerate(self._sockets):
            port = _Port(self._receive, index)
            self._ports.append(await self._loop.create_datagram_endpoint(lambda port=port: port, sock=listener))  # type: ignore[misc]

    async def close(self) -> None:
        for transport, _ in self._ports:
            transport.abort()
        for _, port in self._ports:
            await port.closed.wait()

    def read_waiting(self) -> None:
        """Take all the RTP that has arrived. asyncio would hand it over one datagram at each turn of its loop."""
        with suppress(OSError):
            for _ in range(_MOST_READ_AT_ONCE):
                self._receive(RTP, *self._sockets[RTP].recvfrom(rtp.MAX_PACKET_BYTES))

    def send_rtp(self, data: bytes) -> None:
        self._send(RTP, data, self._latch.target)

    def send_rtcp(self, data: bytes) -> None:
        if self._is_rtcp_shared:
            self.send_rtp(data)
        else:
            self._send(min(RTCP, len(self._sockets) - 1), data, self._rtcp_latch.target)

    def _send(self, port: int, data: bytes, target: Address | None) -> None:
        if target:
            with suppress(OSError, OverflowError):  # What cannot leave now is lost, as it could be on the way.
                self._sockets[port].sendto(data, target)

    def _receive(self, port: int, data: bytes, source: Address) -> None:
        kind = rtp.kind_of(data)
        if kind != "rtcp" and (kind != "rtp" or port != RTP):
            return
        now = self._loop.time()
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
