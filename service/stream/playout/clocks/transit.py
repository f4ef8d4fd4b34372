"""How long packets take to arrive, from their timestamps and the times at which they came."""

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

_WINDOW_PACKETS = 250
_REVIEW_EVERY_PACKETS = 8
# This many packets in a row, all slow by much the same amount, mean that the path has changed.
_SHIFT_PACKETS = 16
# If they are too late to be played, and differ by less than this, fewer are enough.
_LATE_SHIFT_PACKETS = 3
_STEADY_SPREAD_S = 0.002
# A packet this much slower than the one before it follows a stall, or a pause that the timestamps do not show.
_LEAST_PAUSE_S = 0.150
# After a pause, packets come at least this share of their length apart. After a stall they come together.
_STEADY_PACE = 0.6


class _Passage(NamedTuple):
    sent: float
    came: float


class TransitWindow:
    """The latest transit times, in seconds. Each includes the offset between the two clocks, which cancels in use."""

    def __init__(self) -> None:
        self.shortest = math.inf
        self.newest_sent = -math.inf
        self._held_up: _Passage | None = None  # a packet that may end a pause
        self._transits: deque[float] = deque(maxlen=_WINDOW_PACKETS)
        self._sent: deque[float] = deque(maxlen=_SHIFT_PACKETS)
        self._count = 0
        self._shortest_leaves = 0  # the count at which the shortest transit leaves the window

    def observe(self, sent: float, now: float) -> bool:
        """Record a packet. Returns True when the window has been reviewed, which happens every few packets."""
        transit = now - sent
        self._transits.append(transit)
        self._sent.append(sent)
        if sent > self.newest_sent:
            self.newest_sent = sent
        self._count += 1
        if transit <= self.shortest:
            self.shortest = transit
            self._shortest_leaves = self._count + _WINDOW_PACKETS
        if self._count % _REVIEW_EVERY_PACKETS:
            return False
        self._forget_old_path(_SHIFT_PACKETS, math.inf)
        if self._count >= self._shortest_leaves:
            self._find_shortest()
        return True

    def is_usual(self, sent: float, now: float) -> bool:
        """Whether a packet, not yet observed, is neither clearly the quickest nor one that `shows_pause` must see."""
        if self._held_up or not self._transits:
            return False
        return self.shortest - _STEADY_SPREAD_S < now - sent <= self._transits[-1] + _LEAST_PAUSE_S

    def shows_pause(self, sent: float, now: float, marker: bool) -> bool:
        """Whether this packet, not yet observed, shows that the sender paused and left it out of its timestamps."""
        if sent <= self.newest_sent or not self._transits:
            return False
        held_up, self._held_up = self._held_up, None
        if now - sent - self._transits[-1] > _LEAST_PAUSE_S:
            self._held_up = None if marker else _Passage(sent, now)
            return marker
        if held_up is None:
            return False
        if now - held_up.came >= _STEADY_PACE * (sent - held_up.sent):
            return True
        # Jitter may bunch two packets, so the third decides.
        self._held_up = held_up if held_up.sent == self.newest_sent else None
        return False

    def note_late_run(self, packets: int) -> None:
        """Record that this many of the latest packets came too late to be played."""
        if packets >= _LATE_SHIFT_PACKETS:
            self._forget_old_path(_LATE_SHIFT_PACKETS, _STEADY_SPREAD_S)
            self._find_shortest()

    def start_new_path(self) -> None:
        self._transits.clear()
        self.shortest = math.inf

    def _find_shortest(self) -> None:
        self.shortest = min(self._transits)
        age = len(self._transits) - 1 - self._transits.index(self.shortest)
        self._shortest_leaves = self._count - age + _WINDOW_PACKETS

    def _forget_old_path(self, packets: int, most_spread_s: float) -> None:
        """Keep only the latest packets, if they are all slower than the shortest transit by much the same amount."""
        if len(self._transits) < packets:
            return
        latest = []
        for transit in islice(reversed(self._transits), packets):
            if transit - self.shortest <= _STEADY_SPREAD_S:
                return
            latest.append(transit)
        spread = max(latest) - min(latest)
        # A backlog that arrives all at once, after a stall, is slow too, but it is no new path.
        keeps_pace = spread < min((self._sent[-1] - self._sent[-packets]) / 2, most_spread_s)
        if keeps_pace and min(latest) - self.shortest > 2 * spread + _STEADY_SPREAD_S:
            self._transits = deque(reversed(latest), maxlen=_WINDOW_PACKETS)
            self._shortest_leaves = 0
