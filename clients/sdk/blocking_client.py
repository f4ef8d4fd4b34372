"""The Python client for programs that block: the asyncio one, on a thread of its own.

websockets has a threaded client, but that reads and writes one TLS socket from two threads, and now and then stalls.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, AbstractContextManager, contextmanager
from typing import TypeVar

from anyio.from_thread import BlockingPortal, start_blocking_portal
from websockets.asyncio.client import ClientConnection

from voxmend.clients.sdk.async_client import AsyncStream, StreamRoutes, end_stream, open_stream
from voxmend.clients.sdk.endpoint import File
from voxmend.clients.sdk.replies import Event, Outgoing, Reply, Result

Awaited = TypeVar("Awaited")
Blocking = TypeVar("Blocking")


class Stream:
    """One websocket stream.

    Iterating gives audio and events until the stream ends. One thread may send while another iterates.
    """

    def __init__(self, stream: AsyncStream, portal: BlockingPortal) -> None:
        self._stream, self._call = stream, portal.call

    @property
    def ready(self) -> Event:
        return self._stream.ready

    def send(self, item: Outgoing) -> None:
        self._call(self._stream.send, item)

    def poll(self) -> list[Reply]:
        return self._call(self._stream.poll)

    def __iter__(self) -> Iterator[Reply]:
        while (reply := self._call(self._stream.receive)) is not None:
            yield reply

    def finish(self, items: Iterable[Outgoing] = ()) -> Result:
        for item in items:  # Here, since making them may block.
            self.send(item)
        return self._call(end_stream, self._stream).deliver()


class Websocket:
    """A plain blocking websocket. Once it has closed, `send` and `recv` raise websockets' ConnectionClosed."""

    def __init__(self, connection: ClientConnection, portal: BlockingPortal) -> None:
        self._connection, self._call = connection, portal.call

    @property
    def close_code(self) -> int | None:
        return self._connection.close_code

    def send(self, message: bytes | str) -> None:
        self._call(self._connection.send, message)

    def recv(self, timeout: float | None = None) -> bytes | str:
        return self._call(lambda: asyncio.wait_for(self._connection.recv(), timeout))


class Client(StreamRoutes[AbstractContextManager[Stream]]):
    """The members of AsyncClient, blocking. A failure raises Refused, with the server's reason, or Unreachable."""

    def carrier(self, name: str) -> AbstractContextManager[Websocket]:
        return _on_a_thread(self._endpoint.websocket(name, {}), Websocket)

    def formants_of(self, file: File, file_format: str = "json", **settings: object) -> bytes:
        return self._endpoint.formants_of(file, file_format, settings).deliver()

    def repair(
        self, file: File, *, trace: File | None = None, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        return self._endpoint.repair(file, trace, rate, encoding).deliver()

    def is_ready(self) -> bool:
        return self._endpoint.is_ready()

    def _stream(self, route: str, settings: dict[str, object]) -> AbstractContextManager[Stream]:
        return _on_a_thread(open_stream(self._endpoint, route, settings), Stream)


@contextmanager
def _on_a_thread(
    opening: AbstractAsyncContextManager[Awaited], wrap: Callable[[Awaited, BlockingPortal], Blocking]
) -> Iterator[Blocking]:
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(opening) as opened:
        yield wrap(opened, portal)
