"""Telling a caller who has hung up from one who is silent, on hold, or being moved by a re-INVITE."""

import math

# A BYE ends a source, and a re-INVITE may close a port. The call is over only if nothing follows for this long.
_PATIENCE_S = 2.0
# Audio that comes this soon after a sign of the end was sent before it.
_IN_FLIGHT_S = 0.2
# Linux answers packets for a closed port only once a second.
_LONGEST_GAP_IN_REFUSALS_S = 1.5


class HangUpWatch:
    """The call ends at `ends_at`, for the reason in `ending`, unless the caller is heard first."""

    def __init__(self, idle_s: float) -> None:
        self.ends_at = math.inf
        self.ending = "idle"
        self._idle_s = idle_s
        self._heard_at: float | None = None
        self._bye_at = self._first_refused_at = self._refused_at = -math.inf

    def hear(self, now: float, *, may_be_overtaken: bool = False) -> None:
        """Note any sign of life. A BYE comes on another port, and so may overtake the last audio of its source."""
        self._heard_at = now
        if not may_be_overtaken or now > self._bye_at + _IN_FLIGHT_S:
            self.ends_at, self.ending, self._bye_at = now + self._idle_s, "idle", -math.inf

    def hear_bye(self, now: float) -> None:
        if self.ending != "bye":
            self.ends_at, self.ending, self._bye_at = now + min(_PATIENCE_S, self._idle_s), "bye", now

    def note_signalling(self, now: float) -> None:
        self._refused_at = -math.inf
        if self.ends_at < math.inf:
            self.hear(now)

    def note_unreachable(self, now: float) -> None:
        """Note that ICMP has refused one of our packets.

        That means nothing before the caller is heard, since its port may have yet to open. Nor does it if the caller
        is heard meanwhile, as one that only sends is.
        """
        if now > self._refused_at + _LONGEST_GAP_IN_REFUSALS_S:
            self._first_refused_at = now
        self._refused_at = now
        has_stopped = self._heard_at is not None and self._heard_at < self._first_refused_at + _IN_FLIGHT_S
        if has_stopped and now >= self._first_refused_at + _PATIENCE_S and self.ending != "bye":
            self.ends_at, self.ending = now, "unreachable"
