"""Learning from a source's arrivals how much audio must be queued so that it does not run dry.

A piece's lateness is its arrival time less its place in the reply. The lead that was needed after one arrival is how
far the lateness of the following pieces rose.
"""

import math
from collections import deque

from voxmend.service.stream.playout.clocks.histogram import DelayHistogram

# Pieces that come this close together count as one arrival.
_SLOT_S = 0.045
# A source is late if a piece comes this long after a player with no buffer would have needed it.
_LATE_S = 0.005
# After this much audio with no late piece, a source is trusted again.
_FORGIVEN_AFTER_S = 60.0
# The short lead must last while slowing takes effect. The long one must last from one pause to the next.
_SHORT_HORIZON_S, _LONG_HORIZON_S = 0.3, 2.0
_QUANTILE, _OPENING_QUANTILE = 0.95, 0.9
# Time added in a pause is not heard, so the long lead is generous.
_LONG_MARGIN_S = 0.1
# A rare long stall is not worth a lasting lag, so a lead is at most this far above the usual one.
_MOST_ABOVE_MEDIAN_S, _MOST_TIMES_MEDIAN = 0.17, 2.0
# The worst of only a few arrivals understates the worst to come. After one, a lead is raised by this share.
_FIRST_CAUTION = 0.5
# Many synthesisers stall just after their first piece, so the start of a reply is learned apart.
_OPENING_S = 0.08
_MEMORY_SLOTS, _MEMORY_OPENINGS = 300, 12
_BIN_S = 0.008
_MOST_UNREAD_SLOTS = 64
# A source runs in real time if its lateness has stayed within this range for this long.
_STEADY_RANGE_S, _STEADY_FOR_S, _STEADY_SLOTS = 0.5, 2.5, 5


class _Slot:
    """Pieces that came together. Times are in seconds."""

    __slots__ = ("after_s", "base_s", "before_s", "is_opening", "peak_s", "time")

    def __init__(self, time: float, before_s: float, is_opening: bool) -> None:
        self.time = time
        self.before_s = self.after_s = before_s  # how much of the reply had come, without and with these pieces
        self.peak_s = self.base_s = time - before_s  # the lateness of the latest piece, and of the end of the last
        self.is_opening = is_opening


class _Leads:
    """The leads that were needed to play the next `horizon_s` of audio after each arrival."""

    def __init__(self, horizon_s: float, margin_s: float) -> None:
        self._horizon_s, self._margin_s = horizon_s, margin_s
        self._running = DelayHistogram(_MEMORY_SLOTS, 0, _BIN_S)
        self._openings = DelayHistogram(_MEMORY_OPENINGS, 0, _BIN_S)
        self._running_count = self._opening_count = 0
        self._open: deque[_Slot] = deque()  # whose horizon has not passed yet
        self._peaks: deque[_Slot] = deque()  # of those after the first, each that no later one was later than

    def add(self, slot: _Slot) -> None:
        while self._open and slot.before_s - self._open[0].after_s > self._horizon_s:
            self._close_oldest()
        while self._peaks and self._peaks[-1].peak_s <= slot.peak_s:
            self._peaks.pop()
        self._peaks.append(slot)
        self._open.append(slot)

    def end_reply(self) -> None:
        while self._open:
            self._close_oldest()

    def lead_s(self) -> float:
        median_s = self._running.quantile(0.5)
        most_s = max(median_s + _MOST_ABOVE_MEDIAN_S, _MOST_TIMES_MEDIAN * median_s)
        return min(self._running.quantile(_QUANTILE) * _caution(self._running_count) + self._margin_s, most_s)

    def opening_lead_s(self) -> float:
        return self._openings.quantile(_OPENING_QUANTILE) * _caution(self._opening_count)

    def _close_oldest(self) -> None:
        slot = self._open.popleft()
        if self._peaks and self._peaks[0] is slot:
            self._peaks.popleft()
        if self._peaks:
            histogram = self._openings if slot.is_opening else self._running
            self._opening_count += slot.is_opening
            self._running_count += not slot.is_opening
            histogram.add(self._peaks[0].peak_s - slot.base_s)


