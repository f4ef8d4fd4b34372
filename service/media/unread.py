"""Handing items from a stream to an asyncio reader that may be slow, or may never come."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

Item = TypeVar("Item")


class _Gathered(threading.local):
    def __init__(self) -> None:
        self.is_open = False
        self.events: dict[asyncio.AbstractEventLoop, list[asyncio.Event]] = {}


_gathered = _Gathered()


def gather_announcements() -> None:
    """From now on, this thread's announcements wait for `deliver_announcements`.

    A loop that was woken at each would take Python's lock from this thread, and give it back, for every frame.
    """
    _gathered.is_open = True


def deliver_announcements() -> None:
    while _gathered.events:
        loop, events = _gathered.events.popitem()
        with suppress(RuntimeError):  # The loop has been closed.
            loop.call_soon_threadsafe(_set_all, events)


def _set_all(events: list[asyncio.Event]) -> None:
    for event in events:
        event.set()


class Changes:
    """Lets tasks wait for a condition that any thread may bring about. It is made in their event loop."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._event = asyncio.Event()
        self._is_awaited = False

    def announce(self) -> None:
        if self._is_awaited:
            self._is_awaited = False
            if threading.get_ident() == self._thread:
                return self._event.set()
            _gathered.events.setdefault(self._loop, []).append(self._event)
            if not _gathered.is_open:
                deliver_announcements()
        return None

    async def wait_until(self, condition: Callable[[], object]) -> None:
        while True:
            self._event.clear()
            self._is_awaited = True  # Before the condition is read, or a change in between would go unnoticed.
            if condition():
                return
            await self._event.wait()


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
