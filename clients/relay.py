"""`voxmend relay`."""

import argparse
import json
import math
import select
import signal
import socket
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from typing import Any

from voxmend.clients.files import add_raw_flags, raw_format
from voxmend.clients.simulate import number_or_auto
from voxmend.service.api.config import is_loopback
from voxmend.service.stream.concealer import Concealer
from voxmend.service.stream.encoder import CODECS, Encoder
from voxmend.service.stream.recognition import recognise
from voxmend.service.stream.relay_call import MAX_DATAGRAM_BYTES, RelayCall, RelaySettings
from voxmend.service.stream.warm_up import warm_up
from voxmend.service.wire import dtmf, pcm, rtp
from voxmend.service.wire.audio_sources import RawFormat

MAX_CALLS, IDLE_S = 500, 30

Address = tuple[Any, ...]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--listen", default="127.0.0.1:5004", metavar="[HOST:]PORT", help="(default: %(default)s)")
    parser.add_argument("--to", required=True, metavar="[HOST:]PORT", help="where the repaired calls go")
    parser.add_argument("--delay-ms", type=number_or_auto, default=60, help="a number, or auto (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="report each call in JSON")
    add_raw_flags(parser, "calls on a dynamic payload type")
    codec = parser.add_argument_group("across a bad link; the relay at its far end decodes by itself")
    codec.add_argument("--encode", "--codec", nargs="?", const="predictive", choices=CODECS, help="send a codec")
    codec.add_argument("--bitrate", type=float, help="in b/s or kb/s")
    codec.add_argument("--expected-loss", type=float, default=0.2, help="(default: %(default)s)")
    codec.add_argument("--decode-to", choices=pcm.ENCODINGS, default="mulaw", help="(default: %(default)s)")
    parser.set_defaults(run=_run)


@dataclass
class _Entry:
    call: RelayCall | None  # None if it cannot be relayed
    source: Address
    last_heard: float


class Relay:
    """Calls are told apart by SSRC, as they are at the destination. RTCP has the same port, or the next."""

    def __init__(
        self, sockets: list[socket.socket], to: Address, settings: RelaySettings, raw: RawFormat | None, as_json: bool
    ) -> None:
        self._sockets, self._to, self._settings, self._raw, self._as_json = sockets, to, settings, raw, as_json
        self._calls: dict[int, _Entry] = {}

    def run(self) -> None:
        try:
            while True:
                due = min((entry.call.next_due for entry in self._calls.values() if entry.call), default=math.inf)
                for ready in select.select(self._sockets, [], [], min(max(due - time.monotonic(), 0), 1))[0]:
                    self._read(ready)
                self._advance(time.monotonic())
        finally:
            for ssrc in list(self._calls):
                self._end(ssrc)

    def _read(self, listener: socket.socket) -> None:
        offset = self._sockets.index(listener)
        with suppress(BlockingIOError, ConnectionError):
            for _ in range(64):
                data, source = listener.recvfrom(rtp.MAX_PACKET_BYTES)
                if rtp.is_rtcp(data):
                    self._pass_rtcp(data, source, offset)
                elif not offset and source[:2] != self._to[:2]:
                    self._take(data, source, time.monotonic())

    def _pass_rtcp(self, data: bytes, source: Address, offset: int) -> None:
        """A report from the destination goes back to the caller that it names."""
        target: Address | None = self._to
        if source[0] == self._to[0] and source[1] == self._to[1] + offset:
            target = next((entry.source for ssrc, entry in self._calls.items() if ssrc.to_bytes(4) in data), None)
        if target and len(data) <= MAX_DATAGRAM_BYTES and target[1] + offset <= 65_535:
            self._send([data], (target[0], target[1] + offset, *target[2:]), offset)

    def _take(self, data: bytes, source: Address, now: float) -> None:
        try:
            packet = rtp.parse(data)
        except ValueError:
            return
        entry = self._calls.get(packet.ssrc)
        if entry is None and (dtmf.is_key_press(packet) or packet.payload_type == rtp.COMFORT_NOISE):
            self._send([data] * (len(data) <= MAX_DATAGRAM_BYTES), self._to)  # There is no audio yet to number it with.
            return
        if entry is None and (len(self._calls) >= MAX_CALLS or not packet.payload):
            return
        try:
            if entry is None:
                entry = self._calls[packet.ssrc] = _Entry(None, source, now)
                entry.call = RelayCall(packet, recognise(packet, None, self._raw), self._settings)
            entry.last_heard, entry.source = now, source
            self._send(entry.call.push(data, now) if entry.call else [], self._to)
        except ValueError as error:
            print(f"voxmend: call {packet.ssrc:08x}: {error}", file=sys.stderr, flush=True)

    def _advance(self, now: float) -> None:
        for ssrc, entry in list(self._calls.items()):
            if entry.call and entry.call.next_due <= now:
                self._send(entry.call.advance(now), self._to)
            if now - entry.last_heard > IDLE_S:
                self._end(ssrc)

    def _send(self, datagrams: list[bytes], target: Address, offset: int = 0) -> None:
        for datagram in datagrams:
            with suppress(OSError):  # Like any other loss on the way.
                self._sockets[offset].sendto(datagram, target)

    def _end(self, ssrc: int) -> None:
        if call := self._calls.pop(ssrc).call:
            stats = call.receiver.stats
            words = f"Call {ssrc:08x} ended: {stats.packets_received} packets came, and {stats.packets_lost} were lost."
            print(json.dumps({"ssrc": f"{ssrc:08x}", **asdict(stats)}) if self._as_json else words, flush=True)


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
        codec=settings.codec or CODECS[0],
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
