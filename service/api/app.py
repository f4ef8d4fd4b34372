"""The routes."""

import asyncio
import signal
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.resources import files
from types import FrameType
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, HTTPException, Query, Request, WebSocket
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse, Response, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST

from voxmend.service.api import access, metrics, upload_jobs
from voxmend.service.api.admission import admit
from voxmend.service.api.carrier_proxy import serve_carrier
from voxmend.service.api.conceal import open_conceal
from voxmend.service.api.config import ServerConfig
from voxmend.service.api.connection import serve_stream
from voxmend.service.api.decode import open_decode
from voxmend.service.api.formants import open_formants
from voxmend.service.api.simulate import open_simulate
from voxmend.service.api.upload import handle_upload
from voxmend.service.api.worker import Worker
from voxmend.service.stream.checks import SAMPLE_RATES
from voxmend.service.version import VERSION
from voxmend.service.wire.audio_sources import RawFormat
from voxmend.service.wire.carriers import DIALECTS
from voxmend.service.wire.sample_stream import SampleEncoding

_STREAMS = {"conceal": open_conceal, "decode": open_decode, "formants": open_formants, "simulate": open_simulate}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "svg": "image/svg+xml",
    "wav": "audio/wav",
}
_FILE = {"schema": {"type": "string", "format": "binary"}}
_FORM = {"schema": {"type": "object", "properties": {"file": _FILE["schema"], "trace": _FILE["schema"]}}}
_UPLOAD: dict[str, Any] = {
    "response_class": StreamingResponse,
    "openapi_extra": {
        "requestBody": {"required": True, "content": {"application/octet-stream": _FILE, "multipart/form-data": _FORM}}
    },
    "responses": {
        400: {"description": "The file cannot be used; `detail` says why."},
        401: {"description": "The API key is missing or wrong."},
        403: {"description": "The request came from another site's page."},
        413: {"description": "The file is too large, or too long."},
        503: {"description": "The server is full, or shutting down."},
    },
}
Rate = Annotated[int | None, Query(ge=SAMPLE_RATES[0], le=SAMPLE_RATES[1], description="of bare samples")]
RawEncoding = Annotated[SampleEncoding, Query(description="of bare samples")]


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
    for router in (_websockets(worker), _uploads(worker), _operation(worker), _pages()):
        app.include_router(router)
    return app


def _drain_before_stopping(worker: Worker) -> None:
    """uvicorn closes every websocket as soon as it hears of a signal, so it hears only after the drain."""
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


def _websockets(worker: Worker) -> APIRouter:
    router = APIRouter(prefix="/v1")

    def add(route: str, *paths: str) -> None:
        serve = (
            partial(serve_stream, _STREAMS[route])
            if route in _STREAMS
            else partial(serve_carrier, route, worker.config)
        )

        async def endpoint(websocket: WebSocket) -> None:
            await admit(websocket, worker, route, serve)

        for path in paths:
            router.add_api_websocket_route(path, endpoint)

    for route in _STREAMS:
        add(route, f"/{route}")
    for carrier in DIALECTS:  # Twilio drops query strings, so a key comes in the path.
        add(carrier, f"/{carrier}", f"/{carrier}/", f"/{carrier}/{{key}}")
    return router


def _uploads(worker: Worker) -> APIRouter:
    router = APIRouter(prefix="/v1")

    @router.post("/formants", **_UPLOAD)
    async def formants(
        request: Request,
        file_format: Annotated[upload_jobs.Format, Query(alias="format")] = "json",
        rate: Rate = None,
        encoding: RawEncoding = "linear16",
    ) -> StreamingResponse:
        """The formants of an audio file, sent as the body or in a form."""
        work = partial(upload_jobs.analyse_formants, file_format)
        return await handle_upload(request, worker, RawFormat(rate, encoding) if rate else None, work)

    @router.post("/repair", **_UPLOAD)
    async def repair(request: Request, rate: Rate = None, encoding: RawEncoding = "linear16") -> StreamingResponse:
        """A recording as WAV, with its dropouts filled. A packet capture gives a ZIP of its calls, with a report."""
        return await handle_upload(request, worker, RawFormat(rate, encoding) if rate else None, upload_jobs.repair)

    return router


def _operation(worker: Worker) -> APIRouter:
    router = APIRouter()

    @router.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.get("/readyz", responses={503: {"description": "Warming up, or draining."}})
    async def readyz() -> JSONResponse:
        """The kernels are loaded, so a stream will start at once."""
        status = "draining" if worker.is_draining else "ready" if worker.warm.is_set() else "warming up"
        return JSONResponse({"status": status}, 200 if status == "ready" else 503)

    @router.get("/metrics", response_class=Response)
    def prometheus_metrics() -> Response:
        """Prometheus metrics, summed over the workers."""
        return Response(metrics.render(), media_type=CONTENT_TYPE_LATEST)

    @router.get("/v1/schema.json")
    def schema() -> dict[str, Any]:
        """The JSON schema of the websockets' settings and messages."""
        from voxmend.service.api.events import websocket_schema  # Its models take a while to build.

        return websocket_schema()

    return router


def _pages() -> APIRouter:
    router, clients = APIRouter(include_in_schema=False), files("voxmend.clients")
    paths = {entry.name: str(entry) for entry in (*(clients / "web").iterdir(), clients / "sample.wav")}

    @router.get("/web/{name}")
    def asset(name: str) -> FileResponse:
        if name not in paths or (media_type := _MEDIA_TYPES.get(name.rpartition(".")[2])) is None:
            raise HTTPException(404)
        return FileResponse(paths[name], headers=_PAGE_HEADERS | {"Vary": "Accept"}, media_type=media_type)

    @router.get("/")
    def index(request: Request) -> Response:
        """A browser gets the demo. Programs get what they always have."""
        if "text/html" in request.headers.get("accept", ""):
            return asset("index.html")
        routes = [f"/v1/{route}" for route in (*_STREAMS, *DIALECTS)]
        listing = {"name": "voxmend", "version": VERSION, "websockets": routes, "demo": "/demo", "docs": "/docs"}
        return JSONResponse(listing, headers={"Vary": "Accept"})

    @router.get("/demo")
    def demo() -> FileResponse:
        return asset("index.html")

    @router.get("/docs")
    def docs() -> FileResponse:
        return asset("api.html")

    return router
