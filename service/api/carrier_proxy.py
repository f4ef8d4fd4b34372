"""/v1/twilio and /v1/telnyx: a proxy between a carrier and the operator's voice agent."""

import asyncio
import logging
from contextlib import suppress

from fastapi import WebSocketDisconnect
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from voxmend.service.api import access
from voxmend.service.api.client_link import MAX_MESSAGE_BYTES, Link
from voxmend.service.api.config import ServerConfig, flag_of
from voxmend.service.api.logs import log
from voxmend.service.api.refusal import BAD_GATEWAY, BAD_SETTINGS, Refusal
from voxmend.service.api.sockets import Content
from voxmend.service.stream.carrier_repair import CarrierRepair

_CONNECT_S, _CLOSE_S = 5, 0.5
_TELNYX_TOKEN = "x-telnyx-streaming-auth-token"
# These stand for a connection that ended with no code, and may not be sent.
_UNSENDABLE_CODES = {1005: 1000, 1006: BAD_GATEWAY}


async def serve_carrier(carrier: str, config: ServerConfig, link: Link) -> None:
    url = config.twilio_upstream if carrier == "twilio" else config.telnyx_upstream
    if url is None:
        raise Refusal(
            f"this route is off; its operator can turn it on with {flag_of(f'{carrier}_upstream')}", BAD_SETTINGS
        )
    await link.wait_until_warm()
    repair = CarrierRepair(carrier)
    agent = await _connect(url, _credentials(carrier, url, config, link))
    back = asyncio.create_task(_pass_back(agent, link))
    try:
        await _pass_on(link, repair, agent)
    except ConnectionClosed:
        await back
    finally:
        link.count(repair.summary())
        with suppress(ConnectionClosed):
            for text in repair.flush():
                await agent.send(text)
        back.cancel()
        await agent.close()


def _credentials(carrier: str, url: str, config: ServerConfig, link: Link) -> dict[str, str]:
    """So that an agent which checks its carrier's word still can."""
    if carrier == "twilio" and config.twilio_auth_token:
        return {"X-Twilio-Signature": access.twilio_signature(url, config.twilio_auth_token)}
    token = link.websocket.headers.get(_TELNYX_TOKEN, "") if carrier == "telnyx" else ""
    return {_TELNYX_TOKEN: token} if token and token.isascii() and token.isprintable() else {}


async def _connect(url: str, headers: dict[str, str]) -> ClientConnection:
    try:
        return await connect(
            url,
            additional_headers=headers,
            proxy=None,
            compression=None,
            open_timeout=_CONNECT_S,
            close_timeout=_CLOSE_S,
            max_size=4 * MAX_MESSAGE_BYTES,
        )
    except (OSError, WebSocketException) as error:
        log("The upstream agent cannot be reached.", logging.ERROR, cause=type(error).__name__)
        raise Refusal("the agent behind this server cannot be reached; try again later", BAD_GATEWAY) from None


async def _pass_on(link: Link, repair: CarrierRepair, agent: ClientConnection) -> None:
    def step(content: Content | None, now: float) -> list[str] | list[bytes]:
        if content is None:
            return repair.advance(now)
        return repair.push(content, now) if isinstance(content, str) else [content]

    while True:
        for message in await link.work(repair, step, await link.receive(repair.next_due)):
            await agent.send(message)


async def _pass_back(agent: ClientConnection, link: Link) -> None:
    """When the agent hangs up, so do we."""
    with suppress(WebSocketDisconnect, RuntimeError):
        with suppress(ConnectionClosed):
            async for message in agent:
                await link.socket.send_all([message])
        code = agent.close_code or 1006
        await link.websocket.close(_UNSENDABLE_CODES.get(code, code))
