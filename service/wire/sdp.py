"""The media sections of session descriptions (SDP, RFC 8866), wherever they stand in a text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_MEDIA = re.compile(rb"^m=(audio|video) (\d{1,5})(?:/\d+)? +(\S+)(.*?)(?=^[mv]=|\Z)", re.MULTILINE | re.DOTALL)
_RTPMAP = re.compile(rb"^a=rtpmap: ?(\d{1,3}) +([!-.0-~]{1,32})/(\d{1,6})(?:/(\d))?", re.MULTILINE)
_CONNECTION = re.compile(rb"^c=IN IP[46] ([0-9A-Za-z.:-]{1,253})", re.MULTILINE)
_SESSION_BYTES = 2048


class RtpMap(NamedTuple):
    """What an `a=rtpmap` line says of a payload type."""

    name: str
    sample_rate: int
    channels: int = 1


class Media(NamedTuple):
    is_audio: bool
    address: str  # empty if none is given
    port: int
    is_secure: bool  # its profile is SRTP's
    formats: dict[int, RtpMap]


def media_sections(data: bytes) -> Iterator[Media]:
    address = b""
    for match in _MEDIA.finditer(data):
        kind, port, profile, lines = match.groups()
        before = data[max(match.start() - _SESSION_BYTES, 0) : match.start()].rpartition(b"v=0")[2]
        if b"\nm=" not in before:  # The first section follows the session's own lines.
            address = next(iter(_CONNECTION.findall(before)), b"")
        formats = {
            int(payload_type): RtpMap(name.decode(), int(rate), int(channels or 1))
            for payload_type, name, rate, channels in _RTPMAP.findall(lines)
        }
        own_address = next(iter(_CONNECTION.findall(lines)), address)
        yield Media(kind == b"audio", own_address.decode(), int(port), b"SAVP" in profile, formats)
