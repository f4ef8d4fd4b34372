"""`open_rtp`: opening a call's ports, and closing them."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from ipaddress import ip_address
from typing import Any

from voxmend.kernels.loading import noting_needs
from voxmend.service.media.loading import start_loading
from voxmend.service.media.phone.call import RtpCall
from voxmend.service.media.phone.link import Link
from voxmend.service.media.ports import Ports, family_of
from voxmend.service.media.scheduler import in_thread
from voxmend.service.stream import checks
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.telephony.endpoint import Endpoint
from voxmend.service.wire import rtp
from voxmend.service.wire.payloads import dtmf

Place = tuple[str, int] | str | int

_FRAMES_MS = (1, 1000)
_IDLE_TIMES_S = (0.1, 86_400)


@asynccontextmanager
async def open_rtp(
    local: Place,
    remote: Place | None = None,
    *,
    sample_rate: int = 16_000,
    frame_ms: float = 20,
    idle_s: float = 30,
    dtmf_type: int = dtmf.USUAL_TYPE,
    symmetric: bool = True,
    **receiver_settings: Any,
) -> AsyncIterator[RtpCall]:
    """Listen and speak on one call's RTP. It is no SIP stack: point a PBX or a SIP library at `call.address`.

    An address is `(host, port)`, "host:port", or a port on loopback. With port 0 the system chooses.
    Replies go to where the caller's packets come from or, until then or if not `symmetric`, to `remote`.
    The call ends on RTCP's BYE, or when a caller that has been heard sends nothing for `idle_s`.
    Keys are sent on `dtmf_type`, unless the caller's own show another.
    The other settings are a Concealer's, but `clock` is "live" or "eager".
    """
    checks.choice("clock", receiver_settings.get("clock") or "live", ("live", "eager"))
    with noting_needs():  # A thread loads the kernels, below.
        receiver = Concealer(sample_rate, **receiver_settings)
    frame_length = round(checks.number("frame_ms", frame_ms, *_FRAMES_MS) * receiver.sample_rate / 1000)
    checks.number("idle_s", idle_s, *_IDLE_TIMES_S)
    checks.integer("dtmf_type", dtmf_type, rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
    if remote is None and not symmetric:
        raise ValueError("with symmetric=False, replies go only to remote; give that address")
    own = await _resolve("local", local, socket.AF_UNSPEC)
    peer = None if remote is None else await _resolve("remote", remote, family_of(own[0]))
    await start_loading().wait()
    scheduler = in_thread()
    link = Link(_bind(*own), peer, follows=symmetric)
    endpoint = Endpoint(receiver, idle_s, dtmf_type, time.time() - time.monotonic())
    call = RtpCall(scheduler, link, endpoint, frame_length)
    with scheduler.lock:
        link.open(scheduler)
    try:
        yield call
    finally:
        with scheduler.lock:
            try:
                call.hang_up()
            finally:
                link.close(scheduler)


async def _resolve(name: str, place: Place, family: socket.AddressFamily) -> tuple[str, int]:
    match place:
        case (str(host), int(port), *_):
            pass
        case str() | int() if str(place).rpartition(":")[2].isdecimal():
            host, _, digits = str(place).rpartition(":")
            host = host.strip("[]") or "127.0.0.1"
            port = int(digits)
        case _:
            raise ValueError(f'{name} must be (host, port), "host:port" or a port, not {place!r}')
    checks.integer(f"{name}'s port", port, 0 if name == "local" else 1, 65_535)
    with suppress(ValueError):
        address = str(ip_address(host or "0.0.0.0"))
        if family in (socket.AF_UNSPEC, family_of(address)):
            return address, port
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host, port, family=family, type=socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError):
        raise ValueError(f"{name}'s host {host!r} cannot be found, or is of another IP version than local") from None
    return str(min((entry[0], entry[4]) for entry in found)[1][0]), port


def _bind(host: str, port: int) -> list[socket.socket]:
    """RTP's socket, and RTCP's on the next port unless that is taken."""
    sockets = [] if port else list(Ports(host, None).open_pair())
    for number in (port, port + 1) if port else ():
        listener = socket.socket(family_of(host), socket.SOCK_DGRAM)
        try:
            listener.bind((host, number))
        except (OSError, OverflowError) as error:
            listener.close()
            if number == port and isinstance(error, OSError):
                raise OSError(error.errno, f"cannot listen on {host}:{port}: {error.strerror}") from None
        else:
            sockets.append(listener)
    return sockets
