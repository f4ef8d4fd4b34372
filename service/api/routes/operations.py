"""The routes for operators and their tools: probes, metrics and the websockets' schema."""

from typing import Any

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST

from voxmend.service.api import metrics
from voxmend.service.api.worker import Worker


def router(worker: Worker) -> APIRouter:
    routes = APIRouter()

    @routes.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @routes.get("/readyz", responses={503: {"description": "Warming up, full, or draining."}})
    async def readyz() -> JSONResponse:
        """All kernels are loaded and there is room, so any stream will start at once."""
        status = "ready" if worker.is_ready else "warming up"
        if worker.reason_to_refuse():
            status = "draining" if worker.is_draining else "full"
        return JSONResponse({"status": status}, 200 if status == "ready" else 503)

    @routes.get("/metrics", response_class=Response)
    def prometheus_metrics() -> Response:
        """Prometheus metrics, summed over the workers."""
        return Response(metrics.render(), media_type=CONTENT_TYPE_LATEST)

    @routes.get("/v1/schema.json")
    def schema() -> dict[str, Any]:
        """The JSON schema of the websockets' settings and messages."""
        from voxmend.service.api.ws.schema import websocket_schema  # Its models take a while to build.

        return websocket_schema()

    return routes