def _caution(count: int) -> float:
    return 1 + _FIRST_CAUTION / max(count, 1)


class LatenessEstimator:
    """One source's lateness, over all its replies. The work is put off until somebody asks for a lead."""

    def __init__(self) -> None:
        self.is_trusted = True  # it has not been late, or not for a long time
        self.last_arrival = -math.inf
        self._short, self._long = _Leads(_SHORT_HORIZON_S, 0), _Leads(_LONG_HORIZON_S, _LONG_MARGIN_S)
        self._slot = _Slot(-math.inf, 0, False)  # the latest
        self._unread: deque[_Slot] = deque(maxlen=_MOST_UNREAD_SLOTS)
        self._newest_read = self._slot
        self._unreviewed = self._reviewed = 0  # counts of slots
        self._began = self._first_lateness_s = 0.0  # of this reply
        self._is_new_reply = True
        self._punctual_s = 0.0  # of audio since the last late piece
        self._steady_from, self._steady_slots = self._slot, 0
        self._leads_s = 0.0, 0.0, 0.0  # short, long, and at the opening

    @property
    def is_real_time(self) -> bool:
        """Whether the audio of the last few seconds came neither faster nor slower than it plays."""
        return self._steady_slots >= _STEADY_SLOTS and self._slot.time - self._steady_from.time >= _STEADY_FOR_S

    def restart(self) -> None:
        """The next piece opens a reply, or follows a silence of the source's own. It is not late."""
        self._is_new_reply = True

    def distrust(self) -> None:
        self.is_trusted, self._punctual_s = False, 0.0

    def observe(self, before_s: float, after_s: float, now: float) -> None:
        """Record the arrival of a reply's audio from `before_s` to `after_s`."""
        lateness_s, slot = now - before_s, self._slot
        if self._is_new_reply:
            self._began, self._first_lateness_s, self._is_new_reply = now, lateness_s, False
            slot = self._start_slot(now, before_s, is_first=True)
        elif now - slot.time >= _SLOT_S:
            slot = self._start_slot(now, before_s, is_first=False)
        elif lateness_s > slot.peak_s:
            slot.peak_s = lateness_s
        slot.after_s, slot.base_s = after_s, now - after_s
        self.last_arrival = now
        if lateness_s > self._first_lateness_s + _LATE_S:
            self.distrust()
        elif not self.is_trusted:
            self._punctual_s += after_s - before_s
            self.is_trusted = self._punctual_s > _FORGIVEN_AFTER_S

    def leads_s(self, now: float) -> tuple[float, float]:
        """The audio that should be queued now: to get by, and to reach the next pause without slowing."""
        if self._unread:
            self._read_slots()
        short_s, long_s, opening_s = self._leads_s
        if self._slot.is_opening:
            short_s = max(short_s, opening_s)
        idle_s = now - self.last_arrival
        return short_s - idle_s, max(long_s, short_s) - idle_s

    def _start_slot(self, now: float, before_s: float, *, is_first: bool) -> _Slot:
        previous = self._slot
        if is_first or abs(previous.base_s - self._steady_from.base_s) > _STEADY_RANGE_S:
            self._steady_from, self._steady_slots = previous, 0
        self._steady_slots += 1
        slot = self._slot = _Slot(now, before_s, now - self._began < _OPENING_S)
        if is_first:
            self._steady_from = slot
        self._unread.append(slot)
        return slot

    def _read_slots(self) -> None:
        for slot in self._unread:
            # A slot that does not carry on from the last one read belongs to another reply.
            if slot.before_s != self._newest_read.after_s or (slot.is_opening and not self._newest_read.is_opening):
                self._short.end_reply()
                self._long.end_reply()
                self._unreviewed += _MEMORY_SLOTS
            self._short.add(slot)
            self._long.add(slot)
            self._newest_read = slot
            self._unreviewed += 1
        self._unread.clear()
        # The more that is known, the less one more arrival changes.
        if self._unreviewed > min(self._reviewed // 4, 20):
            self._reviewed, self._unreviewed = self._reviewed + 1, 0
            self._leads_s = self._short.lead_s(), self._long.lead_s(), self._short.opening_lead_s()
