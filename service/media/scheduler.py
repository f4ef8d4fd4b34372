"""The one scheduler of streams' timers, with the UDP sockets that feed them.

It reads what has arrived before it fires timers, so that a stall of this process makes no packet late. An overdue
timer is never put off by what arrives later. One wake-up serves every timer that is due.
"""

import asyncio
import heapq
import itertools
import logging
import math
import os
import selectors
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

from voxmend.service.media.ports import take_unreachable
from voxmend.service.media.unread import deliver_announcements, gather_announcements
from voxmend.service.wire.rtp import MAX_PACKET_BYTES

Address = tuple[Any, ...]
# Takes a datagram, its source, and the time.
OnDatagram = Callable[[bytes, Address, float], None]
# Takes the address that refused a datagram, if that is known, and the time.
OnUnreachable = Callable[[Address | None, float], None]

# A wake-up this late means that the process has stalled, and that more than one packet may wait on each socket.
_STALL_S = 0.005
# A flood must not hold the timers up, so the reading after a stall is limited: for each socket, and in time.
MOST_READS_BEFORE_TIMERS = 256
_READING_S = 0.005
_LONGEST_READING_OF_SOCKETS_S = 0.1
# Event loops count in whole milliseconds, and may otherwise wake just before a timer is due.
_RESOLUTION_S = 0.001


def _log_fault(error: Exception) -> None:
    logging.getLogger("voxmend").error("A stream's callback failed. Other streams go on.", exc_info=error)


def sleep_until_tick(interval_s: float, last_tick: float) -> float:
    """Return the latest multiple of the interval, once there is one after the last."""
    if (now := time.monotonic()) < (tick := last_tick + interval_s):
        time.sleep(tick - now)
        return tick
    return now - now % interval_s


class Timer:
    """One stream's timer. Once it is due, it calls back with the time, and is unset."""

    __slots__ = ("callback", "due", "goes_first", "queued_for", "scheduler")

    def __init__(
        self, scheduler: "Scheduler", callback: Callable[[float], object], *, goes_first: bool = False
    ) -> None:
        # It goes before others that are due, and is told the time of the tick, so that it can keep in step with ticks.
        self.goes_first = goes_first
        self.scheduler = scheduler
        self.callback = callback
        self.due = math.inf
        self.queued_for = math.inf  # A timer that is set later keeps its place in the queue, which costs nothing.

    def set(self, due: float | None) -> None:
        """Replace the time at which it fires, in monotonic seconds. None or infinity unsets it."""
        self.due = due = math.inf if due is None else due
        if due < self.queued_for:
            self.scheduler.enqueue(self)


# The time for which a timer was queued, and a count that keeps equal times in order.
_Entry = tuple[float, int, Timer]


class Scheduler:
    """The queue of timers. A subclass does the waiting. An exception in a callback goes to `on_fault`."""

    def __init__(self, on_fault: Callable[[Exception], None] = _log_fault) -> None:
        self._on_fault = on_fault
        self._queue: list[_Entry] = []
        self._order = itertools.count()
        self._wakes_at = math.inf

    @property
    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def enqueue(self, timer: Timer) -> None:
        timer.queued_for = due = timer.due
        heapq.heappush(self._queue, (due, next(self._order), timer))
        if due < self._wakes_at:
            self._wake_at(due)

    def fire(self, now: float, due_by: float | None = None) -> None:
        """Call back every timer that is due. One that is set again for a time that has passed waits its turn."""
        queue, due_by = self._queue, now if due_by is None else due_by
        first, rest = list[_Entry](), list[_Entry]()
        while queue and queue[0][0] <= due_by:
            entry = heapq.heappop(queue)
            (first if entry[2].goes_first else rest).append(entry)
        for queued_for, _, timer in first + rest:
            if queued_for != timer.queued_for:  # It was set sooner since, and has another entry.
                continue
            timer.queued_for = math.inf
            if timer.due > due_by:
                timer.set(timer.due)
                continue
            timer.due = math.inf
            try:
                timer.callback(due_by if timer.goes_first else now)
            except Exception as error:
                self._on_fault(error)

    def _wake_at(self, due: float) -> None:
        """Cut the present wait short."""


