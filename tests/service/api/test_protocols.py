"""The last bytes of an answer, which are too few to pause the writing, and which closing would wait for."""

import asyncio
import socket

import pytest
import uvicorn
from starlette.responses import Response

from voxmend.service.api import protocols

HANDSHAKE = (
    f"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\n"
)
ANSWER = bytes(50_000)


async def answer(scope, receive, send):
    if scope["type"] == "http":
        await Response(ANSWER)(scope, receive, send)
        return
    await send({"type": "websocket.accept"})
    await send({"type": "websocket.send", "bytes": ANSWER})


@pytest.mark.parametrize("loop", ["asyncio", "auto"])
@pytest.mark.parametrize("headers", ["", HANDSHAKE], ids=["http", "websocket"])
def test_a_client_that_leaves_the_last_bytes_unread_is_dropped(loop, headers, monkeypatch):
    monkeypatch.setattr(protocols, "REQUEST_S", 0.5)
    monkeypatch.setattr(protocols, "_unread_s", lambda: 0.1)
    classes = {"http": protocols.HttpProtocol, "ws": protocols.WebSocketProtocol}
    config = uvicorn.Config(protocols.watched(answer), loop=loop, lifespan="off", log_config=None, **classes)
    server = uvicorn.Server(config)

    async def serve_until_dropped(listener):
        serving = asyncio.create_task(server.serve([listener]))
        async with asyncio.timeout(30):
            for is_connected in (True, False):
                while bool(server.server_state.connections) != is_connected:
                    await asyncio.sleep(0)
        server.should_exit = True
        await serving

    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as client:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.connect(listener.getsockname())
        client.sendall(f"GET / HTTP/1.1\r\nHost: x\r\n{headers}\r\n".encode())
        with asyncio.Runner(loop_factory=config.get_loop_factory()) as runner:
            runner.run(serve_until_dropped(listener))
        assert 0 < sum(map(len, iter(lambda: client.recv(1 << 16), b""))) < len(ANSWER)
