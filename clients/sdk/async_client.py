"""The Python client for asyncio."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Generic, TypeVar

import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from voxmend.clients.sdk.endpoint import DEFAULT_URL, Endpoint, File
from voxmend.clients.sdk.replies import Answer, ClientError, Event, Outgoing, Refused, Reply, Result, Unreachable
from voxmend.service.stream import checks
from voxmend.service.wire import pcm

Opening = TypeVar("Opening")

_PIECE_BYTES = 1 << 16


class AsyncStream:
    """One websocket stream.

    Iterating gives audio and events until the stream ends. One task may send while another iterates.
    """

    def __init__(self, connection: ClientConnection) -> None:
        self.ready: Event = {}  # the settings in force, and `latency_ms`
        self._connection = connection
        self._error: str | None = None
        self._is_complete = False

    async def send(self, item: Outgoing) -> None:
        """A packet, samples, or a control message. If the server has ended the stream, reading says why."""
        with suppress(ConnectionClosed):
            for message in self._messages_for(item):
                await self._connection.send(message)

    async def receive(self) -> Reply | None:
        """The next reply, or None once the stream has ended."""
        with suppress(ConnectionClosed):
            while True:
                if (reply := self._reply_in(await self._connection.recv())) is not None:
                    return reply
        close_code = self._connection.close_code
        if self._error is not None:
            raise Refused(self._error, close_code)
        if not self._is_complete:
            raise Unreachable(f"the server went away before the stream ended (close code {close_code})")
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
        """Send these, end the stream, and return all that has not been read. Warnings in that are issued too."""
        for item in items:
            await self.send(item)
        return (await end_stream(self)).deliver()

    def _messages_for(self, item: Outgoing) -> list[bytes | str]:
        """The websocket messages for one item. Bytes go as they are. Floats in ±1 are put in the stream's encoding."""
        if isinstance(item, dict):
            return [json.dumps(item)]
        if not isinstance(item, np.ndarray):
            return [bytes(item)]
        if self.ready.get("framing", "raw" if "channels" in self.ready else "rtp") == "rtp":
            raise ValueError("this stream takes RTP packets; make them with a Packetizer or an Encoder")
        samples, encoding = checks.samples(item), self.ready["encoding"]
        data = samples.astype("<f4").tobytes() if encoding == "float32" else pcm.encode(samples, encoding)
        return [data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES)]

    def _reply_in(self, message: bytes | str) -> Reply | None:
        """The audio or the event in a message. An error is kept until the close code has come."""
        if isinstance(message, bytes):
            samples = pcm.decode(message, self.ready.get("output_encoding", "linear16"))
            return samples.reshape(-1, len(self.ready["channels"])) if "channels" in self.ready else samples
        event: Event = json.loads(message)
        if event["type"] == "error":
            self._error = event["message"]
            return None
        if event["type"] in ("ready", "configured"):
            self.ready = event
        self._is_complete |= event["type"] == "summary"
        return event


class StreamRoutes(Generic[Opening]):
    """The streaming routes of both clients. docs/reference/protocol.md lists their settings."""

    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, *, timeout_s: float = 600) -> None:
        self._endpoint = Endpoint(url, api_key, timeout_s)

    def _stream(self, route: str, settings: dict[str, object]) -> Opening:
        raise NotImplementedError

    def conceal(self, sample_rate: int, **settings: object) -> Opening:
        return self._stream("conceal", {"sample_rate": sample_rate, **settings})

    def decode(self, sample_rate: int, **settings: object) -> Opening:
        return self._stream("decode", {"sample_rate": sample_rate, **settings})

    def formants(self, sample_rate: int, **settings: object) -> Opening:
        return self._stream("formants", {"sample_rate": sample_rate, **settings})

    def simulate(self, sample_rate: int, **settings: object) -> Opening:
        return self._stream("simulate", {"sample_rate": sample_rate, **settings})

    def pace(self, sample_rate: int, **settings: object) -> Opening:
        return self._stream("pace", {"sample_rate": sample_rate, **settings})

    def call(self, sample_rate: int, **settings: object) -> Opening:
        return self._stream("call", {"sample_rate": sample_rate, **settings})


class AsyncClient(StreamRoutes[AbstractAsyncContextManager[AsyncStream]]):
    """Every route of a voxmend server. A failure raises Refused, with the server's reason, or Unreachable."""

    def carrier(self, name: str) -> AbstractAsyncContextManager[ClientConnection]:
        """A plain websocket, on which to play the carrier's part."""
        return self._endpoint.websocket(name, {})

    async def formants_of(self, file: File, file_format: str = "json", **settings: object) -> bytes:
        return (await asyncio.to_thread(self._endpoint.formants_of, file, file_format, settings)).deliver()

    async def repair(
        self, file: File, *, trace: File | None = None, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        """A WAV file for a recording, or a ZIP file for a capture."""
        return (await asyncio.to_thread(self._endpoint.repair, file, trace, rate, encoding)).deliver()

    async def is_ready(self) -> bool:
        return await asyncio.to_thread(self._endpoint.is_ready)

    def _stream(self, route: str, settings: dict[str, object]) -> AbstractAsyncContextManager[AsyncStream]:
        return open_stream(self._endpoint, route, settings)


@asynccontextmanager
async def open_stream(endpoint: Endpoint, route: str, settings: dict[str, object]) -> AsyncIterator[AsyncStream]:
    async with endpoint.websocket(route, settings) as connection:
        stream = AsyncStream(connection)
        await stream.receive()
        yield stream


async def end_stream(stream: AsyncStream) -> Answer[Result]:
    await stream.send({"type": "close"})
    result = Result.of([reply async for reply in stream])
    return Answer(result, [event["message"] for event in result.events if event["type"] == "warning"])
