"""What ASGI cannot ask of a connection: a deadline for its request, a receive buffer's size, and an abrupt end.

uvicorn's protocols are extended only through the methods of `asyncio.Protocol`. They put each connection's `_Watch`
into ASGI's `state`, through which `watched` says when a request begins and ends.
"""

import asyncio
import socket
from contextlib import suppress
from functools import cache
from typing import Any, cast

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from voxmend.service.api.config import ServerConfig

REQUEST_S = 5
# No request's head is this long, so these bytes are the rest of an upload that has been refused.
_REFUSED_BODY_BYTES = 64 << 10
# All that one read of a websocket brings is parsed at once, while every other stream waits.
_RECEIVE_BUFFER_BYTES = 32 << 10
# The worker ends an idle stream, with a reason, before its connection is dropped.
_DROP_MARGIN_S = 1
_STATE_KEY = "voxmend.watch"


@cache
def _unread_s() -> float:
    return ServerConfig.load().idle_s + _DROP_MARGIN_S


class _Watch:
    """The timers of one connection, which it keeps when it becomes a websocket."""

    def __init__(self) -> None:
        self.transport: asyncio.Transport
        self.received_bytes = 0  # since the wait for a request began
        self._requests = 0  # A pipelined request may begin before the last has ended.
        self._is_lost = False
        self._request_timer: asyncio.TimerHandle | None = None
        self._reading_timer: asyncio.TimerHandle | None = None

    def wait_for_request(self) -> None:
        self.received_bytes = 0
        self._request_timer = asyncio.get_running_loop().call_later(REQUEST_S, self._on_no_request)

    def begin_request(self) -> None:
        self._requests += 1
        _cancel(self._request_timer)

    def end_request(self, *, is_last: bool) -> None:
        self._requests -= 1
        if is_last:
            self._limit_last_writes()
        elif not self._requests and not self._is_lost:
            self.wait_for_request()

    def wait_for_reader(self) -> None:
        self._reading_timer = asyncio.get_running_loop().call_later(_unread_s(), self.transport.abort)

    def note_reader(self) -> None:
        _cancel(self._reading_timer)

    def note_loss(self) -> None:
        self._is_lost = True
        _cancel(self._request_timer)
        _cancel(self._reading_timer)

    def _on_no_request(self) -> None:
        if self.received_bytes > _REFUSED_BODY_BYTES:  # Many clients read the refusal only when they have sent all.
            self.wait_for_request()
        else:
            self._limit_last_writes()
            self.transport.close()

    def _limit_last_writes(self) -> None:
        """Make even one unsent byte pause the writing, since closing waits for as long as the client does not read."""
        if not self._is_lost and self.transport.get_write_buffer_size():
            self.transport.set_write_buffer_limits(0)


def _cancel(timer: asyncio.TimerHandle | None) -> None:
    if timer:
        timer.cancel()


class _DropsNonReaders(asyncio.Protocol):
    _watch: _Watch

    def pause_writing(self) -> None:
        self._watch.wait_for_reader()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._watch.note_reader()
        super().resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.note_loss()
        super().connection_lost(exc)


class HttpProtocol(_DropsNonReaders, H11Protocol):
    def __init__(self, *, app_state: dict[str, Any], **others: Any) -> None:
        self._watch = _Watch()
        super().__init__(app_state=app_state | {_STATE_KEY: self._watch}, **others)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._watch.transport = cast(asyncio.Transport, transport)
        self._watch.wait_for_request()
        super().connection_made(self._watch.transport)

    def data_received(self, data: bytes) -> None:
        self._watch.received_bytes += len(data)
        super().data_received(data)


class WebSocketProtocol(_DropsNonReaders, WebSocketsSansIOProtocol):
    def __init__(self, *, app_state: dict[str, Any], **others: Any) -> None:
        self._watch = app_state[_STATE_KEY]
        super().__init__(app_state=app_state, **others)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        with suppress(OSError):  # Some systems refuse this once the client has gone.
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        super().connection_made(transport)


def watched(app: ASGIApp) -> ASGIApp:
    """Wrap an application that is served with these protocols. Its messages do not pass through the wrapper."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await app(scope, receive, send)
            return
        watch: _Watch = scope["state"][_STATE_KEY]
        watch.begin_request()
        try:
            await app(scope, receive, send)
        finally:
            watch.end_request(is_last=scope["type"] == "websocket")

    return serve
