"""Measuring the network's delay, and choosing the jitter buffer's target delay from it."""

import math

from voxmend.service.stream.playout.clocks.histogram import DelayHistogram
from voxmend.service.stream.playout.clocks.transit import TransitWindow
from voxmend.service.stream.settings import FIRST_AUTO_DELAY_MS, Delay

_LEAST_AUTO_S = 0.020
_MOST_AUTO_S = 0.400
_MARGIN_S = 0.010
# The target rises at once, but falls by at most this share of the way at each review, so as not to chase every lull.
_FALL_SHARE = 0.05
_LEAST_FALL_S = 0.002
# Jitter is counted by the packet. The backlog after a stall counts once, or it would hold the target up for long.
_JITTER_QUANTILE = 0.98
_JITTER_MEMORY_PACKETS = 250
# Stalls are counted by the half second. One alone is not enough to raise the target.
_SPAN_S = 0.5
_STALL_QUANTILE = 0.93
_STALL_MEMORY_SPANS = 30
# A packet this much later than jitter explains, with none overtaking it, was stalled.
_LEAST_STALL_S = 0.040
# Outages come in series. So the delay that one's resends needed is kept for this long, if it is no more than that.
_OUTAGE_MEMORY_S = 10
_MOST_FOR_OUTAGES_S = 0.8


class DelayEstimator:
    """Times are in seconds. An automatic target follows the jitter, and stalls that recur."""

    def __init__(self, delay_ms: Delay, min_delay_ms: float = 0) -> None:
        self.is_auto = delay_ms == "auto"
        self.target_s = (max(FIRST_AUTO_DELAY_MS, min_delay_ms) if delay_ms == "auto" else delay_ms) / 1000
        self._least_s = max(min_delay_ms / 1000, _LEAST_AUTO_S)
        self.transit = TransitWindow()
        if self.is_auto:
            self._jitter = DelayHistogram(_JITTER_MEMORY_PACKETS, 0)
            self._stalls = DelayHistogram(_STALL_MEMORY_SPANS, _STALL_MEMORY_SPANS)
        self.jitter_s = self.target_s  # the lateness that nearly all packets stay within
        self._span_ends = -math.inf
        self._span_stall_s = 0.0  # the longest stall in this span
        self._outage_s = 0.0  # the delay that the latest outages needed
        self._outage_forgotten_at = -math.inf
        self._backlog_s = 0.0  # the lateness of the last packet, if it was stalled

    def observe(self, sent: float, now: float, wait_s: float) -> bool:
        """Record a packet's arrival, whether or not it was in time. Returns True if the target may have changed.

        `wait_s` is how long the audio of a missing packet must wait for this one's FEC or look-ahead.
        """
        transit = self.transit
        is_in_order = sent > transit.newest_sent
        is_reviewed = transit.observe(sent, now)
        if not self.is_auto:
            return False
        lateness_s = now - sent - transit.shortest
        if is_in_order and lateness_s > self.jitter_s + (0 if self._backlog_s else _LEAST_STALL_S):
            self._note_stall(lateness_s, wait_s)
        else:
            self._jitter.add(lateness_s + wait_s)
            if is_in_order:
                self._backlog_s = 0
        if now >= self._span_ends:
            self._stalls.add(self._span_stall_s)
            self._span_ends = now + _SPAN_S
            self._span_stall_s = 0
        if is_reviewed:
            self._review(now)
        return is_reviewed

    def note_resend(self, lateness_s: float, round_trip_s: float) -> None:
        """Record how late a missing packet is when it is asked for. Like a stall, this counts only if it recurs."""
        if round_trip_s + 2 * _MARGIN_S < _MOST_AUTO_S and lateness_s < 2 * _MOST_AUTO_S:
            self._span_stall_s = max(self._span_stall_s, lateness_s + round_trip_s)

    def note_outage(self, lateness_s: float, now: float) -> None:
        """Record how late the resend of a packet came, that an outage had taken."""
        if (needed_s := lateness_s + 3 * _MARGIN_S) <= _MOST_FOR_OUTAGES_S:
            self._outage_s = max(needed_s, self._outage_s if now < self._outage_forgotten_at else 0)
            self.target_s = max(self.target_s, self._outage_s)
            # One that needed far less does not keep the delay of an earlier, longer one.
            if needed_s > self._outage_s / 2:
                self._outage_forgotten_at = now + _OUTAGE_MEMORY_S

    def keep_above(self, least_s: float) -> None:
        self._least_s = max(self._least_s, least_s)
        self.target_s = max(self.target_s, least_s)

    def resume_after_pause(self) -> None:
        """The sender paused, so the lateness of its last packets was no stall."""
        self.transit.start_new_path()
        self._span_stall_s = self._backlog_s = 0

    def restart(self) -> None:
        """Begin another timeline, with the same target."""
        self.transit = TransitWindow()

    def _note_stall(self, lateness_s: float, wait_s: float) -> None:
        if lateness_s > self._backlog_s:
            self._span_stall_s = max(self._span_stall_s, lateness_s)
        if lateness_s >= self._backlog_s:
            self._jitter.add(lateness_s + wait_s)
        self._backlog_s = lateness_s

    def _review(self, now: float) -> None:
        self.jitter_s = self._jitter.quantile(_JITTER_QUANTILE)
        aim = max(self.jitter_s, self._stalls.quantile(_STALL_QUANTILE)) + _MARGIN_S
        lowest = self.target_s - max(_FALL_SHARE * (self.target_s - aim), _LEAST_FALL_S)
        for_outages_s = self._outage_s if now < self._outage_forgotten_at else 0
        self.target_s = max(min(max(aim, lowest), _MOST_AUTO_S), self._least_s, for_outages_s)
