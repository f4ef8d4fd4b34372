"""One client's websocket, with the limits that keep it from harming the others."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol, TypeVar

import orjson
from fastapi import WebSocket, WebSocketDisconnect
from starlette.types import Receive, Send

from voxmend.service.api import metrics
from voxmend.service.api.refusal import BAD_SETTINGS, TOO_BIG, TRY_LATER, Refusal
from voxmend.service.api.worker import Session, Worker
from voxmend.service.media.scheduler import MOST_READS_BEFORE_TIMERS, Timer, on_event_loop
from voxmend.service.stream.playout.methods import overload_fallback

MAX_MESSAGE_BYTES = 1 << 20
# A stream may make this much audio, and more for each second that passes and each byte that it sends.
FREE_AUDIO_S, AUDIO_S_FOR_BYTE = 120, 0.05

# Well under what websocket clients accept by default.
_MAX_SENT_BYTES = 60_000
_MAX_EARLY_BYTES, _MAX_EARLY_MESSAGES = 4 << 20, 10_000
_WARM_POLL_S = 0.05
# A stream that must end still reads until its client pauses for this long, or until this long before it is cut off.
_LAST_MESSAGE_S, _LAST_REPLIES_S = 0.005, 0.5
_LARGE_MESSAGE_BYTES = 8192
# A stream that has worked this long without waiting lets the others have a turn.
_TURN_S = 0.001
_METRICS_EVERY_S = 2.0
_ABNORMAL_CLOSURE = 1006

Content = bytes | str
Report = dict[str, object]
Replies = list[bytes | Report]
Result = TypeVar("Result")


class Metered(Protocol):
    @property
    def audio_s(self) -> float:
        """The seconds of audio that it has made."""

    def summary(self) -> Report: ...


class Connection:
    """Messages go straight through ASGI's `receive` and `send`. `websocket` is for the request's path and headers."""

    def __init__(self, websocket: WebSocket, receive: Receive, send: Send, session: Session, worker: Worker) -> None:
        self.websocket = websocket
        self.figures: Mapping[str, object] = {}  # the stream's latest summary
        self._receive, self._send = receive, send
        self._session, self._worker = session, worker
        self._early: deque[Content] = deque()  # the messages that came during the warm-up
        self._timer = Timer(on_event_loop(), self._on_due)
        self._reads_left: int | None = None  # once the timer has fired, how many messages may still go before it
        self._counted: dict[str, float] = {}
        self._bytes = self._messages = 0
        self._busy_s = self._counts_at = self._turn_ends = self._rested_at = 0.0
        self._fallback = overload_fallback.OverloadFallback()
        overload_fallback.CURRENT.set(self._fallback)

    async def wait_until_warm(self, stage: str) -> None:
        """Wait for a stage's kernels. Messages are kept meanwhile; left unread, they would delay the client's pings."""
        early = deque[Content]()
        while not self._worker.warm[stage].is_set():
            self._session.last_heard = now = time.monotonic()  # A client that waits for us is not idle.
            if self._session.ending:
                raise self._session.ending
            if (content := await self.receive(now + _WARM_POLL_S)) is not None:
                early.append(content)
            if self._bytes > _MAX_EARLY_BYTES or len(early) > _MAX_EARLY_MESSAGES:
                raise Refusal("the server is still warming up; wait for its ready message before you send", TRY_LATER)
        self._early = early

    async def receive(self, due: float | None) -> Content | None:
        """Return the next message, or None if `due` comes first. Messages that have arrived go before the timer."""
        if self._early:
            return self._early.popleft()
        session = self._session
        if ending := session.ending:
            due = time.monotonic() + _LAST_MESSAGE_S
            if due > session.cut_off_at - _LAST_REPLIES_S:
                raise ending
        elif self._reads_left is not None:
            self._reads_left = self._reads_left - 1 or None
            if self._reads_left is None:
                return None
        self._timer.set(due)
        session.is_waiting = True
        try:
            message = await self._receive()
        except asyncio.CancelledError:
            if session.is_waiting or session.task.uncancel():  # Something other than `wake` has cancelled the task.
                raise
            if ending:
                raise ending from None
            self._reads_left = None
            return None
        finally:
            session.is_waiting = False
        content: Content | None = message.get("bytes")
        if content is None and (content := message.get("text")) is None:
            raise WebSocketDisconnect(message["code"])
        if len(content) > MAX_MESSAGE_BYTES:
            raise Refusal(f"a message may hold at most {MAX_MESSAGE_BYTES} bytes; send smaller pieces", TOO_BIG)
        self._bytes += len(content)
        self._messages += 1
        return content

    def _on_due(self, _: float) -> None:
        self._reads_left = self._reads_left or MOST_READS_BEFORE_TIMERS
        self._session.wake()

    async def work(
        self, stream: Metered, step: Callable[[Content | None, float], Result], content: Content | None
    ) -> Result:
        """Run one step. While other streams are open, a client faster than real time gets at most half the worker."""
        now = time.monotonic()
        usage = self._session.usage
        if now - self._rested_at > _TURN_S:
            self._turn_ends = now + _TURN_S
        elif now > self._turn_ends:
            await asyncio.sleep(self._rested_at - self._turn_ends + _TURN_S if len(self._worker.sessions) > 1 else 0)
            now = time.monotonic()
            self._turn_ends = now + _TURN_S
        if usage.audio_s > FREE_AUDIO_S + now - usage.started + AUDIO_S_FOR_BYTE * self._bytes:
            raise Refusal("this stream asks for far more audio than it sends; check its timestamps", BAD_SETTINGS)
        self._fallback.is_on = self._worker.admission.is_behind and not usage.is_ahead(now)
        if content is None or len(content) < _LARGE_MESSAGE_BYTES:
            result = step(content, now)
        else:
            result = await asyncio.get_running_loop().run_in_executor(self._worker.helper, step, content, now)
        self._rested_at = time.monotonic()
        busy_s = self._rested_at - now
        self._busy_s += busy_s
        usage.busy_s += busy_s
        usage.audio_s = stream.audio_s
        if content is not None:
            self._session.last_heard = now
        if now > self._counts_at:
            self._counts_at = now + _METRICS_EVERY_S
            self.count(stream.summary())
        return result

    def note_listening(self) -> None:
        """A client that listens to a long reply is not idle, though it sends nothing."""
        self._session.last_heard = time.monotonic()

    def count(self, figures: Report) -> None:
        """Add to the metrics what the stream has done since the last call."""
        self.figures = figures
        own = {"processing_seconds": self._busy_s, "messages": self._messages, "classic_fills": self._fallback.fills}
        metrics.STREAM_COUNTERS.add(figures | own, self._counted, self._session.usage.route)

    async def send(self, replies: Iterable[Content | Report], most_bytes: int = _MAX_SENT_BYTES) -> None:
        """Send reports as JSON, and audio in pieces of at most `most_bytes`. Wait for a client that is slow to read."""
        try:
            for reply in replies:
                if not isinstance(reply, bytes):
                    text = reply if isinstance(reply, str) else orjson.dumps(reply, default=float).decode()
                    await self._send({"type": "websocket.send", "text": text})
                elif len(reply) <= most_bytes:
                    await self._send({"type": "websocket.send", "bytes": reply})
                else:
                    for start in range(0, len(reply), most_bytes):
                        await self._send({"type": "websocket.send", "bytes": reply[start : start + most_bytes]})
        except (OSError, RuntimeError):  # uvicorn raises the second once it has begun to close, as after a lost ping.
            raise WebSocketDisconnect(_ABNORMAL_CLOSURE) from None
