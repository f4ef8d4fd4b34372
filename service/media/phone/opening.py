"""`open_rtp`: opening a call's ports, and closing them."""

import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from voxmend.kernels.loading import noting_needs
from voxmend.service.media.loading import start_loading
from voxmend.service.media.phone.call import RtpCall
from voxmend.service.media.phone.link import Link
from voxmend.service.media.phone.load import load_of
from voxmend.service.media.phone.peer import Peer
from voxmend.service.media.phone.places import Place, resolve
from voxmend.service.media.ports import Ports, family_of
from voxmend.service.media.scheduler import in_thread
from voxmend.service.media.srtp import Srtp
from voxmend.service.stream import checks
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.telephony.endpoint import Endpoint
from voxmend.service.wire import rtp
from voxmend.service.wire.payloads import dtmf

_FRAMES_MS = (1, 1000)
_IDLE_TIMES_S = (0.1, 86_400)


@asynccontextmanager
async def open_rtp(
    local: Place | Ports,
    remote: Place | None = None,
    *,
    sample_rate: int = 16_000,
    frame_ms: float = 20,
    idle_s: float = 1800,
    dtmf_type: int = dtmf.USUAL_TYPE,
    symmetric: bool = True,
    srtp: str | tuple[str, str] | None = None,
    **receiver_settings: Any,
) -> AsyncIterator[RtpCall]:
    """Listen and speak on one call's RTP. It is no SIP stack: point a PBX or a SIP library at `call.address`.

    An address is `(host, port)`, "host:port", or a port on loopback. With port 0 the system chooses.
    Replies go to where the caller's packets come from or, until then or if not `symmetric`, to `remote`.
    The call ends when nothing follows RTCP's BYE, when the caller's port closes, or when a caller that has been heard
    sends nothing for `idle_s`. `srtp` is the caller's SDP or its `a=crypto` line, and `call.crypto` is ours.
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
    keys = None if srtp is None else Srtp(srtp)
    own = (local.host, 0) if isinstance(local, Ports) else await resolve("local", local, socket.AF_UNSPEC)
    peer = Peer(None if remote is None else await resolve("remote", remote, family_of(own[0])), follows=symmetric)
    await start_loading().wait()
    scheduler = in_thread()
    load = load_of(scheduler)
    # Nothing is awaited between here and the block, so a cancellation cannot leave the ports open.
    with scheduler.lock:
        now = time.monotonic()
        load.check_room(now)
        endpoint = Endpoint(receiver, idle_s, dtmf_type, now, time.time())
        link = Link(local.open_pair() if isinstance(local, Ports) else _bind(*own), peer, keys)
        call = RtpCall(scheduler, link, endpoint, frame_length)
        load.add(call, now)
    try:
        yield call
    finally:
        with scheduler.lock:
            load.remove(call)
            try:
                call.hang_up()
            finally:
                link.close(scheduler)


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
