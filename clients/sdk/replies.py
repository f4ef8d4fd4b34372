"""What the Python clients get back: audio, events, results, warnings and errors."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples

Event = dict[str, Any]
Reply = Samples | Event
Outgoing = bytes | NDArray[np.floating] | Event
Value = TypeVar("Value")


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


@dataclass(frozen=True)
class Answer(Generic[Value]):
    """What a call returns, and the server's warnings, which must wait until they are on the caller's thread."""

    value: Value
    warnings: list[str]

    def deliver(self) -> Value:
        """Call this from the public method itself, so that each warning names the line that called that."""
        for message in self.warnings:
            warnings.warn(f"the voxmend server warns: {message}", stacklevel=3)
        return self.value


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
