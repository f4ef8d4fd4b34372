"""The SDP in a capture's signalling, and which of it describes a stream."""

import re
from collections import OrderedDict, deque
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple

from voxmend.service.jobs.captures.datagrams import Endpoint
from voxmend.service.wire import sdp
from voxmend.service.wire.rtp import DYNAMIC_TYPES

_MOST_PORTS, _MOST_FOR_A_PORT = 1 << 16, 16
# A message over TCP may be cut anywhere, so the end of each connection's text is kept.
_MOST_CONNECTIONS, _KEPT_BYTES = 1024, 8192
# Media may overtake the answer that describes it.
_EARLY_MEDIA_S = 2
# The header's long name or its short one. Its value is printable ASCII.
_CALL_ID = re.compile(rb"^(?:call-id|i)[ \t]*:\s*([!-~]{1,256})", re.IGNORECASE | re.MULTILINE)


class _Offer(NamedTuple):
    time: float
    media: sdp.Media
    call_id: str | None


class Offers:
    def __init__(self) -> None:
        self._by_port: dict[int, deque[_Offer]] = {}
        self._connections: OrderedDict[bytes, bytes] = OrderedDict()
        self._anywhere: dict[int, sdp.RtpMap | None] = {}  # None where offers disagree

    def read(self, time: float, source: Endpoint, destination: Endpoint, data: bytes, is_udp: bool) -> None:
        if not is_udp:
            data = self._whole_lines(source + destination, data)
        for call_id, media in _sections(data) if b"m=" in data else ():
            if len(self._by_port) < _MOST_PORTS:
                offers = self._by_port.setdefault(media.port, deque(maxlen=_MOST_FOR_A_PORT))
                if not offers or offers[-1][1:] != (media, call_id):
                    offers.append(_Offer(time, media, call_id))
            for payload_type, codec in media.formats.items() if media.is_audio else ():
                if self._anywhere.setdefault(payload_type, codec) != codec:
                    self._anywhere[payload_type] = None

    def for_stream(self, ends: list[Endpoint], start: float) -> tuple[list[sdp.Media], bool]:
        """The sections that name the port of one of a stream's ends, the likeliest first.

        The flag says whether the first has that end's address too.
        """
        ranked = self._ranked(ends, start)
        return [offer.media for _, offer in ranked], bool(ranked and ranked[0][0])

    def call_id(self, ends: list[Endpoint], start: float) -> str | None:
        """That of the likeliest section. A port at another address, as behind a NAT, tells only if one call has it."""
        ranked = [(is_at, offer.call_id) for is_at, offer in self._ranked(ends, start) if offer.call_id]
        return ranked[0][1] if ranked and (ranked[0][0] or len({call_id for _, call_id in ranked}) == 1) else None

    def anywhere(self) -> dict[int, sdp.RtpMap]:
        """The dynamic types on which the whole capture agrees."""
        return {number: codec for number, codec in self._anywhere.items() if codec and number in DYNAMIC_TYPES}

    def _ranked(self, ends: list[Endpoint], start: float) -> list[tuple[bool, _Offer]]:
        """Each with whether its address is the end's too."""
        ranked = [
            (
                not _is_at(offer.media, end),
                rank,
                offer.time > start + _EARLY_MEDIA_S,
                abs(offer.time - start),
                index,
                offer,
            )
            for rank, end in enumerate(ends)
            for index, offer in enumerate(reversed(self._by_port.get(int.from_bytes(end[-2:]), ())))
        ]
        return [(not entry[0], entry[-1]) for entry in sorted(ranked, key=lambda entry: entry[:-1])]

    def _whole_lines(self, connection: bytes, data: bytes) -> bytes:
        """The connection's latest text, up to its last whole line."""
        if not data[:64].isascii() or not data:
            return b""
        text = self._connections.pop(connection, b"") + data
        # Only the latest description can be unfinished. Its Call-ID is kept with it.
        start = max(text.rfind(b"v=0"), 0)
        start = max((header.start() for header in _CALL_ID.finditer(text, 0, start)), default=start)
        self._connections[connection] = text[max(start, len(text) - _KEPT_BYTES) :]
        if len(self._connections) > _MOST_CONNECTIONS:
            self._connections.popitem(last=False)
        return text[: text.rfind(b"\n") + 1]


def _sections(data: bytes) -> Iterator[tuple[str | None, sdp.Media]]:
    """Each with the Call-ID that comes before it."""
    before, *rest = _CALL_ID.split(data)
    for call_id, text in ((None, before), *zip(map(bytes.decode, rest[::2]), rest[1::2], strict=True)):
        yield from ((call_id, media) for media in sdp.media_sections(text))


def _is_at(media: sdp.Media, end: Endpoint) -> bool:
    with suppress(ValueError):
        return ip_address(media.address).packed == end[:-2]
    return False
