"""The routes."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import FastAPI, Query, Request, WebSocket
from fastapi.responses import JSONResponse, StreamingResponse

from voxmend.service.api.conceal import open_conceal
from voxmend.service.api.connection import serve_connection
from voxmend.service.api.decode import open_decode
from voxmend.service.api.formant_upload import Format, analyse_upload
from voxmend.service.api.formants import open_formants
from voxmend.service.stream.warm_up import warm_up
from voxmend.service.version import VERSION

_logger = logging.getLogger("uvicorn.error")


def create_app() -> FastAPI:
    warm, upload_turn = asyncio.Event(), asyncio.Semaphore()

    async def warm_kernels() -> None:
        _logger.info("Loading the kernels. The first start compiles them, which takes about a minute.")
        try:
            await asyncio.to_thread(warm_up)
        except Exception:
            _logger.exception("The kernels could not be loaded, so this server will never be ready.")
        else:
            warm.set()
            _logger.info("Ready for streams.")

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        # In the background, so that /healthz answers meanwhile.
        task = asyncio.create_task(warm_kernels())
        yield
        task.cancel()

    # FastAPI's own documentation pages load scripts from another site.
    app = FastAPI(title="voxmend", version=VERSION, lifespan=lifespan, docs_url=None, redoc_url=None)

    @app.get("/")
    async def index() -> dict[str, object]:
        return {"name": "voxmend", "version": VERSION, "websockets": ["/v1/conceal", "/v1/decode", "/v1/formants"]}

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @app.get("/readyz")
    async def readyz() -> JSONResponse:
        """The kernels are loaded, so a stream will start at once. Until then, 503."""
        return JSONResponse({"status": "ready"}) if warm.is_set() else JSONResponse({"status": "warming up"}, 503)

    @app.websocket("/v1/conceal")
    async def conceal(websocket: WebSocket) -> None:
        await serve_connection(websocket, open_conceal, warm)

    @app.websocket("/v1/decode")
    async def decode(websocket: WebSocket) -> None:
        await serve_connection(websocket, open_decode, warm)

    @app.websocket("/v1/formants")
    async def formants(websocket: WebSocket) -> None:
        await serve_connection(websocket, open_formants, warm)

    @app.post("/v1/formants")
    async def formants_of_upload(
        request: Request, file_format: Annotated[Format, Query(alias="format")] = "json"
    ) -> StreamingResponse:
        """The formants of an audio file, sent as the body or in a form."""
        await warm.wait()
        return await analyse_upload(request, file_format, upload_turn)

    return app
