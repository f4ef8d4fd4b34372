"""The messages of a carrier's media stream: JSON, keyed by `event`, with counters that may be strings."""

import base64
import json
from typing import Any, NamedTuple

from voxmend.service.wire.carriers.carrier import Carrier

Message = dict[str, Any]

_ENCODINGS = {"audio/x-mulaw": "mulaw", "audio/x-alaw": "alaw", "pcmu": "mulaw", "pcma": "alaw", "l16": "linear16"}
_LARGEST_COUNT = 10**15


class Media(NamedTuple):
    timestamp_ms: int
    chunk: int | None
    sequence: int | None
    track: str
    audio: bytes
    message: Message
    text: str


def parse(text: str) -> Message:
    """The message, or an empty one if the text is not a JSON object."""
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}


def format_of(start: Message, carrier: Carrier) -> tuple[str, int] | None:
    """The stream's encoding and rate, or None for anything but mono PCM. The default is µ-law."""
    stated = _object(_object(start, "start"), carrier.media_format)
    encoding = _ENCODINGS.get(str(stated.get("encoding", "PCMU")).lower())
    rate = _count(stated.get(carrier.sample_rate, 8000))
    return (encoding, rate) if encoding and rate and _count(stated.get("channels", 1)) == 1 else None


def media_of(message: Message, text: str, carrier: Carrier) -> Media | None:
    media = _object(message, "media")
    timestamp_ms, track, payload = _count(media.get("timestamp")), media.get("track", ""), media.get("payload")
    if timestamp_ms is None or not isinstance(track, str) or not isinstance(payload, str):
        return None
    try:
        audio = base64.b64decode(payload, validate=True)
    except ValueError:
        return None
    counts = _count(media.get("chunk")), _count(message.get(carrier.sequence))
    return Media(timestamp_ms, *counts, track, audio, message, text) if audio else None


def serialize(media: Media, carrier: Carrier) -> str:
    """The media's message with these values, each as a string or a number as it came."""
    message = {**media.message, "media": {**media.message["media"], "payload": base64.b64encode(media.audio).decode()}}
    for owner, key, value in (
        (message["media"], "timestamp", media.timestamp_ms),
        (message["media"], "chunk", media.chunk),
        (message, carrier.sequence, media.sequence),
    ):
        if value is not None:
            owner[key] = str(value) if isinstance(owner[key], str) else value
    return json.dumps(message, separators=(",", ":"))


def _object(message: Message, key: str) -> Message:
    value = message.get(key)
    return value if isinstance(value, dict) else {}


def _count(value: object) -> int | None:
    try:
        count = int(value) if isinstance(value, str | int | float) else -1
    except (ValueError, OverflowError):
        return None
    return count if 0 <= count < _LARGEST_COUNT else None
