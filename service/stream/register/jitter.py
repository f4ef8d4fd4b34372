"""RFC 3550's interarrival jitter (section 6.4.1)."""

import math
from collections.abc import Iterable
from itertools import repeat
from operator import sub, truediv

_GAIN = 1 / 16
# A larger change of the transit time is a hold that the timestamps leave out, and no fault of the network.
_LARGEST_CHANGE_S = 4.0


def transit_times_s(arrivals: Iterable[float], positions: Iterable[int], sample_rate: int) -> list[float]:
    """Packets' arrival times less their timestamps."""
    return list(map(sub, arrivals, map(truediv, positions, repeat(sample_rate))))


class Jitter:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._transit_s = math.inf

    def note(self, *transits_s: float) -> list[float]:
        """Record packets' transit times. Returns the jitter after each."""
        seconds, before_s, jitters_s = self.seconds, self._transit_s, []
        for transit_s in transits_s:
            if (change_s := abs(transit_s - before_s)) < _LARGEST_CHANGE_S:
                seconds += _GAIN * (change_s - seconds)
            before_s = transit_s
            jitters_s.append(seconds)
        self.seconds, self._transit_s = seconds, before_s
        return jitters_s

    def start_timeline(self) -> None:
        """The next packet's timestamp cannot be compared with the last one's."""
        self._transit_s = math.inf
