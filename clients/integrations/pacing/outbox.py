"""Handing frames to a framework's coroutine in order, from code that cannot wait."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from voxmend.service.media.loading import LOG

Item = TypeVar("Item")


class Outbox(Generic[Item]):
    """Its task runs only while there is something to deliver, so there is nothing to close."""

    def __init__(self, deliver: Callable[[Item], Awaitable[None]]) -> None:
        self._deliver = deliver
        self._items: deque[Item] = deque()
        self._current: Item | None = None  # being delivered
        self._task: asyncio.Task[None] | None = None

    def put(self, *items: Item) -> None:
        self._items += items
        if self._items and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._run(), name="voxmend-pacing")

    def drop(self, keeps: Callable[[Item], bool]) -> None:
        """Drop what is waiting, and cancel the delivery that is under way, but for the items that it `keeps`."""
        kept = list(filter(keeps, self._items))
        self._items.clear()
        if self._task and self._current is not None and not keeps(self._current):
            self._task.cancel()
            self._task = self._current = None
        self.put(*kept)

    async def _run(self) -> None:
        while self._items and self._task is asyncio.current_task():
            self._current = item = self._items.popleft()
            try:
                await self._deliver(item)
            except Exception:
                LOG.exception("The audio output refused a frame. The next ones are still sent.")
            if self._current is item:
                self._current = None
