"""Handing items from a stream to an asyncio reader that may be slow, or may never come."""

import asyncio
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

Item = TypeVar("Item")


class _Gathered(threading.local):
    def __init__(self) -> None:
        self.is_open = False
        self.waiters: defaultdict[asyncio.AbstractEventLoop, list[asyncio.Future[None]]] = defaultdict(list)


_gathered = _Gathered()


def gather_announcements() -> None:
    """From now on, this thread's announcements wait for `deliver_announcements`.

    A loop that was woken at each would take Python's lock from this thread, and give it back, for every frame.
    """
    _gathered.is_open = True


def deliver_announcements() -> None:
    while _gathered.waiters:
        loop, waiters = _gathered.waiters.popitem()
        with suppress(RuntimeError):  # The loop has been closed.
            loop.call_soon_threadsafe(_wake, waiters)


def _wake(waiters: list[asyncio.Future[None]]) -> None:
    for waiter in waiters:
        if not waiter.done():
            waiter.set_result(None)


class Changes:
    """Lets tasks wait for a condition that any thread may bring about. It is made in their event loop."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._waiters: list[asyncio.Future[None]] = []

    def announce(self) -> None:
        if not self._waiters:
            return
        if threading.get_ident() == self._thread:
            _wake(self._waiters)
            return
        _gathered.waiters[self._loop] += self._waiters
        if not _gathered.is_open:
            deliver_announcements()

    async def wait_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._waiters.append(waiter := self._loop.create_future())
            try:
                if not condition():  # Another thread may have changed it before there was a waiter to tell.
                    await waiter
            finally:
                self._waiters.remove(waiter)


class Unread(Generic[Item]):
    """A bounded queue. When it is full, the oldest item is dropped."""

    def __init__(self, most_items: int) -> None:
        self.dropped = 0
        self._items: deque[Item] = deque(maxlen=most_items)
        self._changes = Changes()
        self._has_ended = False

    def put(self, item: Item) -> None:
        self.dropped += len(self._items) == self._items.maxlen
        self._items.append(item)
        self._changes.announce()

    def end(self) -> None:
        self._has_ended = True
        self._changes.announce()

    async def get(self) -> Item | None:
        """The next item, or None once it has ended and is empty."""
        if not self._items:
            await self._changes.wait_until(lambda: self._items or self._has_ended)
        return self._items.popleft() if self._items else None
