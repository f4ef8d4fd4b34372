"""Admitting calls to the thread that carries them, so that those under way do not suffer."""

import gc
import time
from functools import cache

from voxmend.service.media.admission import (
    MEASURING_INTERVAL_S,
    PACKETS_OF_A_STREAM_PER_S,
    Admission,
    trial_packet_cost_s,
    unmeasured_share_of_call,
)
from voxmend.service.media.phone.call import RtpCall
from voxmend.service.media.scheduler import SocketScheduler, Timer
from voxmend.service.stream.playout.methods import overload_fallback
from voxmend.service.wire.errors import StreamError

# The rest of the core is for the program's own loop, which shares Python's lock with this thread.
_MOST_SHARE = 0.55
# Until it has been measured, a call is taken to cost this many times one direction in the relay.
_COST_BESIDE_RELAY = 0.8
# So few calls always fit. Their load is mostly wake-ups and first-time costs, which say nothing of a busy core.
_FEW_CALLS = 20
# While there are more, the thread wakes this often. It divides a packet's 20 ms, so replies leave evenly.
_TICK_INTERVAL_S = 0.004


class CoreIsFull(StreamError):
    pass


class Load:
    """Hold the scheduler's lock to use it."""

    def __init__(self, scheduler: SocketScheduler) -> None:
        gc.freeze()  # A full collection would otherwise walk all of Numba, and hold every call up for 0.1 s.
        self._admission = Admission(_MOST_SHARE, _COST_BESIDE_RELAY * trial_packet_cost_s())
        self._opened_at: dict[RtpCall, float] = {}
        self._fallback = overload_fallback.OverloadFallback()
        self._scheduler = scheduler
        self._ticker = Timer(scheduler, self._measure)
        self._measured: tuple[float, float] | None = None  # the time, and the thread's CPU time

    def check_room(self, now: float) -> None:
        calls = self._opened_at
        unmeasured = sum(unmeasured_share_of_call(at, call.flowing_since, now) for call, at in calls.items())
        if len(calls) >= _FEW_CALLS and not self._admission.has_room(unmeasured, 1):
            raise CoreIsFull(
                f"this process has no room beside its {len(calls)} calls; run a process for each core, or try again"
            )

    def add(self, call: RtpCall, now: float) -> None:
        if not self._opened_at:
            self._measured = None
            self._ticker.set(now + MEASURING_INTERVAL_S)
        self._opened_at[call] = now
        self._choose_tick()

    def remove(self, call: RtpCall) -> None:
        del self._opened_at[call]
        self._choose_tick()

    def _choose_tick(self) -> None:
        self._scheduler.tick_interval_s = _TICK_INTERVAL_S if len(self._opened_at) > _FEW_CALLS else 0

    def _measure(self, now: float) -> None:
        # Time spent waiting for the program's own threads is not counted, since fewer calls would not shorten it.
        cpu_s = time.thread_time()
        if self._measured:
            elapsed_s = now - self._measured[0]
            flowing = sum(call.flowing_since is not None and not call.ending for call in self._opened_at)
            packets = flowing * PACKETS_OF_A_STREAM_PER_S * elapsed_s if flowing >= _FEW_CALLS else 0
            self._admission.note(now, elapsed_s, cpu_s - self._measured[1], packets, elapsed_s - MEASURING_INTERVAL_S)
        self._measured = now, cpu_s
        overload_fallback.CURRENT.set(self._fallback)
        self._fallback.is_on = self._admission.is_behind
        if self._opened_at:
            self._ticker.set(now + MEASURING_INTERVAL_S)


@cache
def load_of(scheduler: SocketScheduler) -> Load:
    return Load(scheduler)
