import asyncio
import contextvars
import gc
import socket
import threading
import time
import weakref
from contextlib import closing

import pytest

from voxmend.service.media.scheduler import Scheduler, SocketScheduler, Timer, on_event_loop

LOOPS = ["asyncio", "uvloop"]
PATIENCE_S = 20


def new_loop(name):
    return pytest.importorskip(name).new_event_loop()


class OwnSockets:
    """A SocketScheduler that reads one UDP socket."""

    def __init__(self, listener, on_datagram):
        self.scheduler = SocketScheduler()
        self.scheduler.watch(listener, lambda data, *_: on_datagram(data))

    def turn(self):
        self.scheduler.turn()

    def close(self):
        pass


class EventLoop(asyncio.DatagramProtocol):
    """An event loop that reads one UDP socket, and its scheduler."""

    def __init__(self, name, listener, on_datagram):
        self.loop, self._on_datagram = new_loop(name), on_datagram
        self.scheduler = self.loop.run_until_complete(self._open(listener))

    async def _open(self, listener):
        self._transport, _ = await self.loop.create_datagram_endpoint(lambda: self, sock=listener.dup())
        return on_event_loop()

    def datagram_received(self, data, _):
        self._on_datagram(data)

    def turn(self):
        self.loop.call_soon(self.loop.stop)
        self.loop.run_forever()

    def close(self):
        self._transport.close()
        self.turn()
        self.loop.close()


class Rig:
    """`events` lists the datagrams that were read and the timers that fired, in order."""

    def __init__(self, kind, listener):
        self.events, self._listener = [], listener
        self.on_datagram = lambda data: None
        arguments = listener, self._note
        self.driver = OwnSockets(*arguments) if kind == "sockets" else EventLoop(kind, *arguments)

    def _note(self, data):
        self.events.append(data)
        self.on_datagram(data)

    def send(self, data):
        self._listener.sendto(data, self._listener.getsockname())

    def timer(self, name, due):
        timer = Timer(self.driver.scheduler, lambda _: self.events.append(name))
        timer.set(due)
        return timer

    def run_until(self, name, each_turn=lambda: None):
        """Return how many turns it took."""
        deadline, turns = time.monotonic() + PATIENCE_S, 0
        while name not in self.events:
            assert time.monotonic() < deadline, f"{name} never came"
            each_turn()
            self.driver.turn()
            turns += 1
        return turns


@pytest.fixture(params=["sockets", *LOOPS])
def rig(request):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        rig = Rig(request.param, listener)
        with closing(rig.driver):
            yield rig


def test_only_a_timers_latest_setting_counts():
    scheduler, fired = Scheduler(), []
    sooner, later, unset = (Timer(scheduler, lambda now, name=name: fired.append((name, now))) for name in "abc")
    for timer, due in ((sooner, 1), (later, 4), (unset, None)):
        timer.set(2)
        timer.set(due)
    for now in range(6):
        scheduler.fire(now)
    assert fired == [("a", 1), ("b", 4)]


def test_a_timer_that_is_set_for_the_past_in_its_callback_waits_for_the_next_turn():
    scheduler, fired = Scheduler(), []
    timer = Timer(scheduler, lambda now: (fired.append(now), timer.set(0)))
    timer.set(0)
    scheduler.fire(1)
    scheduler.fire(2)
    assert fired == [1, 2]


def test_a_timer_is_never_early_and_a_sooner_one_cuts_the_wait_short(rig):
    rig.timer("distant", time.monotonic() + 3600)
    for due in (time.monotonic() + 0.0025 * step for step in range(8)):
        rig.timer(due, due)
        rig.run_until(due)
        assert time.monotonic() >= due
    assert "distant" not in rig.events


def test_what_arrived_in_a_stall_is_read_before_timers_fire(rig):
    packets = [bytes([number]) for number in range(10)]
    rig.timer("timer", time.monotonic() + 0.002)
    for packet in packets:
        rig.send(packet)
    time.sleep(0.03)
    rig.run_until("timer")
    assert rig.events == [*packets, "timer"]


def test_a_flood_does_not_put_off_an_overdue_timer(rig):
    def echo(data):
        rig.send(data)  # So the socket is never empty.
        timer.set(due)

    due = time.monotonic()
    timer = rig.timer("timer", due)
    rig.on_datagram = echo
    rig.send(b"flood")
    time.sleep(0.03)
    rig.run_until("timer")
    assert time.monotonic() < due + 2
    assert b"flood" in rig.events


