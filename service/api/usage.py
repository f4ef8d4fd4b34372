"""The CPU load of a worker's streams. Files do not count, because live streams have priority over them."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field

from voxmend.service.media.admission import PACKETS_OF_A_STREAM_PER_S

# What a stream on each route costs until it has been measured, beside one direction of a call in the relay.
_WEIGHTS = {"conceal": 1.0, "decode": 2.0, "formants": 3.0, "simulate": 3.0, "pace": 1.0, "call": 2.0}
_CARRIERS_WEIGHT = 2.0
# A stream counts as a file if it is this far ahead of real time, and this many times as fast.
_FILE_LEAD_S = 1
_FILE_PACE = 2


@dataclass(slots=True)
class Usage:
    """What one stream has taken since the last measurement."""

    route: str
    started: float = field(default_factory=time.monotonic)
    busy_s: float = 0.0
    audio_s: float = 0.0  # in all
    measured_audio_s: float = 0.0

    @property
    def weight(self) -> float:
        return _WEIGHTS.get(self.route, _CARRIERS_WEIGHT)

    def is_ahead(self, now: float) -> bool:
        """Whether the stream is ahead of real time. If so, it keeps its concealment method under overload."""
        return self.audio_s > now - self.started

    def is_file(self, now: float, elapsed_s: float) -> bool:
        is_fast = self.audio_s - self.measured_audio_s > _FILE_PACE * elapsed_s
        return is_fast and self.audio_s > now - self.started + _FILE_LEAD_S


def take_live_work(streams: Collection[Usage], now: float, elapsed_s: float) -> tuple[float, float]:
    """Return the live streams' share of the work since the last call, and that work in /v1/conceal packets."""
    live = [stream for stream in streams if not stream.is_file(now, elapsed_s)]
    share = sum(stream.busy_s for stream in live) / (sum(stream.busy_s for stream in streams) or 1)
    weighted_s = sum(stream.weight * (stream.audio_s - stream.measured_audio_s) for stream in live)
    for stream in streams:
        stream.busy_s = 0.0
        stream.measured_audio_s = stream.audio_s
    return share, PACKETS_OF_A_STREAM_PER_S * weighted_s
