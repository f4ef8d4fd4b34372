"""How long a gap must last before it is taken for loss, when real packets are not held.

A fill that leaves too soon takes the place of the real packet in the far end's jitter buffer. One that leaves too late
makes that buffer grow.
"""

_MEMORY_S = 20
_REMEMBERED_PACKETS = 64
_SURELY_LOST_S = 0.2
# A wait may let fills displace this many real packets for each lost packet that they repair.
_DISPLACED_PER_LOST = 0.25
# Until a packet has been lost, a gap waits this many times as long as the slowest packet took.
_CAUTION = 1.5
_MARGIN_S = 0.002
# With a longer wait, or more jitter, fills would add much to the far end's delay.
_LONGEST_WAIT_S = 0.1
_HEAVY_JITTER_S = 0.03
# RFC 3550's jitter is too noisy to switch fills by, so it is smoothed again, from a cautious start.
_JITTER_GAIN = 1 / 64
# A stream's first packets cannot show whether it reorders, nor the next ones how far. So until it has this many, it
# gets fills only if its jitter is slight. The estimate of that starts at zero, and grows with each packet.
_PACKETS_TO_SHOW_ORDER, _SLIGHT_JITTER_PER_PACKET_S = 10, 0.00005
_PACKETS_TO_MEASURE = 50


class Reordering:
    """Remembers each packet that was overtaken: whether it came after all, and how long after the gap showed."""

    def __init__(self) -> None:
        self._packets = 0
        self._highest = 0
        self._missing_since: dict[int, float] = {}  # by number, oldest first
        self._lateness_s: dict[int, float] = {}  # of those that came
        self._usual_jitter_s = 0.0  # while the stream reorders

    def note(self, number: int, arrival: float, packets: int = 1) -> None:
        """Record a packet, or the last of a run of `packets`."""
        missing_since = self._missing_since
        if self._packets and packets < number - self._highest < _REMEMBERED_PACKETS:
            missing_since.update(dict.fromkeys(range(self._highest + 1, number), arrival))
            while len(missing_since) > _REMEMBERED_PACKETS or next(iter(missing_since.values())) < arrival - _MEMORY_S:
                oldest = next(iter(missing_since))
                del missing_since[oldest]
                self._lateness_s.pop(oldest, None)
        elif number in missing_since:
            self._lateness_s[number] = arrival - missing_since[number]
        self._highest = max(self._highest, number)
        self._packets += packets

    def fill_time(self, number: int, jitter_s: float) -> float | None:
        """When a missing packet should be filled, or None if it should not. `jitter_s` is RFC 3550's."""
        if (since := self._missing_since.get(number)) is None:
            return None
        is_slight = self._packets > 2 and jitter_s < self._packets * _SLIGHT_JITTER_PER_PACKET_S
        if not self._lateness_s:
            self._usual_jitter_s = 0
            return since if self._packets > _PACKETS_TO_SHOW_ORDER or is_slight else None
        if self._packets >= _PACKETS_TO_MEASURE:
            usual_s = self._usual_jitter_s or _CAUTION * jitter_s
            self._usual_jitter_s = usual_s + _JITTER_GAIN * (jitter_s - usual_s)
        elif not is_slight:
            return None
        if self._usual_jitter_s > _HEAVY_JITTER_S:
            return None
        lost = sum(
            time < since - _SURELY_LOST_S for one, time in self._missing_since.items() if one not in self._lateness_s
        )
        awaited_s = sorted(self._lateness_s.values(), reverse=True)[int(_DISPLACED_PER_LOST * lost) :]
        wait_s = awaited_s[0] + _MARGIN_S if awaited_s else 0
        return since + wait_s * (1 if lost else _CAUTION) if wait_s <= _LONGEST_WAIT_S else None
