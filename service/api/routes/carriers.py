"""/v1/twilio and /v1/telnyx: a proxy between a carrier and the operator's voice agent."""

import asyncio
import logging
import re
from contextlib import suppress
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from fastapi import WebSocketDisconnect
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from voxmend.service.api.access import holds_key, path_segments
from voxmend.service.api.config import ServerConfig, flag_of
from voxmend.service.api.logs import log
from voxmend.service.api.refusal import BAD_GATEWAY, BAD_SETTINGS, Refusal
from voxmend.service.api.ws.connection import MAX_MESSAGE_BYTES, Connection, Content
from voxmend.service.stream.telephony.carrier_repair import CarrierRepair
from voxmend.service.warm_up import CONCEALMENT
from voxmend.service.wire.carriers.carrier import Carrier

_CONNECT_S, _CLOSE_S = 5, 0.5
_MAX_AGENT_MESSAGE_BYTES = 4 * MAX_MESSAGE_BYTES
# These stand for a connection that ended with no code, and may not be sent.
_UNSENDABLE_CODES = {1005: 1000, 1006: BAD_GATEWAY}


async def serve_carrier(carrier: Carrier, config: ServerConfig, connection: Connection) -> None:
    url = config.upstream(carrier.name)
    if url is None:
        flag = flag_of(f"{carrier.name}_upstream")
        raise Refusal(f"this route is off; its operator can turn it on with {flag}", BAD_SETTINGS)
    url = _agents_url(url, connection, config)
    await connection.wait_until_warm(CONCEALMENT)
    repair = CarrierRepair(carrier.name)
    agent = await _connect(url, _credentials(carrier, url, config, connection))
    back = asyncio.create_task(_pass_back(agent, connection))
    try:
        await _pass_on(connection, repair, agent)
    except ConnectionClosed:
        await back
    finally:
        connection.count(repair.summary())
        with suppress(ConnectionClosed):
            for text in repair.flush():
                await agent.send(text)
        back.cancel()
        await agent.close()


def _agents_url(upstream: str, connection: Connection, config: ServerConfig) -> str:
    """Return the upstream's URL with the rest of the request's path and its query added, but not our own key."""
    websocket, base = connection.websocket, urlsplit(upstream)
    kept = "/".join(one for one in path_segments(websocket) if not holds_key(one, config))
    segments = [one for one in kept.split("/") if one and not holds_key(one, config)]
    # The agent, or a proxy before it, may decode the path once more, or take a backslash for a slash.
    if any(re.search(r"(^|[/\\])\.\.?($|[/\\;])", unquote(segment)) for segment in segments):
        raise Refusal("the path after the carrier's name may not hold . or ..", BAD_SETTINGS)
    path = "/".join([base.path.rstrip("/"), *(quote(one, safe="") for one in segments)]) if segments else base.path
    fixed = {name for name, _ in parse_qsl(base.query, keep_blank_values=True)}
    pairs = websocket.query_params.multi_items()
    added = urlencode([(name, value) for name, value in pairs if name not in fixed and not holds_key(value, config)])
    return base._replace(path=path, query="&".join(filter(None, (base.query, added)))).geturl()


def _credentials(carrier: Carrier, url: str, config: ServerConfig, connection: Connection) -> dict[str, str]:
    """The headers for the agent, so that one which checks its carrier's signature or token still can."""
    if carrier.signature and (auth_token := config.auth_token(carrier.name)):
        return {carrier.signature.header: carrier.signature.sign(url, auth_token)}
    if not carrier.token_header:
        return {}
    token = connection.websocket.headers.get(carrier.token_header, "")
    return {carrier.token_header: token} if token and token.isascii() and token.isprintable() else {}


async def _connect(url: str, headers: dict[str, str]) -> ClientConnection:
    try:
        return await connect(
            url,
            additional_headers=headers,
            proxy=None,
            compression=None,
            open_timeout=_CONNECT_S,
            close_timeout=_CLOSE_S,
            max_size=_MAX_AGENT_MESSAGE_BYTES,
        )
    except (OSError, WebSocketException) as error:
        log("The upstream agent cannot be reached.", logging.ERROR, cause=type(error).__name__)
        raise Refusal("the agent behind this server cannot be reached; try again later", BAD_GATEWAY) from None


async def _pass_on(connection: Connection, repair: CarrierRepair, agent: ClientConnection) -> None:
    def step(content: Content | None, now: float) -> list[str] | list[bytes]:
        if content is None:
            return repair.advance(now)
        return repair.push(content, now) if isinstance(content, str) else [content]

    while True:
        for message in await connection.work(repair, step, await connection.receive(repair.next_due)):
            await agent.send(message)


async def _pass_back(agent: ClientConnection, connection: Connection) -> None:
    """Forward the agent's messages to the carrier, and hang up when the agent does."""
    with suppress(WebSocketDisconnect, RuntimeError):
        with suppress(ConnectionClosed):
            async for message in agent:
                await connection.send([message], _MAX_AGENT_MESSAGE_BYTES)
        code = agent.close_code or 1006
        await connection.websocket.close(_UNSENDABLE_CODES.get(code, code))
