"""The start and the end of every websocket: who is admitted, and what a client is told after an error."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass

from fastapi import WebSocket, WebSocketDisconnect
from fastapi.responses import PlainTextResponse
from starlette.types import Receive, Scope, Send

from voxmend.service.api import access, metrics
from voxmend.service.api.config import how_to_guard
from voxmend.service.api.logs import log
from voxmend.service.api.refusal import BAD_SETTINGS, INTERNAL_ERROR, TRY_LATER, Refusal
from voxmend.service.api.usage import Usage
from voxmend.service.api.worker import Session, Worker
from voxmend.service.api.ws.connection import Connection
from voxmend.service.wire.carriers.table import CARRIERS

Serve = Callable[[Connection], Coroutine[None, None, None]]

# A balancer that sends this tries another server after a 503. Other clients could not read one, and get 1013 instead.
RETRY_HEADER = "Voxmend-Balancer"


@dataclass
class Endpoint:
    """A websocket route, as a plain ASGI application. Starlette's wrapper would add to the cost of every message."""

    worker: Worker
    route: str
    serve: Serve

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        websocket = WebSocket(scope, receive, send)
        with suppress(WebSocketDisconnect):
            if not access.is_allowed_origin(websocket, self.worker.config):
                metrics.REFUSED.labels(403).inc()
                log(access.FOREIGN_ORIGIN, logging.WARNING, origin=websocket.headers["origin"][:200])
                await websocket.close()  # Before the handshake, this is a 403.
            elif RETRY_HEADER in websocket.headers and (reason := self.worker.reason_to_refuse()):
                metrics.REFUSED.labels(503).inc()
                await websocket.send_denial_response(PlainTextResponse(reason, 503))
            else:
                offers_key = access.TOKEN_PROTOCOL in scope.get("subprotocols", ())
                await websocket.accept(access.TOKEN_PROTOCOL if offers_key else None)
                # Without a task of its own, each message would resume every layer of middleware above.
                await asyncio.create_task(self._run(websocket, receive, send))

    async def _run(self, websocket: WebSocket, receive: Receive, send: Send) -> None:
        worker, route = self.worker, self.route
        try:
            _check(websocket, worker, route)
        except Refusal as refusal:
            await _close(websocket, refusal, route)
            return
        task = asyncio.current_task()
        assert task
        session = Session(task, Usage(route))
        connection = Connection(websocket, receive, send, session, worker)
        worker.sessions.add(session)
        metrics.OPENED.labels(route).inc()
        metrics.STREAMS.labels(route).inc()
        log("Stream opened.", stream=session.id, route=route, client=websocket.client and websocket.client.host)
        try:
            await _close(websocket, await self._refusal_from(connection, session.id), route, stream=session.id)
        except asyncio.CancelledError:
            if not session.ending:  # Otherwise the worker has cut off a client that does not read.
                raise
        finally:
            worker.sessions.discard(session)
            metrics.STREAMS.labels(route).dec()
            seconds = round(time.monotonic() - session.usage.started, 3)
            log("Stream closed.", stream=session.id, route=route, seconds=seconds, figures=connection.figures)

    async def _refusal_from(self, connection: Connection, stream_id: str) -> Refusal | None:
        """Serve a connection to its end. Return the error that its client should get, if any."""
        try:
            with suppress(WebSocketDisconnect):
                await self.serve(connection)
        except Refusal as refusal:
            return refusal
        except Exception:
            log("A stream failed.", logging.ERROR, exc_info=True, stream=stream_id)
            return Refusal(f"the server failed on this stream, {stream_id}; connect again", INTERNAL_ERROR)
        return None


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
    elif route in CARRIERS and config.is_unguarded(route) and access.is_forwarded(websocket):
        raise Refusal(f"this call came through a proxy, so {how_to_guard(route)}", BAD_SETTINGS)
    if reason := worker.reason_to_refuse():
        raise Refusal(reason, TRY_LATER)


async def _close(websocket: WebSocket, refusal: Refusal | None, route: str, **fields: str) -> None:
    """Send the error if there is one, and close.

    An error may quote what a client sent, so the log gets only its code. The carriers' errors quote nothing, and are
    logged in full, because a carrier does not show them to anyone.
    """
    with suppress(WebSocketDisconnect, RuntimeError):  # It may be closed already.
        if refusal:
            fields |= {"route": route, "reason": str(refusal)} if route in CARRIERS else {"route": route}
            metrics.REFUSED.labels(refusal.close_code).inc()
            log("Stream refused.", logging.WARNING, exc_info=False, code=refusal.close_code, **fields)
            await websocket.send_json({"type": "error", "message": str(refusal)})
        await websocket.close(refusal.close_code if refusal else 1000)
