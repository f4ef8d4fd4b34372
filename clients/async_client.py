"""The Python client for asyncio. It has the members of the blocking one."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Unpack

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from voxmend.clients.blocking_client import Client
from voxmend.clients.endpoint import DEFAULT_URL, Carrier, Endpoint, File, Settings
from voxmend.clients.replies import CLOSE, Conversation, Event, Outgoing, Reply, Result


class AsyncStream:
    """Iterating gives audio and events until the stream ends. One task may send while another iterates."""

    def __init__(self, connection: ClientConnection) -> None:
        self._connection, self._conversation = connection, Conversation()

    @property
    def ready(self) -> Event:
        return self._conversation.ready

    async def send(self, item: Outgoing) -> None:
        with suppress(ConnectionClosed):
            for message in self._conversation.outgoing(item):
                await self._connection.send(message)

    def __aiter__(self) -> "AsyncStream":
        return self

    async def __anext__(self) -> Reply:
        with suppress(ConnectionClosed):
            while True:
                if (reply := self._conversation.incoming(await self._connection.recv())) is not None:
                    return reply
        self._conversation.check_ending(self._connection.close_code)
        raise StopAsyncIteration

    async def finish(self, items: Iterable[Outgoing] = ()) -> Result:
        for item in items:
            await self.send(item)
        await self.send(CLOSE)
        return Result.of([reply async for reply in self])


class AsyncClient:
    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, *, timeout_s: float = 600) -> None:
        self._endpoint, self._blocking = Endpoint(url, api_key, timeout_s), Client(url, api_key, timeout_s=timeout_s)

    def conceal(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("conceal", {"sample_rate": sample_rate, **settings})

    def decode(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("decode", {"sample_rate": sample_rate, **settings})

    def formants(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("formants", {"sample_rate": sample_rate, **settings})

    def simulate(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractAsyncContextManager[AsyncStream]:
        return self._stream("simulate", {"sample_rate": sample_rate, **settings})

    async def carrier(self, name: Carrier) -> ClientConnection:
        return await self._connect(name, {})

    async def formants_of(
        self, file: File, file_format: str = "json", *, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        return await asyncio.to_thread(self._blocking.formants_of, file, file_format, rate=rate, encoding=encoding)

    async def repair(
        self, file: File, *, trace: File | None = None, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        return await asyncio.to_thread(self._blocking.repair, file, trace=trace, rate=rate, encoding=encoding)

    async def is_ready(self) -> bool:
        return await asyncio.to_thread(self._blocking.is_ready)

    @asynccontextmanager
    async def _stream(self, route: str, settings: dict[str, object]) -> AsyncIterator[AsyncStream]:
        async with await self._connect(route, settings) as connection:
            stream = AsyncStream(connection)
            await anext(stream)
            yield stream

    async def _connect(self, route: str, settings: dict[str, object]) -> ClientConnection:
        try:
            return await connect(**self._endpoint.websocket(route, settings))
        except (OSError, WebSocketException) as error:
            raise self._endpoint.failure(error) from None
