"""A connection's waiting, with a queue in place of the ASGI server."""

import asyncio
import time

import pytest
from fastapi import WebSocketDisconnect

from voxmend.service.api.config import ServerConfig
from voxmend.service.api.refusal import RESTARTING, Refusal
from voxmend.service.api.usage import Usage
from voxmend.service.api.worker import Session, Worker
from voxmend.service.api.ws.connection import Connection
from voxmend.service.media.scheduler import MOST_READS_BEFORE_TIMERS


def packet(data):
    return {"type": "websocket.receive", "bytes": data}


def connected(receive, send=None):
    session = Session(asyncio.current_task(), Usage("conceal"))
    return Connection(None, receive, send, session, Worker(ServerConfig())), session


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
    with asyncio.Runner(loop_factory=pytest.importorskip(request.param).new_event_loop) as runner:
        yield lambda main: runner.run(asyncio.wait_for(main(), 20))


def test_a_backlog_goes_before_an_overdue_timer_even_if_the_stream_pauses_in_it(run):
    async def main():
        queue = asyncio.Queue()
        connection, _ = connected(queue.get)
        for number in range(5):
            queue.put_nowait(packet(bytes([number])))
        heard = []
        for _ in range(6):
            heard.append(await connection.receive(0))
            await asyncio.sleep(0.003)
        return heard, asyncio.current_task().cancelling()

    assert run(main) == ([b"\0", b"\1", b"\2", b"\3", b"\4", None], 0)


def test_a_flood_does_not_put_off_an_overdue_timer(run):
    async def flood():
        return packet(b"x")

    async def main():
        connection, _ = connected(flood)
        await connection.receive(0)
        await asyncio.sleep(0.1)
        for _ in range(3):  # After a stall, the scheduler takes a little longer to fire.
            await asyncio.sleep(0.01)
        return [await connection.receive(0) for _ in range(MOST_READS_BEFORE_TIMERS)]

    assert None in run(main)


def test_neither_the_timer_nor_the_end_interrupts_a_send_or_loses_a_message(run):
    async def main():
        async def send(message):
            await asyncio.sleep(0.02)
            session.end(Refusal("the end", RESTARTING))
            await asyncio.sleep(0)
            sent.append(message["bytes"])

        queue, sent = asyncio.Queue(), []
        connection, session = connected(queue.get, send)
        for data in (b"first", b"second"):
            queue.put_nowait(packet(data))
        await connection.send([await connection.receive(0)])
        assert (sent, await connection.receive(None)) == ([b"first"], b"second")
        await connection.receive(None)

    with pytest.raises(Refusal, match="the end"):
        run(main)


@pytest.mark.parametrize("is_woken_too", [False, True])
def test_a_cancellation_from_outside_is_not_taken_for_the_timer(run, is_woken_too):
    async def main():
        connection, session = connected(asyncio.Queue().get)
        loop = asyncio.get_running_loop()
        loop.call_soon(lambda: (is_woken_too and session.wake(), session.task.cancel()))
        await connection.receive(time.monotonic() + 10)

    with pytest.raises(asyncio.CancelledError):
        run(main)


@pytest.mark.parametrize("error", [OSError, RuntimeError])
def test_a_send_to_a_connection_that_is_closing_is_a_disconnection(run, error):
    async def send(_):
        raise error

    async def main():
        await connected(None, send)[0].send([b"audio"])

    with pytest.raises(WebSocketDisconnect):
        run(main)
