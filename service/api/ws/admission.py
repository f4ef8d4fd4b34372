"""The start and the end of every websocket: who is let in, and what a client is told when it goes wrong."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress

from fastapi import WebSocket, WebSocketDisconnect
from fastapi.responses import PlainTextResponse

from voxmend.service.api import access, metrics
from voxmend.service.api.logs import log
from voxmend.service.api.refusal import BAD_SETTINGS, INTERNAL_ERROR, TRY_LATER, Refusal
from voxmend.service.api.usage import Usage
from voxmend.service.api.worker import Session, Worker
from voxmend.service.api.ws.connection import Connection
from voxmend.service.api.ws.sockets import socket_of
from voxmend.service.wire.carriers.table import CARRIERS

Serve = Callable[[Connection], Coroutine[None, None, None]]

# A balancer that sends this tries another server after a 503. Other clients could not read one, and get 1013 instead.
RETRY_HEADER = "Voxmend-Balancer"


async def admit(websocket: WebSocket, worker: Worker, route: str, serve: Serve) -> None:
    with suppress(WebSocketDisconnect):
        if not access.is_allowed_origin(websocket, worker.config):
            metrics.REFUSED.labels(403).inc()
            log(access.FOREIGN_ORIGIN, logging.WARNING, origin=websocket.headers["origin"][:200])
            await websocket.close()  # Before the handshake, this is a 403.
            return
        if RETRY_HEADER in websocket.headers and (reason := worker.reason_to_refuse()):
            metrics.REFUSED.labels(503).inc()
            await websocket.send_denial_response(PlainTextResponse(reason, 503))
            return
        offers_key = access.TOKEN_PROTOCOL in websocket.scope.get("subprotocols", ())
        await websocket.accept(access.TOKEN_PROTOCOL if offers_key else None)
        try:
            _check(websocket, worker, route)
        except Refusal as refusal:
            await _refuse(websocket, refusal, route)
        else:
            await _run(websocket, worker, route, serve)


def _check(websocket: WebSocket, worker: Worker, route: str) -> None:
    config = worker.config
    signature = CARRIERS[route].signature if route in CARRIERS else None
    if signature and (auth_token := config.auth_token(route)):
        if not access.is_signed(websocket, config, signature, auth_token):
            raise Refusal(
                f"{signature.header} is missing or wrong; check the auth token and --public-url", BAD_SETTINGS
            )
    elif not access.has_key(websocket, config):
        raise Refusal(access.NEEDS_KEY, BAD_SETTINGS)
    if reason := worker.reason_to_refuse():
        raise Refusal(reason, TRY_LATER)


async def _run(websocket: WebSocket, worker: Worker, route: str, serve: Serve) -> None:
    task = asyncio.current_task()
    assert task
    session = Session(route, task, socket_of(websocket), Usage(route))
    connection = Connection(websocket, session, worker)
    worker.sessions.add(session)
    metrics.OPENED.labels(route).inc()
    metrics.STREAMS.labels(route).inc()
    log("Stream opened.", stream=session.id, route=route, client=websocket.client.host if websocket.client else None)
    try:
        try:
            await asyncio.create_task(serve(connection))  # Or each message would wake every layer of middleware above.
        except Refusal as refusal:
            await _refuse(websocket, refusal, route, stream=session.id)
        except WebSocketDisconnect:
            raise
        except Exception:
            log("A stream failed.", logging.ERROR, exc_info=True, stream=session.id)
            message = f"the server failed on this stream, {session.id}; connect again"
            await _refuse(websocket, Refusal(message, INTERNAL_ERROR), route, stream=session.id)
    except asyncio.CancelledError:
        if not session.ending:
            raise
        task.uncancel()
        session.socket.abort()
    finally:
        worker.sessions.discard(session)
        metrics.STREAMS.labels(route).dec()
        seconds = round(time.monotonic() - session.usage.started, 3)
        log("Stream closed.", stream=session.id, route=route, seconds=seconds, figures=connection.figures)


async def _refuse(websocket: WebSocket, refusal: Refusal, route: str, **fields: str) -> None:
    """Send an error, and close.

    A message may quote what a client sent, so the log gets only the code. But a carrier ignores the message, and those
    of its routes quote nothing.
    """
    fields |= {"route": route, "reason": str(refusal)} if route in CARRIERS else {"route": route}
    metrics.REFUSED.labels(refusal.close_code).inc()
    log("Stream refused.", logging.WARNING, exc_info=False, code=refusal.close_code, **fields)
    await websocket.send_json({"type": "error", "message": str(refusal)})
    await websocket.close(refusal.close_code)
