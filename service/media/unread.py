"""A bounded queue for a reader that may be slow, or may never come."""

import asyncio
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Unread(Generic[Item]):
    """When it is full, the oldest item is dropped."""

    def __init__(self, most_items: int) -> None:
        self.dropped = 0
        self._items: deque[Item] = deque(maxlen=most_items)
        self._has_news = asyncio.Event()
        self._has_ended = False

    def put(self, item: Item) -> None:
        self.dropped += len(self._items) == self._items.maxlen
        self._items.append(item)
        self._has_news.set()

    def end(self) -> None:
        self._has_ended = True
        self._has_news.set()

    async def get(self) -> Item | None:
        """The next item, or None once it has ended and is empty."""
        while not self._items and not self._has_ended:
            self._has_news.clear()
            await self._has_news.wait()
        return self._items.popleft() if self._items else None