class SocketScheduler(Scheduler):
    """Reads its own sockets, since asyncio would cost more than relaying a packet does.

    Callbacks run with `lock` held. Another thread must hold it to touch a timer, a socket or their streams.
    """

    def __init__(self, on_fault: Callable[[Exception], None] = _log_fault) -> None:
        super().__init__(on_fault)
        self.lock = threading.RLock()
        # Waking costs more than a packet does. So a busy owner has all that is due done together, this often.
        self.tick_interval_s = 0.0
        self._tick = -math.inf
        self._ready_at_tick: set[int] = set()
        self.datagrams = 0  # in all
        self.idle_s = 0.0  # in all, waiting for something to do
        self._wakes_at = -math.inf  # It is not waiting.
        self._selector = selectors.DefaultSelector()
        self._doorbell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self.watch(self._doorbell, lambda *_: None)

    def watch(
        self, listener: socket.socket, on_datagram: OnDatagram, on_unreachable: OnUnreachable = lambda *_: None
    ) -> None:
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ, (on_datagram, on_unreachable))
        if self._wakes_at > -math.inf:  # Not every system's wait notices a new socket.
            self._wake_at(-math.inf)

    def close(self, listener: socket.socket) -> None:
        self._selector.unregister(listener)
        listener.close()

    def turn(self) -> None:
        """Wait for a datagram or a timer, read what has arrived, and fire the timers that are due."""
        if self.tick_interval_s:
            return self._turn_at_tick()
        with self.lock:
            self._wakes_at = due = self.next_due
        started = time.monotonic()
        ready = self._selector.select(None if due == math.inf else max(due - started, 0))
        with self.lock:
            self._wakes_at = -math.inf
            now = time.monotonic()
            self.idle_s += now - started if due > started else 0
            self._read(ready, now)
            if (due := self.next_due) <= now:
                if now > due + _STALL_S:
                    self._read_waiting()
                self.fire(now)
        return None

    def _turn_at_tick(self) -> None:
        started = time.monotonic()
        planned = self._tick + self.tick_interval_s
        self._tick = sleep_until_tick(self.tick_interval_s, self._tick)
        with self.lock:
            now = time.monotonic()
            self.idle_s += now - started
            self._read(ready := self._selector.select(0), now)
            # More may wait after a stall, or on a socket that was ready at the last tick too.
            earlier, self._ready_at_tick = self._ready_at_tick, {key.fd for key, _ in ready}
            if now > planned + _STALL_S or not earlier.isdisjoint(self._ready_at_tick):
                self._read_waiting()
            # A timer keeps to the same tick in each round, however long the reading took.
            self.fire(time.monotonic(), self._tick)

    def _read_waiting(self) -> None:
        ends_at = time.monotonic() + _LONGEST_READING_OF_SOCKETS_S
        for _ in range(MOST_READS_BEFORE_TIMERS):
            if not (ready := self._selector.select(0)) or (now := time.monotonic()) > ends_at:
                return
            self._read(ready, now)

    def _read(self, ready: list[tuple[selectors.SelectorKey, int]], now: float) -> None:
        self.datagrams += len(ready)
        for key, _ in ready:
            listener: socket.socket = key.fileobj  # type: ignore[assignment]
            on_datagram, on_unreachable = key.data
            try:
                try:
                    data, source = listener.recvfrom(MAX_PACKET_BYTES)
                except OSError as error:  # It was closed in this round, or this is the ICMP answer to a send.
                    for destination in take_unreachable(listener, error):
                        on_unreachable(destination, now)
                else:
                    on_datagram(data, source, now)
            except Exception as error:
                self._on_fault(error)

    def _wake_at(self, due: float) -> None:
        self._wakes_at = -math.inf
        with suppress(BlockingIOError):
            self._ringer.send(b"\0")


class EventLoopScheduler(Scheduler):
    """For streams whose packets an asyncio loop reads. All of them share one of that loop's timers."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__()
        self._loop = loop
        self._alarm: asyncio.Handle | None = None
        self._context = Context()  # Callbacks must not see the context variables of whichever task set a timer last.

    def _wake_at(self, due: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._wakes_at = due
        now = time.monotonic()
        wait_s = math.ceil(max(due - now, 0) / _RESOLUTION_S) * _RESOLUTION_S
        if not self._loop.is_closed():
            self._alarm = self._loop.call_later(wait_s, self._wake, now + wait_s, context=self._context)

    def _wake(self, planned: float) -> None:
        self._alarm = None
        self._wakes_at = -math.inf
        if time.monotonic() > planned + _STALL_S:
            self._loop.call_later(_READING_S, self._fire_after_readers, context=self._context)
        else:
            self._fire_after_readers()

    def _fire_after_readers(self) -> None:
        """Queue the firing behind the tasks that have been woken by a packet, and have yet to take it."""
        self._loop.call_soon(self._fire_and_wait, context=self._context)

    def _fire_and_wait(self) -> None:
        self.fire(time.monotonic())
        self._wakes_at = math.inf
        if self._queue:
            self._wake_at(self.next_due)


# By the loop's id. Only its timers and its loop keep a scheduler alive, so this table keeps no loop alive.
_on_event_loops: WeakValueDictionary[int, EventLoopScheduler] = WeakValueDictionary()


def on_event_loop() -> Scheduler:
    """Return the scheduler of the running asyncio loop."""
    loop = asyncio.get_running_loop()
    return _on_event_loops.get(id(loop)) or _on_event_loops.setdefault(id(loop), EventLoopScheduler(loop))


@cache
def in_thread() -> SocketScheduler:
    """The scheduler that has a thread of its own, so that its packets wait on no program's event loop."""
    scheduler = SocketScheduler()

    def run() -> None:
        gather_announcements()
        while True:
            with suppress(OSError):  # On Windows, a wait fails if one of its sockets is closed meanwhile.
                scheduler.turn()
            deliver_announcements()

    threading.Thread(target=run, name="voxmend-media", daemon=True).start()
    return scheduler


if hasattr(os, "register_at_fork"):  # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=in_thread.cache_clear)
