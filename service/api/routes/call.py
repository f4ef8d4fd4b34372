"""/v1/call: one phone call's RTP, carried both ways over a websocket. The call itself is `open_rtp`'s."""

import asyncio
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import asdict
from ipaddress import ip_address

from voxmend.service import warm_up
from voxmend.service.api.config import ServerConfig
from voxmend.service.api.refusal import BAD_MESSAGE, BAD_SETTINGS, TRY_LATER, UNUSABLE_DATA, Refusal
from voxmend.service.api.ws.bare_samples import BareSamples
from voxmend.service.api.ws.connection import Connection, Content, Replies, Report
from voxmend.service.api.ws.control import Command, Keys, Remote, ReplyControl, misplaced, parse_control
from voxmend.service.api.ws.schema import event_message, reply_message
from voxmend.service.api.ws.settings import CallSettings, parse_query
from voxmend.service.media.phone.call import RtpCall
from voxmend.service.media.phone.load import CoreIsFull
from voxmend.service.media.phone.opening import open_rtp
from voxmend.service.media.phone.places import is_hold, split_place
from voxmend.service.media.ports import OutOfPorts, Ports
from voxmend.service.stream.settings import SETTINGS
from voxmend.service.wire import pcm
from voxmend.service.wire.errors import StreamError

# Events leave with each frame. While no frames come, they are looked for this often.
_POLL_S = 0.1


class CallRoute:
    def __init__(self, config: ServerConfig) -> None:
        self._config = config
        self._ports = Ports(str(config.rtp_address), config.rtp_ports) if config.rtp_ports else None

    async def __call__(self, connection: Connection) -> None:
        if self._ports is None:
            raise Refusal("/v1/call opens UDP ports, so it is shut; serve with --rtp-ports FIRST-LAST", BAD_SETTINGS)
        settings = parse_query(CallSettings, connection.websocket.query_params.multi_items())
        await connection.wait_until_warm(warm_up.CONCEALMENT)
        async with AsyncExitStack() as stack:
            call = await self._open(stack, self._ports, settings)
            stream = _CallStream(call, settings, self._config)
            stack.callback(lambda: connection.count(stream.summary()))
            await connection.send([stream.ready(self._address_of(call, connection))])
            await _converse(call, stream, connection)

    async def _open(self, stack: AsyncExitStack, ports: Ports, settings: CallSettings) -> RtpCall:
        receiving = settings.model_dump(include={*SETTINGS, "dtmf_type"}) | {"encoding": settings.rtp_encoding}
        try:
            remote = None if settings.remote is None else _permitted(settings.remote, self._config)
            remote = None if remote and is_hold(*remote) else remote
            rate = settings.sample_rate if settings.output_sample_rate is None else settings.output_sample_rate
            return await stack.enter_async_context(open_rtp(ports, remote, sample_rate=rate, **receiving))
        except CoreIsFull:
            raise Refusal("this worker has no room for another call; connect again", TRY_LATER) from None
        except OutOfPorts:
            raise Refusal("no pair of --rtp-ports is free on --rtp-address; connect again", TRY_LATER) from None
        except ValueError as error:
            raise Refusal(str(error), BAD_SETTINGS) from None

    def _address_of(self, call: RtpCall, connection: Connection) -> str:
        """A port that listens on every address is given at the one on which the websocket came."""
        host = self._config.rtp_public_address or self._config.rtp_address
        if host.is_unspecified:
            host = ip_address(connection.websocket.scope["server"][0])
        return f"[{host}]:{call.address[1]}" if host.version == 6 else f"{host}:{call.address[1]}"


class _CallStream:
    """Turns a client's messages into calls of an RtpCall, and what that gives into messages."""

    def __init__(self, call: RtpCall, settings: CallSettings, config: ServerConfig) -> None:
        self.audio_s = 0.0
        self.is_closing = False
        self._call, self._settings, self._config = call, settings, config
        self._decoder = BareSamples(settings.encoding, settings.sample_rate)
        self._has_warned = False

    def ready(self, rtp_address: str) -> Report:
        in_force = self._settings.model_dump() | {"output_sample_rate": self._call.sample_rate}
        return {
            "type": "ready",
            **in_force,
            "framing": "raw",
            "latency_ms": self._call.latency_ms,
            "rtp_address": rtp_address,
        }

    def summary(self) -> Report:
        return asdict(self._call.stats)

    def handle(self, content: Content | None, _: float) -> Replies:
        try:
            replies = self._obey(content) if isinstance(content, str) else self._say(content)
        except (ValueError, ImportError) as error:
            raise Refusal(str(error), BAD_MESSAGE) from None
        return replies + self.news()

    def news(self) -> Replies:
        call = self._call
        replies: Replies = [*map(event_message, call.take_events()), *map(reply_message, call.take_replies())]
        if call.refusal and not self._has_warned:
            self._has_warned = True
            replies.append({"type": "warning", "message": call.refusal})
        return replies

    async def send_frames(self, connection: Connection) -> None:
        async for frame in self._call:
            before_s, self.audio_s = self.audio_s, self.audio_s + len(frame) / self._call.sample_rate
            stats: Replies = [{"type": "stats", **self.summary()}] if int(self.audio_s) > int(before_s) else []
            await connection.send([pcm.encode(frame, self._settings.output_encoding), *self.news(), *stats])

    def _say(self, data: bytes | None) -> Replies:
        if data is None or self.is_closing or self._call.refusal:
            return []
        samples, warnings = self._decoder.push(data)
        self._call.say(samples, self._settings.sample_rate)
        return warnings

    def _obey(self, text: str) -> Replies:
        call = self._call
        match control := parse_control(text):
            case Command(type="close") | ReplyControl(type="end"):
                self.is_closing |= control.type == "close"
                self._decoder.restart()
                call.end_reply()
            case ReplyControl():
                self._decoder.restart()
                call.interrupt()
            case Command():
                return [{"type": "stats", **self.summary()}] if control.type == "flush" else []
            case Keys():
                call.send_dtmf(control.digits)
            case Remote():
                if "address" in control.model_fields_set:
                    call.set_remote(None if control.address is None else _permitted(control.address, self._config))
                if control.srtp is not None:
                    call.set_srtp(control.srtp)
                    return [{"type": "crypto", "crypto": call.crypto}]
            case _:
                raise misplaced(control)
        return []


async def _converse(call: RtpCall, stream: _CallStream, connection: Connection) -> None:
    """Run until the call ends. However it does, the client gets all the audio that was heard."""
    sending = asyncio.create_task(stream.send_frames(connection))
    try:
        try:
            while not sending.done() and not (stream.is_closing and not (call.has_peer and call.is_speaking)):
                content = await connection.receive(time.monotonic() + _POLL_S)
                await connection.send(await connection.work(stream, stream.handle, content))
                if call.flowing_since is not None:  # A call on hold is not idle.
                    connection.note_listening()
        finally:
            call.hang_up()
            await sending
    except StreamError as error:
        raise Refusal(str(error), UNUSABLE_DATA) from None
    finally:
        sending.cancel()
    ending: Report = {"type": "ended", "ending": call.ending}
    await connection.send([*stream.news(), ending, {"type": "summary", **stream.summary()}])


def _permitted(place: str, config: ServerConfig) -> tuple[str, int]:
    """The server would send to any address that a client named, so it must be one that the operator has listed."""
    host, port = split_place("remote", place)
    with suppress(ValueError):
        if is_hold(host, port) or any(ip_address(host) in network for network in config.rtp_remotes):
            return host, port
    raise ValueError("remote must be an IP address and a port, in a network that the server's --rtp-remotes lists")
