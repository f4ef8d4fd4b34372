"""The Python client for asyncio."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Unpack

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from voxmend.clients.sdk.endpoint import DEFAULT_URL, Carrier, Endpoint, File, Settings
from voxmend.clients.sdk.replies import CLOSE, ClientError, Conversation, Event, Outgoing, Reply, Result


class AsyncStream:
    """One websocket stream.

    Iterating gives audio and events until the stream ends. One task may send while another iterates.
    """

    def __init__(self, connection: ClientConnection) -> None:
        self._connection, self._conversation = connection, Conversation()

    @property
    def ready(self) -> Event:
        """The settings in force, and `latency_ms`."""
        return self._conversation.ready

    async def send(self, item: Outgoing) -> None:
        """A packet, samples, or a control message. If the server has ended the stream, reading says why."""
        with suppress(ConnectionClosed):
            for message in self._conversation.outgoing(item):
                await self._connection.send(message)

    async def receive(self) -> Reply | None:
        """The next reply, or None once the stream has ended."""
        with suppress(ConnectionClosed):
            while True:
                if (reply := self._conversation.incoming(await self._connection.recv())) is not None:
                    return reply
        self._conversation.check_ending(self._connection.close_code)
        return None

    async def poll(self) -> list[Reply]:
        """The replies that have come, without waiting."""
        replies = []
        try:
            async with asyncio.timeout(0):
                while (reply := await self.receive()) is not None:
                    replies.append(reply)
        except TimeoutError:
            pass
        except ClientError:
            if not replies:  # Otherwise the next read raises it.
                raise
        return replies

    def __aiter__(self) -> "AsyncStream":
        return self

    async def __anext__(self) -> Reply:
        if (reply := await self.receive()) is None:
            raise StopAsyncIteration
        return reply

    async def finish(self, items: Iterable[Outgoing] = ()) -> Result:
        """Send these, end the stream, and return all that has not been read."""
        for item in items:
            await self.send(item)
        await self.send(CLOSE)
        return Result.of([reply async for reply in self])


class AsyncClient:
    """Every route of a voxmend server. A failure raises Refused, with the server's reason, or Unreachable."""

    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, *, timeout_s: float = 600) -> None:
        self._endpoint = Endpoint(url, api_key, timeout_s)

    def conceal(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("conceal", {"sample_rate": sample_rate, **settings})

    def decode(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("decode", {"sample_rate": sample_rate, **settings})

    def formants(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("formants", {"sample_rate": sample_rate, **settings})

    def simulate(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("simulate", {"sample_rate": sample_rate, **settings})

    def carrier(self, name: Carrier) -> AbstractAsyncContextManager[ClientConnection]:
        """A plain websocket, on which to play the carrier's part."""
        return self._connect(name, {})

    async def formants_of(
        self, file: File, file_format: str = "json", *, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        return await asyncio.to_thread(self._endpoint.formants_of, file, file_format, rate, encoding)

    async def repair(
        self, file: File, *, trace: File | None = None, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        """A WAV file for a recording, or a ZIP file for a capture."""
        return await asyncio.to_thread(self._endpoint.repair, file, trace, rate, encoding)

    async def is_ready(self) -> bool:
        return await asyncio.to_thread(self._endpoint.is_ready)

    @asynccontextmanager
    async def _stream(self, route: str, settings: dict[str, object]) -> AsyncIterator[AsyncStream]:
        async with self._connect(route, settings) as connection:
            stream = AsyncStream(connection)
            await stream.receive()
            yield stream

    @asynccontextmanager
    async def _connect(self, route: str, settings: dict[str, object]) -> AsyncIterator[ClientConnection]:
        try:
            connection = await connect(**self._endpoint.websocket(route, settings))
        except (OSError, WebSocketException) as error:
            raise self._endpoint.failure(error) from None
        async with connection:
            yield connection
