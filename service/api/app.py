"""The application: its routes, and its start and end."""

import asyncio
import signal
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from types import FrameType

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from starlette.routing import WebSocketRoute

from voxmend.service import warm_up
from voxmend.service.api import access
from voxmend.service.api.config import ServerConfig
from voxmend.service.api.routes import formants_upload, operations, pages, repair, simulate_upload
from voxmend.service.api.routes.call import CallRoute
from voxmend.service.api.routes.carriers import serve_carrier
from voxmend.service.api.routes.conceal import open_conceal
from voxmend.service.api.routes.decode import open_decode
from voxmend.service.api.routes.formants import open_formants
from voxmend.service.api.routes.pace import open_pace
from voxmend.service.api.routes.simulate import open_simulate
from voxmend.service.api.worker import Worker
from voxmend.service.api.ws.admission import Endpoint
from voxmend.service.api.ws.stream_loop import serve_stream
from voxmend.service.version import VERSION
from voxmend.service.wire.carriers.table import CARRIERS

# Each streaming route, with the stage of the warm-up after which it opens.
_STREAMS = {
    "conceal": (open_conceal, warm_up.CONCEALMENT),
    "decode": (open_decode, warm_up.CODECS),
    "formants": (open_formants, warm_up.FORMANTS),
    "simulate": (open_simulate, warm_up.CODECS),
    "pace": (open_pace, warm_up.CONCEALMENT),
}


def create_app(config: ServerConfig | None = None) -> FastAPI:
    worker = Worker(config or ServerConfig.load())

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        task = asyncio.create_task(worker.run())  # In the background, so that /healthz answers meanwhile.
        _drain_before_stopping(worker)
        yield
        task.cancel()

    # FastAPI's own documentation pages load scripts from another site.
    app = FastAPI(title="voxmend", version=VERSION, lifespan=lifespan, docs_url=None, redoc_url=None)
    if origins := access.allowed_origins(worker.config):
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    for route, (open_stream, stage) in _STREAMS.items():
        endpoint = Endpoint(worker, route, partial(serve_stream, open_stream, stage))
        app.routes.append(WebSocketRoute(f"/v1/{route}", endpoint))
    app.routes.append(WebSocketRoute("/v1/call", Endpoint(worker, "call", CallRoute(worker.config))))
    for route, carrier in CARRIERS.items():  # Twilio drops query strings, so a key comes in the path.
        endpoint = Endpoint(worker, route, partial(serve_carrier, carrier, worker.config))
        app.routes.extend(WebSocketRoute(f"/v1/{route}{rest}", endpoint) for rest in ("", "/{rest:path}"))
    for make_router in (formants_upload.router, repair.router, simulate_upload.router, operations.router):
        app.include_router(make_router(worker))
    app.include_router(pages.router([f"/v1/{route}" for route in (*_STREAMS, "call", *CARRIERS)]))
    return app


def _drain_before_stopping(worker: Worker) -> None:
    """Delay SIGTERM and SIGINT until the streams have drained, since uvicorn would close every websocket at once."""
    loop = asyncio.get_running_loop()

    def hold_back(number: signal.Signals, seconds: float) -> None:
        stop = signal.getsignal(number)
        if not callable(stop):
            return

        def begin() -> None:
            loop.create_task(worker.drain(seconds)).add_done_callback(lambda _: stop(number, None))

        def on_signal(_: int, frame: FrameType | None) -> None:
            if not worker.is_draining:
                worker.is_draining = True
                loop.call_soon_threadsafe(begin)
            elif number == signal.SIGINT:
                stop(number, frame)

        signal.signal(number, on_signal)

    if threading.current_thread() is threading.main_thread():
        hold_back(signal.SIGTERM, worker.config.drain_s)
        hold_back(signal.SIGINT, 0)
