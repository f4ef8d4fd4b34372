"""`voxmend relay`."""

import argparse
import signal
import socket
import sys
from contextlib import ExitStack, suppress

from voxmend.clients.cli.flags import add_raw_flags, number_or_auto, raw_format
from voxmend.clients.relay.server import Address, Relay
from voxmend.service.api.config import is_loopback
from voxmend.service.stream.codecs.table import ENCODERS
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.telephony.relay_call import RelaySettings
from voxmend.service.stream.warm_up import warm_up
from voxmend.service.wire import pcm


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--listen", default="127.0.0.1:5004", metavar="[HOST:]PORT", help="(default: %(default)s)")
    parser.add_argument("--to", required=True, metavar="[HOST:]PORT", help="where the repaired calls go")
    parser.add_argument("--delay-ms", type=number_or_auto, default=60, help="a number, or auto (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="report each call in JSON")
    add_raw_flags(parser, "calls on a dynamic payload type")
    codec = parser.add_argument_group("across a bad link; the relay at its far end decodes by itself")
    codec.add_argument(
        "--encode", "--codec", nargs="?", const="predictive", choices=list(ENCODERS), help="send a codec"
    )
    codec.add_argument("--bitrate", type=float, help="in b/s or kb/s")
    codec.add_argument("--expected-loss", type=float, default=0.2, help="(default: %(default)s)")
    codec.add_argument("--decode-to", choices=pcm.ENCODINGS, default="mulaw", help="(default: %(default)s)")
    parser.set_defaults(run=_run)


def _resolve(flag: str, text: str, family: int = socket.AF_UNSPEC) -> tuple[int, Address]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65_535:
        raise ValueError(f"{flag} must be a port, or HOST:PORT, not {text!r}")
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), family, socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError):
        raise ValueError(f"{flag} {text!r} cannot be found, or is not of the same IP version as --listen") from None
    return min((entry[0], entry[4]) for entry in found)


def _run(arguments: argparse.Namespace) -> None:
    settings = RelaySettings(
        arguments.delay_ms, arguments.encode, arguments.bitrate, arguments.expected_loss, arguments.decode_to
    )
    # So that a wrong setting is refused now, and not at the first call.
    Concealer(8000, delay_ms=settings.delay_ms)
    Encoder(
        arguments.rate or 8000,
        codec=settings.codec or "predictive",
        bitrate=settings.bitrate,
        expected_loss=settings.expected_loss,
    )
    family, listen = _resolve("--listen", arguments.listen)
    to = _resolve("--to", arguments.to, family)[1]
    if (to[1] == listen[1] and listen[0] in (to[0], "0.0.0.0", "::") and is_loopback(to[0])) or to == listen:
        raise ValueError("--to is the relay's own address; name the next hop")
    warm_up()
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        sockets = []
        for offset in range(2):
            listener = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            try:
                listener.bind((listen[0], listen[1] + offset, *listen[2:]))
            except OSError as error:
                if not offset:
                    raise ValueError(f"cannot listen on {arguments.listen}: {error.strerror}") from None
                print("voxmend: the next port is taken, so RTCP passes only on the RTP port.", file=sys.stderr)
            else:
                listener.setblocking(False)
                sockets.append(listener)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        print(f"Relaying RTP from {listen[0]}:{listen[1]} to {to[0]}:{to[1]}.", file=sys.stderr, flush=True)
        Relay(sockets, to, settings, raw_format(arguments), arguments.json).run()
