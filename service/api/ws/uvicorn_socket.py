"""A faster path for websocket messages, since ASGI's layers cost more than repairing a packet.

It extends a private class of uvicorn, so server.py uses it only with the versions that it was tested on.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from fastapi import WebSocketDisconnect
from starlette.types import Message
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame
from websockets.protocol import State

from voxmend.service.api.ws.sockets import SCOPE_KEY, Content
from voxmend.service.wire.websocket import lone_binary, serialize

_RECEIVE_BUFFER_BYTES = 32 << 10
_VANISHED = 1006


class _Inbox(deque[Message]):
    """ASGI messages for one reader. Unlike asyncio's queue, it ends a wait without cancelling anything."""

    def __init__(self) -> None:
        self.waiter: asyncio.Future[None] | None = None
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None

    def wait(self, timeout_s: float | None) -> asyncio.Future[None]:
        """Wait until a message comes, the time passes, or `wake` is called."""
        self.waiter = self._loop.create_future()
        if timeout_s is not None:
            self._timer = self._loop.call_later(timeout_s, self.wake)
        return self.waiter

    def wake(self) -> None:
        waiter, self.waiter = self.waiter, None
        if waiter is not None and not waiter.done():
            waiter.set_result(None)
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    # What uvicorn asks of its queue.

    def put_nowait(self, message: Message) -> None:
        self.append(message)
        self.wake()

    def empty(self) -> bool:
        return not self

    async def get(self) -> Message:
        while not self:
            await self.wait(None)
        return self.popleft()


class UvicornSocket(WebSocketsSansIOProtocol):
    """uvicorn's own protocol, which still does the handshake, the pings, the closing and all unusual frames."""

    # A read may start inside a frame. It is known not to once uvicorn's parser and ours have agreed on the one before.
    _is_between_frames = False
    _lone_message: bytes | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.inbox = self.queue = _Inbox()  # type: ignore[assignment]
        # All that one read brings is parsed at once, while every other stream waits.
        with suppress(OSError, AttributeError):
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)

    async def run_asgi(self) -> None:
        self.scope[SCOPE_KEY] = self  # type: ignore[literal-required]
        await super().run_asgi()

    def data_received(self, data: bytes) -> None:
        """Hand a lone binary message straight to a waiting stream. uvicorn would pause reading at every message."""
        message = lone_binary(data)
        if message is not None and self._is_between_frames and self.inbox.waiter is not None:
            self.inbox.put_nowait({"type": "websocket.receive", "bytes": message})
        else:
            self._is_between_frames, self._lone_message = False, message
            super().data_received(data)

    def handle_bytes(self, event: Frame) -> None:
        self._is_between_frames = event.fin and event.data == self._lone_message
        super().handle_bytes(event)

    def wait(self, timeout_s: float | None) -> asyncio.Future[None]:
        if self.read_paused:
            self.read_paused = False
            self.transport.resume_reading()
        return self.inbox.wait(timeout_s)

    def wake(self) -> None:
        self.inbox.wake()

    async def send_all(self, messages: Iterable[Content]) -> None:
        """Send in one write, since a system call for each would cost more than all the rest."""
        if not self.writable.is_set():
            await self.writable.wait()
        if self.conn.state is not State.OPEN or self.transport.is_closing():
            raise WebSocketDisconnect(_VANISHED)
        self.transport.write(b"".join(map(serialize, messages)))

    def abort(self) -> None:
        self.transport.abort()
