"""The peer of the load benchmark: a bare FastAPI websocket echo, on the same event loop and websocket stack."""

import sys

import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.get("/readyz")
async def readyz() -> str:
    return "ready"


@app.websocket("/v1/{route}")
async def echo(websocket: WebSocket) -> None:
    await websocket.accept()
    await websocket.send_text("ready")
    async for message in websocket.iter_bytes():
        await websocket.send_bytes(message)


@app.websocket("/agent")
async def agent(websocket: WebSocket) -> None:
    """Something for the carriers' routes to stand before."""
    await websocket.accept()
    async for _ in websocket.iter_text():
        pass


if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[1]), ws="websockets-sansio", ws_per_message_deflate=False, log_level="warning")
