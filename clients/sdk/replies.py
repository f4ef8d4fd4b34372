"""What the Python clients get back: audio, events, results and errors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples

Event = dict[str, Any]
Reply = Samples | Event
Outgoing = bytes | NDArray[np.floating] | Event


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
