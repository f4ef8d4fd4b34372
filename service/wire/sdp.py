"""The audio formats in a session description (SDP, RFC 8866)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_MEDIA = re.compile(rb"^m=audio (\d{1,5})[ /](.*?)(?=^m=|\Z)", re.MULTILINE | re.DOTALL)
_RTPMAP = re.compile(rb"^a=rtpmap:(\d{1,3}) +([!-.0-~]{1,32})/(\d{1,6})(?:/(\d))?", re.MULTILINE)


class RtpMap(NamedTuple):
    """What an `a=rtpmap` line says of a payload type."""

    name: str
    sample_rate: int
    channels: int = 1


def audio_formats(data: bytes) -> Iterator[tuple[int, int, RtpMap]]:
    """The port, the payload type and the codec of each audio format that is offered."""
    for port, section in _MEDIA.findall(data) if b"m=audio" in data else ():
        for payload_type, name, rate, channels in _RTPMAP.findall(section):
            yield int(port), int(payload_type), RtpMap(name.decode(), int(rate), int(channels or 1))
