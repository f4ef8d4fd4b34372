"""How long packets take to arrive, from their timestamps and the times at which they came."""

import math
from collections import deque
from itertools import islice

import numpy as np

_WINDOW_PACKETS = 250
_REVIEW_EVERY_PACKETS = 8
# This many packets in a row, all slow by much the same amount, mean that the path has changed.
_SHIFT_PACKETS = 16


class TransitWindow:
    """The latest transit times, in seconds. Each includes the offset between the two clocks, which cancels in use."""

    def __init__(self) -> None:
        self.shortest = math.inf
        self.jitter = 0.0
        self._transits: deque[float] = deque(maxlen=_WINDOW_PACKETS)
        self._sent: deque[float] = deque(maxlen=_SHIFT_PACKETS)
        self._count = 0

    def observe(self, sent: float, now: float) -> bool:
        """Record a packet. Returns True when the window has been reviewed, which happens every few packets."""
        transit = now - sent
        if self._transits:
            self.jitter += (abs(transit - self._transits[-1]) - self.jitter) / 16  # RFC 3550, section 6.4.1
        self._transits.append(transit)
        self._sent.append(sent)
        self.shortest = min(self.shortest, transit)
        self._count += 1
        if self._count % _REVIEW_EVERY_PACKETS:
            return False
        self._forget_old_path()
        self.shortest = min(self._transits)
        return True

    def lateness(self, quantile: float) -> float:
        """How much longer than the shortest transit that share of recent packets take."""
        rank = round(quantile * (len(self._transits) - 1))
        return float(np.partition(self._transits, rank)[rank]) - self.shortest

    def _forget_old_path(self) -> None:
        latest = list(islice(reversed(self._transits), _SHIFT_PACKETS))[::-1]
        spread = max(latest) - min(latest)
        # A backlog that arrives all at once, after a stall, is slow too, but it is no new path.
        keeps_pace = spread < (self._sent[-1] - self._sent[0]) / 2
        if keeps_pace and min(latest) - self.shortest > 2 * spread + 0.002:
            self._transits = deque(latest, maxlen=_WINDOW_PACKETS)
