"""The one loop behind every streaming route. A client that does not read is not read from, so no queue grows."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol

from fastapi import WebSocket, WebSocketDisconnect
from starlette.types import Message

from voxmend.service.api.control import Lost, parse_control
from voxmend.service.api.refusal import BAD_SETTINGS, INTERNAL_ERROR, TOO_BIG, TRY_LATER, UNUSABLE_DATA, Refusal
from voxmend.service.api.settings import Query
from voxmend.service.wire.errors import StreamError

MAX_MESSAGE_BYTES = 1 << 20
# Well under what websocket clients accept by default.
_MAX_SENT_BYTES = 1 << 16
_MAX_EARLY_BYTES, _MAX_EARLY_MESSAGES = 4 << 20, 10_000
_WARM_POLL_S = 0.05

_logger = logging.getLogger("uvicorn.error")

Report = dict[str, object]
Replies = list[bytes | Report]


class Stream(Protocol):
    """A route's processor, as the loop sees it. It does no I/O. Times are monotonic seconds."""

    @property
    def next_due(self) -> float | None:
        """When to call `advance` if no message has come."""

    def ready(self) -> Report: ...
    def push(self, data: bytes, now: float) -> Replies: ...
    def lost(self, ms: float, now: float) -> Replies: ...
    def advance(self, now: float) -> Replies: ...
    def flush(self) -> Replies: ...
    def summary(self) -> Report: ...


async def serve_connection(websocket: WebSocket, open_stream: Callable[[Query], Stream], warm: asyncio.Event) -> None:
    with suppress(WebSocketDisconnect):
        await websocket.accept()
        try:
            stream = _open(open_stream, websocket.query_params.multi_items())
            early = await _wait_until_warm(websocket, warm)
            await websocket.send_json({"type": "ready", **stream.ready()})
            await _run(websocket, stream, early)
        except Refusal as refusal:
            await _refuse(websocket, refusal)
        except WebSocketDisconnect:
            raise
        except Exception:
            _logger.exception("A stream failed.")
            await _refuse(websocket, Refusal("the server failed on this stream; connect again", INTERNAL_ERROR))


def _open(open_stream: Callable[[Query], Stream], query: Query) -> Stream:
    try:
        return open_stream(query)
    except ValueError as error:
        raise Refusal(str(error), BAD_SETTINGS) from None


async def _wait_until_warm(websocket: WebSocket, warm: asyncio.Event) -> deque[Message]:
    """Returns what the client sent meanwhile. Left unread, it would hold up the pings that keep the connection open."""
    early: deque[Message] = deque()
    size = 0
    while not warm.is_set():
        if message := await _receive(websocket, time.monotonic() + _WARM_POLL_S):
            early.append(message)
            size += len(_content(message))
        if size > _MAX_EARLY_BYTES or len(early) > _MAX_EARLY_MESSAGES:
            raise Refusal("the server is still warming up; wait for its ready message before you send", TRY_LATER)
    return early


async def _run(websocket: WebSocket, stream: Stream, early: deque[Message]) -> None:
    try:
        while True:
            replies = _handle(stream, early.popleft() if early else await _receive(websocket, stream.next_due))
            if replies is None:
                break
            await _send(websocket, replies)
        await _send(websocket, [*stream.flush(), {"type": "summary", **stream.summary()}])
    except (Refusal, StreamError) as error:
        with suppress(StreamError):
            await _send(websocket, stream.flush())  # A mistake loses nothing that was already accepted.
        raise error if isinstance(error, Refusal) else Refusal(str(error), UNUSABLE_DATA) from None
    await websocket.close()


async def _receive(websocket: WebSocket, due: float | None) -> Message | None:
    """The next message, or None if `due` comes first."""
    if due is None:
        return await websocket.receive()
    try:
        async with asyncio.timeout(due - time.monotonic()):
            return await websocket.receive()
    except TimeoutError:
        return None


def _content(message: Message) -> bytes | str:
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect(message["code"])
    content: bytes | str = message["text"] if message.get("bytes") is None else message["bytes"]
    return content


def _handle(stream: Stream, message: Message | None) -> Replies | None:
    """What to send back, or None if the client asks to close."""
    now = time.monotonic()
    if message is None:
        return stream.advance(now)
    content = _content(message)
    if len(content) > MAX_MESSAGE_BYTES:
        raise Refusal(f"a message may hold at most {MAX_MESSAGE_BYTES} bytes; send smaller pieces", TOO_BIG)
    if isinstance(content, bytes):
        return stream.push(content, now)
    control = parse_control(content)
    if isinstance(control, Lost):
        return stream.lost(control.ms, now)
    if control.type == "flush":
        return [*stream.flush(), {"type": "stats", **stream.summary()}]
    return None if control.type == "close" else stream.advance(now)


async def _send(websocket: WebSocket, replies: Iterable[bytes | Report]) -> None:
    for reply in replies:
        if isinstance(reply, bytes):
            for start in range(0, len(reply), _MAX_SENT_BYTES):
                await websocket.send_bytes(reply[start : start + _MAX_SENT_BYTES])
        else:
            await websocket.send_json(reply)


async def _refuse(websocket: WebSocket, refusal: Refusal) -> None:
    await websocket.send_json({"type": "error", "message": str(refusal)})
    await websocket.close(refusal.close_code)
