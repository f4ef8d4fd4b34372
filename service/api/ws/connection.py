"""One client's websocket, with the limits that keep it from harming the others."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Protocol, TypeVar

import orjson
from fastapi import WebSocket, WebSocketDisconnect
from starlette.types import Message

from voxmend.service.api import metrics
from voxmend.service.api.refusal import BAD_SETTINGS, TOO_BIG, TRY_LATER, Refusal
from voxmend.service.api.worker import Session, Worker
from voxmend.service.api.ws.sockets import Content
from voxmend.service.stream.playout.methods import economy

MAX_MESSAGE_BYTES = 1 << 20
# A stream may make this much audio, and more for each second that passes and each byte that it sends.
FREE_AUDIO_S, AUDIO_S_FOR_BYTE = 120, 0.05

# Well under what websocket clients accept by default.
_MAX_SENT_BYTES = 60_000
_MAX_EARLY_BYTES, _MAX_EARLY_MESSAGES = 4 << 20, 10_000
_WARM_POLL_S, _LAST_MESSAGE_S = 0.05, 0.005
_STALL_S, _READ_AGAIN_S = 0.005, 0.002
_LARGE_MESSAGE_BYTES = 8192
# A stream that has worked this long without waiting lets the others have a turn.
_TURN_S = 0.001
_METRICS_EVERY_S = 2.0

Report = dict[str, object]
Replies = list[bytes | Report]
Result = TypeVar("Result")


class Metered(Protocol):
    @property
    def audio_s(self) -> float:
        """The seconds of audio that it has made."""

    def summary(self) -> Report: ...


class Connection:
    def __init__(self, websocket: WebSocket, session: Session, worker: Worker) -> None:
        self.websocket, self._session, self._worker = websocket, session, worker
        self.socket, self._inbox = session.socket, session.socket.inbox
        self._bytes = self._messages = 0
        self._busy_s = self._counted_at = self._turn_ends = self._rested_at = 0.0
        self.figures: Mapping[str, object] = {}  # as last counted
        self._economy = economy.Economy()
        economy.CURRENT.set(self._economy)

    async def wait_until_warm(self, stage: str) -> None:
        """Wait for a stage's kernels. Messages are kept meanwhile; left unread, they would delay the client's pings."""
        early, size = list[Message](), 0
        while not self._worker.warm[stage].is_set():
            self._session.last_heard = time.monotonic()  # A client that waits for us is not idle.
            if self._session.ending:
                raise self._session.ending
            if not self._inbox:
                await self.socket.wait(_WARM_POLL_S)
            size += sum(len(_content(message)) for message in self._inbox)
            early += self._inbox
            self._inbox.clear()
            if size > _MAX_EARLY_BYTES or len(early) > _MAX_EARLY_MESSAGES:
                raise Refusal("the server is still warming up; wait for its ready message before you send", TRY_LATER)
        self._inbox.extendleft(reversed(early))

    async def receive(self, due: float | None) -> Content | None:
        """The next message, or None if `due` comes first."""
        inbox = self._inbox
        if self._session.ending:
            await self._wait_while_closing(self._session.ending)
        elif not inbox:
            await self.socket.wait(None if due is None else due - time.monotonic())
            if not inbox and due is not None and time.monotonic() > due + _STALL_S:
                # The server has stalled, and its timer may have come before the packets that arrived meanwhile.
                await self.socket.wait(_READ_AGAIN_S)
            if not inbox:
                return None
        content = _content(inbox.popleft())
        if len(content) > MAX_MESSAGE_BYTES:
            raise Refusal(f"a message may hold at most {MAX_MESSAGE_BYTES} bytes; send smaller pieces", TOO_BIG)
        self._bytes += len(content)
        self._messages += 1
        return content

    async def work(
        self, stream: Metered, step: Callable[[Content | None, float], Result], content: Content | None
    ) -> Result:
        """Run one step. While other streams are open, a client faster than real time gets at most half the worker."""
        now, session = time.monotonic(), self._session
        usage = session.usage
        if now - self._rested_at > _TURN_S:
            self._turn_ends = now + _TURN_S
        elif now > self._turn_ends:
            await asyncio.sleep(self._rested_at - self._turn_ends + _TURN_S if len(self._worker.sessions) > 1 else 0)
            self._turn_ends = (now := time.monotonic()) + _TURN_S
        if stream.audio_s > FREE_AUDIO_S + now - usage.started + AUDIO_S_FOR_BYTE * self._bytes:
            raise Refusal("this stream asks for far more audio than it sends; check its timestamps", BAD_SETTINGS)
        self._economy.is_on = self._worker.admission.is_behind and not usage.is_ahead(now)
        if content is None or len(content) < _LARGE_MESSAGE_BYTES:
            result = step(content, now)
        else:
            result = await asyncio.get_running_loop().run_in_executor(self._worker.helper, step, content, now)
        self._rested_at = time.monotonic()
        self._busy_s += self._rested_at - now
        usage.busy_s += self._rested_at - now
        usage.audio_s = stream.audio_s
        if content is not None:
            session.last_heard = now
        if now > self._counted_at + _METRICS_EVERY_S:
            self._counted_at = now
            self.count(stream.summary())
        return result

    def count(self, figures: Report) -> None:
        route = self._session.route
        metrics.count_figures(route, self.figures, figures)
        metrics.PROCESSING.labels(route).inc(self._busy_s)
        metrics.MESSAGES.labels(route).inc(self._messages)
        metrics.CLASSIC_FILLS.labels(route).inc(self._economy.fills)
        self._economy.fills = 0
        self.figures, self._busy_s, self._messages = figures, 0.0, 0

    def send(self, replies: Iterable[bytes | Report]) -> Awaitable[None]:
        messages: list[Content] = []
        for reply in replies:
            if not isinstance(reply, bytes):
                messages.append(orjson.dumps(reply, default=float).decode())
            elif len(reply) <= _MAX_SENT_BYTES:
                messages.append(reply)
            else:
                messages += (reply[start : start + _MAX_SENT_BYTES] for start in range(0, len(reply), _MAX_SENT_BYTES))
        return self.socket.send_all(messages)

    async def _wait_while_closing(self, ending: Refusal) -> None:
        """When closing, process the messages already received for up to 0.5 s, then raise."""
        if not self._inbox:
            await self.socket.wait(_LAST_MESSAGE_S)
        if not self._inbox or time.monotonic() > self._session.cut_off_at - 0.5:
            raise ending


def _content(message: Message) -> Content:
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect(message["code"])
    content: Content = message["text"] if message.get("bytes") is None else message["bytes"]
    return content
