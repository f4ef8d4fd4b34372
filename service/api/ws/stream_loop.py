"""The loop behind every streaming route. It stops reading from a client that does not read, so no queue grows."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol, runtime_checkable

from fastapi import WebSocketDisconnect

from voxmend.kernels.loading import noting_needs
from voxmend.service.api.refusal import BAD_SETTINGS, UNUSABLE_DATA, Refusal
from voxmend.service.api.ws.connection import Connection, Content, Metered, Replies, Report
from voxmend.service.api.ws.control import Command, Instruction, ReplyControl, parse_control
from voxmend.service.api.ws.settings import Query
from voxmend.service.wire.errors import StreamError


class Stream(Metered, Protocol):
    """A route's processor, as the loop sees it. It does no I/O. Times are monotonic seconds."""

    @property
    def next_due(self) -> float | None:
        """When to call `advance` if no message has come."""

    def ready(self) -> Report: ...
    def push(self, data: bytes, now: float) -> Replies: ...
    def instruct(self, instruction: Instruction, now: float) -> Replies: ...
    def advance(self, now: float) -> Replies: ...
    def flush(self) -> Replies: ...


@runtime_checkable
class SpeakingStream(Stream, Protocol):
    """A stream that plays replies in real time. It takes `end` and `interrupt`, and `close` lets it finish."""

    @property
    def is_speaking(self) -> bool:
        """Whether some of a reply has yet to be sent."""


async def serve_stream(open_stream: Callable[[Query], Stream], stage: str, connection: Connection) -> None:
    """Serve one client. `stage` is the stage of the warm-up that its route needs."""
    try:
        with noting_needs():  # The worker loads the kernels, off the event loop.
            stream = open_stream(connection.websocket.query_params.multi_items())
    except ValueError as error:
        raise Refusal(str(error), BAD_SETTINGS) from None
    await connection.wait_until_warm(stage)
    await connection.send([{"type": "ready", **stream.ready()}])
    step = partial(_handle, stream)
    speaker = stream if isinstance(stream, SpeakingStream) else None
    try:
        while (replies := await connection.work(stream, step, await connection.receive(stream.next_due))) is not None:
            if replies:
                await connection.send(replies)
                if speaker:
                    connection.note_listening()
        if speaker:
            await _finish_speaking(speaker, connection)
        await connection.send([*stream.flush(), {"type": "summary", **stream.summary()}])
    except WebSocketDisconnect:
        raise
    except Exception as error:
        with suppress(Exception):  # The stream may be too broken to flush.
            await connection.send(stream.flush())  # An error loses no audio that was already accepted.
        if isinstance(error, StreamError):
            raise Refusal(str(error), UNUSABLE_DATA) from None
        raise
    finally:
        connection.count(stream.summary())


async def _finish_speaking(stream: SpeakingStream, connection: Connection) -> None:
    """Play the rest at its own pace. The client may still interrupt it, but any more audio is ignored."""
    await connection.send(stream.instruct(ReplyControl(type="end"), time.monotonic()))
    while stream.is_speaking:
        content = await connection.receive(stream.next_due)
        replies = await connection.work(stream, partial(_handle, stream), content if isinstance(content, str) else None)
        await connection.send(replies or [])
        connection.note_listening()


def _handle(stream: Stream, content: Content | None, now: float) -> Replies | None:
    """Return what to send back, or None if the client asks to close."""
    if isinstance(content, bytes):
        return stream.push(content, now)
    if content is None:
        return stream.advance(now)
    control = parse_control(content)
    if not isinstance(control, Command):
        return stream.instruct(control, now)
    if control.type == "flush":
        return [*stream.flush(), {"type": "stats", **stream.summary()}]
    return None if control.type == "close" else stream.advance(now)
