"""A websocket's messages, in and out, through plain ASGI or through the faster path of `voxmend serve`."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Iterable
from typing import Protocol

from fastapi import WebSocket
from starlette.types import Message

# Where the faster path puts itself in the ASGI scope.
SCOPE_KEY = "voxmend.socket"

Content = bytes | str


class Socket(Protocol):
    @property
    def inbox(self) -> deque[Message]:
        """The messages that have been read. Nothing more is read until it is empty, and `wait` is called."""

    def wait(self, timeout_s: float | None) -> Awaitable[None]:
        """Wait until a message is in the inbox, the time passes, or `wake` is called."""

    def wake(self) -> None: ...

    async def send_all(self, messages: Iterable[Content]) -> None:
        """Send, and wait for a client that is slow to read."""

    def abort(self) -> None:
        """Drop the connection. Closing it would wait for ever on a client that does not read."""


def socket_of(websocket: WebSocket) -> Socket:
    return websocket.scope.get(SCOPE_KEY) or _AsgiSocket(websocket)


class _AsgiSocket:
    """Works under any ASGI server. The stream's own task does the reading, so a message costs no switch of tasks."""

    def __init__(self, websocket: WebSocket) -> None:
        self.inbox: deque[Message] = deque()
        self._websocket = websocket
        self._timeout: asyncio.Timeout | None = None

    async def wait(self, timeout_s: float | None) -> None:
        try:
            async with asyncio.timeout(timeout_s) as self._timeout:
                self.inbox.append(await self._websocket.receive())
        except TimeoutError:
            pass
        finally:
            self._timeout = None

    def wake(self) -> None:
        if self._timeout and not self._timeout.expired():
            self._timeout.reschedule(0)

    async def send_all(self, messages: Iterable[Content]) -> None:
        for message in messages:
            await self._websocket.send(
                {"type": "websocket.send", "text" if isinstance(message, str) else "bytes": message}
            )

    def abort(self) -> None:
        """Do nothing, since ASGI cannot."""
