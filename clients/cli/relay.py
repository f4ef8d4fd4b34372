"""`voxmend relay`."""

import argparse
import socket
from contextlib import ExitStack, closing, suppress
from ipaddress import ip_address

from voxmend.clients.cli.flags import add_raw_flags, add_receiver_flags, number_or_auto, packet_encoding, pcm_rate
from voxmend.kernels.loading import noting_needs
from voxmend.service.api.config import is_loopback
from voxmend.service.api.system import allow_many_files
from voxmend.service.media.ports import Ports, family_of, holds_pairs
from voxmend.service.media.relay.fixed_route import FixedRoute
from voxmend.service.media.relay.log import Log
from voxmend.service.media.relay.ng.control import NgControl
from voxmend.service.media.relay.relay import Limits, Relay
from voxmend.service.media.scheduler import Address
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.sent_table import OUR_CODECS
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.stream.telephony.transcoder import RelaySettings
from voxmend.service.warm_up import warm_up
from voxmend.service.wire import pcm

_DEFAULT = "(default: %(default)s)"
_PLACE = "[HOST:]PORT"
_LISTEN, _NG_PORTS = "127.0.0.1:5004", "30000-39999"
_DAY_S = 86_400
# A port that all calls share must hold a burst of offers or packets. The system may grant less.
_RECEIVE_BUFFER_BYTES = 1 << 21


def configure(parser: argparse.ArgumentParser) -> None:
    fixed = parser.add_argument_group("to one address")
    fixed.add_argument("--listen", default=_LISTEN, metavar=_PLACE, help=_DEFAULT)
    fixed.add_argument("--to", metavar=_PLACE, help="where the repaired calls go")
    proxy = parser.add_argument_group("or wherever Kamailio or OpenSIPS says")
    proxy.add_argument("--ng", metavar=_PLACE, help="take rtpengine's ng commands here; on loopback with no HOST")
    proxy.add_argument("--media-address", metavar="IP", help="where media ports are opened (default: 127.0.0.1)")
    proxy.add_argument("--advertise", metavar="IP", help="the address to put in SDP, if that is another, as behind NAT")
    proxy.add_argument(
        "--ports",
        metavar="LOW-HIGH",
        help=f"the media ports, four for each call (default: {_NG_PORTS}; with --to, any)",
    )
    proxy.add_argument(
        "--delete-delay",
        type=float,
        default=0,
        metavar="S",
        help=f"how long a call outlives a delete that states no delay {_DEFAULT}",
    )
    parser.add_argument("--tos", type=int, default=0, help=f"the type of service; 184 is for voice {_DEFAULT}")
    parser.add_argument(
        "--delay-ms", type=number_or_auto, help="hold and pace packets, for a far end with no jitter buffer; or auto"
    )
    add_receiver_flags(parser, RelaySettings(), "gaps")
    parser.add_argument("--max-calls", type=int, default=Limits.max_calls, help=f"the most calls at once {_DEFAULT}")
    parser.add_argument(
        "--max-load", type=float, default=Limits.max_load, help=f"the share of a core to fill; 0 admits all {_DEFAULT}"
    )
    parser.add_argument("--idle-s", type=float, default=Limits.idle_s, help=f"a silent call ends after this {_DEFAULT}")
    parser.add_argument(
        "--held-s", type=float, default=Limits.held_s, help=f"a ringing or held call ends after this {_DEFAULT}"
    )
    parser.add_argument(
        "--drain-s", type=float, default=Limits.drain_s, help=f"calls may last this after SIGTERM {_DEFAULT}"
    )
    parser.add_argument("--metrics", metavar=_PLACE, help="serve Prometheus metrics here")
    parser.add_argument("--json", action="store_true", help="report each call in JSON")
    add_raw_flags(parser, "calls on a dynamic payload type")
    codec = parser.add_argument_group("across a bad link; the relay at its far end decodes by itself")
    ours = [row.name for row in OUR_CODECS]
    codec.add_argument("--encode", nargs="?", const="predictive", choices=ours, help="send the calls in this codec")
    codec.add_argument("--bitrate", type=float, help="the codec's bit rate, in b/s or kb/s")
    codec.add_argument("--expected-loss", type=float, default=RelaySettings.expected_loss, help=_DEFAULT)
    codec.add_argument("--decode-to", choices=pcm.ENCODINGS, default=RelaySettings.decoded_encoding, help=_DEFAULT)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    if bool(arguments.to) == bool(arguments.ng):
        raise ValueError("give either --to HOST:PORT, for one fixed route, or --ng PORT, for a SIP proxy")
    expected = _expectation(arguments)
    times_s = (
        checks.number(f"--{name}-s", getattr(arguments, f"{name}_s"), 0, _DAY_S) for name in ("idle", "held", "drain")
    )
    max_calls = checks.integer("--max-calls", arguments.max_calls, 1, 100_000)
    limits = Limits(max_calls, checks.number("--max-load", arguments.max_load, 0, 1), *times_s)
    tos = checks.integer("--tos", arguments.tos, 0, 255)
    allow_many_files()
    with ExitStack() as stack:
        relay = Relay(limits, stack.enter_context(closing(Log())), as_json=arguments.json, tos=tos)
        opening = (_control_by_proxy if arguments.ng else _route)(arguments, relay, expected, stack)
        if arguments.metrics:
            from voxmend.service.media.relay.metrics import Snapshot

            try:
                Snapshot(relay).serve(*_resolve("--metrics", arguments.metrics)[:2])
            except OSError as error:
                raise ValueError(f"cannot listen on {arguments.metrics}: {error.strerror}") from None
        warm_up()
        relay.run(opening, expected.settings)