def test_slow_turns_do_not_put_off_a_timer(rig):
    def slow_turn():
        rig.send(b"packet")
        timer.set(due)
        time.sleep(0.025)

    for round_number in range(3):
        due = time.monotonic() + 0.01
        timer = rig.timer(round_number, due)
        assert rig.run_until(round_number, slow_turn) <= 4


def test_one_wake_up_serves_every_timer_that_is_due(rig):
    times, start = [], time.monotonic()
    for number in range(100):
        Timer(rig.driver.scheduler, times.append).set(start + 1e-5 * number)
    rig.timer("last", start + 0.001)
    time.sleep(0.002)
    rig.run_until("last")
    assert times == [times[0]] * 100


def test_an_exception_in_one_timer_is_logged_and_stops_no_other(rig, caplog):
    now = time.monotonic()
    Timer(rig.driver.scheduler, lambda _: 1 / 0).set(now)
    rig.timer("beside it", now)
    rig.timer("after it", now + 0.02)
    rig.run_until("after it")
    assert rig.events == ["beside it", "after it"]
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError]


def test_an_exception_over_one_datagram_stops_no_other():
    faults, heard = [], []
    scheduler = SocketScheduler(faults.append)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        scheduler.watch(listener, lambda data, *_: heard.append(int(data)))
        for data in (b"no number", b"7"):
            listener.sendto(data, listener.getsockname())
            scheduler.turn()
    assert (heard, [type(fault) for fault in faults]) == ([7], [ValueError])


def test_another_thread_can_cut_the_wait_short():
    scheduler, fired = SocketScheduler(), threading.Event()

    def run():
        while not fired.is_set():
            scheduler.turn()

    threading.Thread(target=run, daemon=True).start()
    time.sleep(0.02)
    with scheduler.lock:
        Timer(scheduler, lambda _: fired.set()).set(time.monotonic())
    assert fired.wait(PATIENCE_S)


@pytest.mark.parametrize("name", LOOPS)
def test_a_task_that_a_packet_has_woken_runs_before_the_timer(name):
    async def main():
        reader, writer = await asyncio.open_connection(sock=near)
        events, fired = [], asyncio.Event()
        Timer(on_event_loop(), lambda _: (events.append("timer"), fired.set())).set(time.monotonic() + 0.001)
        far.send(b"packet")
        time.sleep(0.002)
        events.append(await reader.read(10))
        await fired.wait()
        writer.close()
        return events

    near, far = socket.socketpair()
    with far, closing(new_loop(name)) as loop:
        assert loop.run_until_complete(main()) == [b"packet", "timer"]


@pytest.mark.parametrize("name", LOOPS)
def test_streams_share_a_scheduler_but_not_their_context_variables(name):
    variable = contextvars.ContextVar("variable", default="nobody's")

    async def main():
        variable.set("one stream's")
        seen = asyncio.Future()
        timer = Timer(on_event_loop(), lambda _: seen.set_result(variable.get()))
        timer.set(0)
        return await seen, timer.scheduler is on_event_loop()

    with closing(new_loop(name)) as loop:
        assert loop.run_until_complete(main()) == ("nobody's", True)


@pytest.mark.parametrize("name", LOOPS)
def test_a_closed_loop_is_not_kept_alive_by_a_timer_that_was_left_set(name):
    async def main():
        timer = Timer(on_event_loop(), asyncio.Future().set_result)  # The future refers to the loop.
        timer.set(time.monotonic() + 3600)
        return timer

    with closing(new_loop(name)) as loop:
        timer = loop.run_until_complete(main())
    timer.set(0)
    remains = weakref.ref(loop)
    del loop, timer
    gc.collect()
    assert remains() is None


def test_a_ticking_scheduler_reads_first_and_fires_no_timer_early():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        rig = Rig("sockets", listener)
        rig.driver.scheduler.tick_interval_s = 0.02
        started = time.monotonic()
        for number in range(50):
            rig.timer(number, started + 0.002 * number)
        for data in (b"first", b"second"):
            rig.send(data)
        assert rig.run_until(49) <= 7
        assert time.monotonic() >= started + 0.098
    assert rig.events == [b"first", b"second", *range(50)]
