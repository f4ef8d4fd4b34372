"""The SDP in a capture's signalling, which of it describes a stream, and when each SIP call began and ended."""

import math
import re
from bisect import bisect
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from operator import attrgetter
from typing import NamedTuple

from voxmend.service.jobs.captures.reading.datagrams import Endpoint
from voxmend.service.wire import sdp
from voxmend.service.wire.rtp import DYNAMIC_TYPES

_MOST_OFFERS = 200_000
# Of a port's offers, this many on each side of a stream's start may describe it.
_NEAREST_OFFERS = 8
# A message over TCP may be cut anywhere, so the end of each connection's text is kept.
_MOST_CONNECTIONS, _KEPT_BYTES = 1024, 8192
# Media may overtake the answer that describes it.
_EARLY_MEDIA_S = 2
# The header's long name or its short one. Its value is printable ASCII.
_CALL_ID = re.compile(rb"^(?:call-id|i)[ \t]*:\s*([!-~]{1,256})", re.IGNORECASE | re.MULTILINE)
_HANG_UP = re.compile(rb"^(?:BYE|CANCEL) \S+ SIP/2\.0", re.MULTILINE)


class _Offer(NamedTuple):
    time: float
    media: sdp.Media
    call_id: str | None


_time_of = attrgetter("time")


class Offers:
    def __init__(self) -> None:
        # Each offer is under its port, and under its address and port.
        self._by_place: dict[bytes, list[_Offer]] = {}
        self._count = 0
        self._connections: OrderedDict[bytes, bytes] = OrderedDict()
        self._anywhere: dict[int, sdp.RtpMap | None] = {}  # None where offers disagree
        # By the Call-ID: the time of its first SDP, and of its BYE or CANCEL.
        self._began: dict[str | None, float] = {}
        self._ended: dict[str | None, float] = {}

    def read(self, time: float, source: Endpoint, destination: Endpoint, data: bytes, is_udp: bool) -> None:
        if not is_udp:
            data = self._whole_lines(source + destination, data)
        for call_id, media in _sections(data) if b"m=" in data and self._count < _MOST_OFFERS else ():
            self._add(_Offer(time, media, call_id))
        for request in _HANG_UP.finditer(data) if b"SIP/2.0" in data else ():
            if (header := _CALL_ID.search(data, request.end())) and (ended := header[1].decode()) in self._began:
                self._ended.setdefault(ended, time)

    def for_stream(self, ends: list[Endpoint], start: float) -> tuple[list[sdp.Media], bool]:
        """The sections that name the port of one of a stream's ends, the likeliest first.

        The flag says whether the first has that end's address too.
        """
        ranked = self._ranked(ends, start)
        return [offer.media for _, offer in ranked], bool(ranked and ranked[0][0])

    def call_id(self, ends: list[Endpoint], start: float) -> str | None:
        """That of the likeliest section. A port at another address, as behind a NAT, tells only if one call has it."""
        offers = [one for one in self._ranked(ends, start) if one[1].call_id and self._is_under_way(one[1], start)]
        is_clear = offers and (offers[0][0] or len({offer.call_id for _, offer in offers}) == 1)
        return offers[0][1].call_id if is_clear else None

    def next_calls(self, ends: list[Endpoint], start: float, end: float) -> list[float]:
        """The times, up to `end`, at which a new call takes a stream's ends after the one before it has hung up."""
        hung_up = self._ended.get(self.call_id(ends, start), math.inf)
        times = []
        later = (offer for place in ends for offer in self._by_place.get(place, ())) if hung_up < end else ()
        for offer in sorted(later, key=_time_of):
            if hung_up <= self._began.get(offer.call_id, -math.inf) < end:
                times.append(offer.time)
                hung_up = max(self._ended.get(offer.call_id, math.inf), math.nextafter(offer.time, math.inf))
        return times

    def anywhere(self) -> dict[int, sdp.RtpMap]:
        """The dynamic types on which the whole capture agrees."""
        return {number: codec for number, codec in self._anywhere.items() if codec and number in DYNAMIC_TYPES}

    def _add(self, offer: _Offer) -> None:
        media = offer.media
        if offer.call_id:
            self._began.setdefault(offer.call_id, offer.time)
        places = [port := (media.port & 0xFFFF).to_bytes(2)]
        with suppress(ValueError):
            places.append(ip_address(media.address).packed + port)
        for place in places:
            offers = self._by_place.setdefault(place, [])
            if not offers or offers[-1][1:] != offer[1:]:
                offers.append(offer)
                self._count += 1
        for payload_type, codec in media.formats.items() if media.is_audio else ():
            if self._anywhere.setdefault(payload_type, codec) != codec:
                self._anywhere[payload_type] = None

    def _is_under_way(self, offer: _Offer, time: float) -> bool:
        """Whether the offer's call had not ended by this time. A capture may start after the call did."""
        return self._ended.get(offer.call_id, math.inf) >= time

    def _ranked(self, ends: list[Endpoint], start: float) -> list[tuple[bool, _Offer]]:
        """Each with whether its address is the end's too."""
        ranked = []
        for rank, end in enumerate(ends if self._by_place else ()):
            for place in (end, end[-2:]):
                offers = self._by_place.get(place, [])
                at = bisect(offers, start, key=_time_of)
                for offer in reversed(offers[max(at - _NEAREST_OFFERS, 0) : at + _NEAREST_OFFERS]):
                    is_later = self._began.get(offer.call_id, start) > start or offer.time > start + _EARLY_MEDIA_S
                    faults = place != end, not self._is_under_way(offer, start), is_later
                    ranked.append(((*faults, rank, abs(offer.time - start)), offer))
        return [(not order[0], offer) for order, offer in sorted(ranked, key=lambda entry: entry[0])]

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
