"""The relay's sockets, and the calls that pass through them."""

import json
import math
import select
import socket
import sys
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from voxmend.service.stream.rtp.codec_detection import Hint, detect_codec
from voxmend.service.stream.telephony.relay_call import MAX_DATAGRAM_BYTES, RelayCall, RelaySettings
from voxmend.service.wire import rtp
from voxmend.service.wire.files.audio_sources import RawFormat
from voxmend.service.wire.payloads import dtmf

MAX_CALLS, IDLE_S = 500, 30

Address = tuple[Any, ...]


@dataclass
class _Entry:
    call: RelayCall | None  # None if it cannot be relayed
    source: Address
    last_heard: float


class Relay:
    """Relays RTP calls between UDP sockets.

    Calls are told apart by SSRC, as they are at the destination. RTCP has the same port, or the next.
    """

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
        """Forward RTCP. A report from the destination goes back to the caller that it names."""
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
                entry.call = RelayCall(
                    packet,
                    detect_codec([packet], None, self._raw and Hint(self._raw.encoding, self._raw.sample_rate)),
                    self._settings,
                )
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
