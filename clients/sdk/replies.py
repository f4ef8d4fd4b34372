"""What the Python clients get back: audio, events, results and errors."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.wire import pcm

Event = dict[str, Any]
Reply = Samples | Event
Outgoing = bytes | NDArray[np.floating] | Event

CLOSE: Event = {"type": "close"}
_PIECE_BYTES = 1 << 16


class ClientError(Exception):
    """A call to a voxmend server failed."""


class Refused(ClientError):
    """The server said no, and why. `code` is the websocket's close code, or the HTTP status."""

    def __init__(self, message: str, code: int | None) -> None:
        super().__init__(message)
        self.code = code

    @property
    def may_retry(self) -> bool:
        """Whether the server was only full, or restarting."""
        return self.code in (503, 1012, 1013, 1014)


class Unreachable(ClientError):
    """The server could not be reached, or went away."""


@dataclass
class Result:
    """All that a stream sent back. From /v1/simulate, `audio` has a column for each version."""

    audio: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    events: list[Event] = field(default_factory=list)

    @classmethod
    def of(cls, replies: list[Reply]) -> "Result":
        pieces = [reply for reply in replies if isinstance(reply, np.ndarray)]
        events = [reply for reply in replies if isinstance(reply, dict)]
        return cls(np.concatenate(pieces), events) if pieces else cls(events=events)

    @property
    def summary(self) -> Event:
        return self.events[-1]

    @property
    def frames(self) -> list[Event]:
        return [frame for event in self.events if event["type"] == "frames" for frame in event["frames"]]


class Conversation:
    """One stream's messages, to bytes and back. It does no I/O."""

    def __init__(self) -> None:
        self.ready: Event = {}
        self._error: str | None = None
        self._is_complete = False

    def outgoing(self, item: Outgoing) -> list[bytes | str]:
        """The websocket messages for one item. Bytes go as they are. Floats in ±1 are put in the stream's encoding."""
        if isinstance(item, dict):
            return [json.dumps(item)]
        if not isinstance(item, np.ndarray):
            return [bytes(item)]
        if self.ready.get("framing", "raw" if "channels" in self.ready else "rtp") == "rtp":
            raise ValueError("this stream takes RTP packets; make them with a Packetizer or an Encoder")
        samples, encoding = checks.samples(item), self.ready["encoding"]
        data = samples.astype("<f4").tobytes() if encoding == "float32" else pcm.encode(samples, encoding)
        return [data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES)]

    def incoming(self, message: bytes | str) -> Reply | None:
        if isinstance(message, bytes):
            samples = pcm.decode(message)
            return samples.reshape(-1, len(self.ready["channels"])) if "channels" in self.ready else samples
        event: Event = json.loads(message)
        if event["type"] in ("ready", "configured"):
            self.ready = event
        self._is_complete |= event["type"] == "summary"
        self._error = event["message"] if event["type"] == "error" else self._error
        return None if event["type"] == "error" else event

    def check_ending(self, close_code: int | None) -> None:
        if self._error is not None:
            raise Refused(self._error, close_code)
        if not self._is_complete:
            raise Unreachable(f"the server went away before the stream ended (close code {close_code})")
