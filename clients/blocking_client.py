"""The Python client for programs that block."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Unpack

from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import ClientConnection, connect

from voxmend.clients.endpoint import DEFAULT_URL, Carrier, Endpoint, File, Settings
from voxmend.clients.replies import CLOSE, Conversation, Event, Outgoing, Reply, Result


class Stream:
    """Iterating gives audio and events until the stream ends. One thread may send while another iterates."""

    def __init__(self, connection: ClientConnection) -> None:
        self._connection, self._conversation = connection, Conversation()
        next(iter(self))

    @property
    def ready(self) -> Event:
        """The settings in force, and `latency_ms`."""
        return self._conversation.ready

    def send(self, item: Outgoing) -> None:
        """A packet, samples, or a control message. If the server has ended the stream, reading says why."""
        with suppress(ConnectionClosed):
            for message in self._conversation.outgoing(item):
                self._connection.send(message)

    def poll(self) -> list[Reply]:
        """The replies that have come, without waiting."""
        replies: list[Reply] = []
        with suppress(TimeoutError):
            replies.extend(self._replies(0))
        return replies

    def __iter__(self) -> Iterator[Reply]:
        return self._replies(None)

    def finish(self, items: Iterable[Outgoing] = ()) -> Result:
        """Send these, end the stream, and return all that has not been read."""
        for item in items:
            self.send(item)
        self.send(CLOSE)
        return Result.of(list(self))

    def _replies(self, timeout_s: float | None) -> Iterator[Reply]:
        with suppress(ConnectionClosed):
            while True:
                if (reply := self._conversation.incoming(self._connection.recv(timeout_s))) is not None:
                    yield reply
        self._conversation.check_ending(self._connection.close_code)


class Client:
    """Every route of a voxmend server. A failure raises Refused, with the server's reason, or Unreachable."""

    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, *, timeout_s: float = 600) -> None:
        self._endpoint = Endpoint(url, api_key, timeout_s)

    def conceal(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractContextManager[Stream]:
        return self._stream("conceal", {"sample_rate": sample_rate, **settings})

    def decode(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractContextManager[Stream]:
        return self._stream("decode", {"sample_rate": sample_rate, **settings})

    def formants(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractContextManager[Stream]:
        return self._stream("formants", {"sample_rate": sample_rate, **settings})

    def simulate(self, sample_rate: int, **settings: Unpack[Settings]) -> AbstractContextManager[Stream]:
        return self._stream("simulate", {"sample_rate": sample_rate, **settings})

    def carrier(self, name: Carrier) -> ClientConnection:
        """A plain websocket, on which to play the carrier's part."""
        return self._connect(name, {})

    def formants_of(
        self, file: File, file_format: str = "json", *, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        return self._endpoint.upload("formants", {"format": file_format, "rate": rate, "encoding": encoding}, file=file)

    def repair(
        self, file: File, *, trace: File | None = None, rate: int | None = None, encoding: str | None = None
    ) -> bytes:
        """A WAV file for a recording, or a ZIP file for a capture."""
        return self._endpoint.upload("repair", {"rate": rate, "encoding": encoding}, file=file, trace=trace)

    def is_ready(self) -> bool:
        return self._endpoint.is_ready()

    @contextmanager
    def _stream(self, route: str, settings: dict[str, object]) -> Iterator[Stream]:
        with self._connect(route, settings) as connection:
            yield Stream(connection)

    def _connect(self, route: str, settings: dict[str, object]) -> ClientConnection:
        try:
            connection: ClientConnection = connect(**self._endpoint.websocket(route, settings))
        except (OSError, WebSocketException) as error:
            raise self._endpoint.failure(error) from None
        return connection
