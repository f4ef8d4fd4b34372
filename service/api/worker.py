"""One server process: its warm-up, its admission of streams, its idle timeouts, and the drain at shutdown."""

import asyncio
import gc
import logging
import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from voxmend.service.api import metrics
from voxmend.service.api.config import ServerConfig
from voxmend.service.api.logs import log
from voxmend.service.api.refusal import BAD_SETTINGS, RESTARTING, Refusal
from voxmend.service.api.usage import Usage, take_live_work
from voxmend.service.media.admission import MEASURING_INTERVAL_S, Admission, trial_packet_cost_s, unmeasured_share
from voxmend.service.media.scheduler import sleep_until_tick
from voxmend.service.warm_up import STAGES, warm_up_in_stages

# A stream that was told to end gets this long to send what it holds.
_CLOSING_S = 1.0
_MOST_HELPERS = 16
# Waking costs more than a packet does. So a busy worker sleeps until each tick, and then serves all that is due.
_TICK_INTERVAL_S = 0.002
# The event loop needs this many turns to read a message or fire a timer, and to run the task that it wakes.
_TURNS_IN_TICK = 4


@dataclass(eq=False, slots=True)
class Session:
    """An open websocket, and the task that serves it."""

    task: asyncio.Task[object]
    usage: Usage
    id: str = field(default_factory=lambda: secrets.token_hex(6))
    last_heard: float = field(default_factory=time.monotonic)
    ending: Refusal | None = None
    cut_off_at: float = 0.0
    is_waiting: bool = False  # for a message from its client

    def wake(self) -> None:
        """End the task's wait for a message. Any other wait, such as for a send, is left alone."""
        if self.is_waiting:
            self.is_waiting = False
            self.task.cancel()

    def end(self, reason: Refusal) -> None:
        if self.ending is None:
            self.ending, self.cut_off_at = reason, time.monotonic() + _CLOSING_S
            self.wake()


class Worker:
    def __init__(self, config: ServerConfig) -> None:
        self.config = config
        self.sessions: set[Session] = set()
        self.warm = {stage: asyncio.Event() for stage in STAGES}  # each is set once its kernels are loaded
        self.is_draining = False
        self.admission = Admission(config.max_load)
        self.uploads = 0  # being received, or waiting for their turn
        self.answers = 0  # to uploads, being sent
        self.upload_turn = asyncio.Semaphore()
        # These threads process large messages, which then block neither the event loop nor each other.
        self.helper = ThreadPoolExecutor(_MOST_HELPERS)
        self._tick = 0.0

    @property
    def is_ready(self) -> bool:
        """Whether every route's kernels are loaded."""
        return self.warm[STAGES[-1]].is_set()

    def reason_to_refuse(self) -> str | None:
        """Return why no new stream can be accepted, or None if one can."""
        if self.is_draining:
            return "this server is shutting down; connect again"
        if len(self.sessions) >= self.config.max_streams:
            return f"this server is full, at {self.config.max_streams} streams; try again later"
        now = time.monotonic()
        unmeasured = sum(one.usage.weight * unmeasured_share(now - one.usage.started) for one in self.sessions)
        if self.sessions and not self.admission.has_room(unmeasured, 1):
            return "this server is as busy as it can be; try again later"
        return None

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        gc.freeze()  # Loading the kernels triggers full garbage collections, which can skip the imports.
        # A daemon, so that a shutdown need not wait for the compiler.
        threading.Thread(target=self._warm_up, args=(loop,), daemon=True).start()
        while True:
            started = time.monotonic()
            cpu_before_s = time.thread_time()
            await self._serve_until(started + MEASURING_INTERVAL_S)
            now = time.monotonic()
            self._note_load(now, now - started, time.thread_time() - cpu_before_s)
            metrics.note_process()
            self._sweep(now)

    async def drain(self, seconds: float) -> None:
        """Refuse new streams, let the others run for a while, and then end them with all their audio."""
        self.is_draining = True
        log("Draining.", streams=len(self.sessions), seconds=seconds)
        await self._wait_until_empty(seconds if self.warm[STAGES[0]].is_set() else 0)
        for session in self.sessions:
            session.end(Refusal("this server is shutting down; connect again", RESTARTING))
        await self._wait_until_empty(_CLOSING_S)

    async def _serve_until(self, time_s: float) -> None:
        interval_s = self.admission.tick_if_busy(_TICK_INTERVAL_S)
        while interval_s and self._tick < time_s:
            self._tick = sleep_until_tick(interval_s, self._tick)
            for _ in range(_TURNS_IN_TICK):
                await asyncio.sleep(0)
        await asyncio.sleep(time_s - time.monotonic())

    async def _wait_until_empty(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (self.sessions or self.uploads or self.answers) and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    def _note_load(self, now: float, elapsed_s: float, cpu_s: float) -> None:
        admission = self.admission
        was_behind = admission.is_behind
        late_s = max(elapsed_s - MEASURING_INTERVAL_S, 0)
        live_share, packets = take_live_work([session.usage for session in self.sessions], now, elapsed_s)
        admission.note(now, elapsed_s, live_share * cpu_s, packets, late_s)
        if admission.is_behind and not was_behind:
            log("Streams are falling behind, so their gaps get the classic method for now.", logging.WARNING)
        metrics.LOAD.set(admission.share)
        if self.is_ready:
            metrics.LOOP_LAG.observe(late_s)

    def _sweep(self, now: float) -> None:
        idle_s = self.config.idle_s
        for session in self.sessions:
            if session.ending is None and now - session.last_heard > idle_s:
                session.end(
                    Refusal(f'nothing came for {idle_s:g} s; in a pause, send {{"type": "keepalive"}}', BAD_SETTINGS)
                )
            elif session.ending and now > session.cut_off_at:  # Its client does not read.
                session.task.cancel()

    def _warm_up(self, loop: asyncio.AbstractEventLoop) -> None:
        log("Loading the kernels. The first start compiles them: concealment first, and the rest in about a minute.")
        try:
            for stage in warm_up_in_stages():
                if stage == STAGES[0]:
                    self.admission.packet_cost_s = trial_packet_cost_s()
                loop.call_soon_threadsafe(self._open_routes, stage)
        except Exception:
            log("The kernels could not be loaded, so this server will never be ready.", logging.ERROR, exc_info=True)

    def _open_routes(self, stage: str) -> None:
        gc.freeze()  # A full collection would otherwise walk all of Numba, while every stream waited.
        self.warm[stage].set()
        log("Ready for streams." if self.is_ready else f"Ready for {stage}.")