def _expectation(arguments: argparse.Namespace) -> Expectation:
    settings = RelaySettings(
        encoding=packet_encoding(arguments),
        pcm_rate=pcm_rate(arguments),
        delay_ms=arguments.delay_ms,
        gaps=arguments.gaps,
        codec=arguments.encode,
        bitrate=arguments.bitrate,
        expected_loss=arguments.expected_loss,
        decoded_encoding=arguments.decode_to,
    )
    # So that a wrong setting is refused now, and not at the first call.
    codec = settings.codec or "predictive"
    with noting_needs():
        Encoder(arguments.rate or 8000, codec=codec, bitrate=settings.bitrate, expected_loss=settings.expected_loss)
    return Expectation(settings)


def _route(arguments: argparse.Namespace, relay: Relay, expected: Expectation, stack: ExitStack) -> str:
    if arguments.advertise:
        raise ValueError("--advertise is for SDP, and so needs --ng")
    listen, to = _resolve("--listen", arguments.listen), _resolve("--to", arguments.to)
    if (to[1] == listen[1] and listen[0] in (to[0], "0.0.0.0", "::") and is_loopback(to[0])) or to == listen:
        raise ValueError("--to is the relay's own address; name the next hop")
    listeners = [stack.enter_context(_bound(listen))]
    try:
        listeners.append(stack.enter_context(_bound((listen[0], listen[1] + 1, *listen[2:]))))
    except ValueError:
        relay.log.notice_once("the next port is taken, so RTCP passes only on the RTP port.")
    # The far end may be on another network than the callers.
    anywhere, loopback = ("::", "::1") if ":" in to[0] else ("0.0.0.0", "127.0.0.1")
    host = arguments.media_address or (loopback if is_loopback(to[0]) else anywhere)
    FixedRoute(relay, listeners, to, _ports(host, arguments.ports), expected)
    return f"Relaying RTP from {listen[0]}:{listen[1]} to {to[0]}:{to[1]}."


def _control_by_proxy(arguments: argparse.Namespace, relay: Relay, expected: Expectation, stack: ExitStack) -> str:
    if arguments.encode or arguments.listen != _LISTEN:
        raise ValueError("--listen and --encode are for a fixed route; with --ng, give --media-address and --ports")
    control = _resolve("--ng", arguments.ng)
    ports = _ports(arguments.media_address or "127.0.0.1", arguments.ports or _NG_PORTS)
    advertised = _ip("--advertise", arguments.advertise or ports.host)
    if ip_address(advertised).is_unspecified or family_of(advertised) != family_of(ports.host):
        raise ValueError("phones need an address to send to, of --media-address's IP version; give it with --advertise")
    if not is_loopback(control[0]):
        relay.log.notice_once("anyone who can reach --ng can set up calls; keep it behind a firewall.")
    delete_delay_s = checks.number("--delete-delay", arguments.delete_delay, 0, _DAY_S)
    NgControl(relay, stack.enter_context(_bound(control)), ports, advertised, expected, delete_delay_s)
    return f"Taking ng commands on {control[0]}:{control[1]}, for media on {advertised}."


def _ports(host: str, text: str | None) -> Ports:
    host, numbers = _ip("--media-address", host), None
    if text:
        with suppress(ValueError):
            low, high = map(int, text.split("-"))
            numbers = range(low, high + 1) if holds_pairs(low, high, 2) else None
        if numbers is None:
            raise ValueError(
                f"--ports must be like {_NG_PORTS}, with room for two even ports and the next, not {text!r}"
            )
    _bound((host, 0)).close()
    return Ports(host, numbers)


def _ip(flag: str, text: str) -> str:
    try:
        return str(ip_address(text.strip("[]")))
    except ValueError:
        raise ValueError(f"{flag} must be an IP address, not {text!r}") from None


def _resolve(flag: str, text: str) -> Address:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65_535:
        raise ValueError(f"{flag} must be a port, or HOST:PORT, not {text!r}")
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError):
        raise ValueError(f"{flag} {text!r} cannot be found") from None
    return min((entry[0], entry[4]) for entry in found)[1]


def _bound(address: Address) -> socket.socket:
    listener = socket.socket(family_of(address[0]), socket.SOCK_DGRAM)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise ValueError(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}") from None
    return listener
