"""Which of a timeline's packets are missing, and how many of those held audio."""

from bisect import bisect_left, insort
from dataclasses import dataclass, replace
from operator import attrgetter

from voxmend.service.stream.register.loss_pattern import LossPattern

# Two timestamps that each wander by 1 ms.
WANDER_S = 0.002

# A packet that comes later than this many holes is still played, but stays in the count of losses.
_REMEMBERED_HOLES = 64
# Enough for twenty seconds of DTMF packets.
_REMEMBERED_NON_AUDIO = 1024


@dataclass(slots=True, eq=False)
class Hole:
    """A run of missing numbers, and the stretch of the timeline between the packets on each side of it."""

    numbers: range
    start: int
    end: int
    lost: int = 0  # the audio packets among them
    may_be_resent: bool = True  # False if a gateway left no numbers to ask for them by


_first_number = attrgetter("numbers.start")


class LossMap:
    """One timeline's losses. Numbers are unwrapped sequence numbers, and lengths and positions are in samples."""

    def __init__(self, sample_rate: int, first_number: int = 0) -> None:
        self.sample_rate = sample_rate
        self.first_number = first_number  # of the first packet that arrived
        self.lost_before = 0  # between the timeline before and this one
        self.pause_s: float | None = None  # between the two, if their timestamps tell
        self.shortest: int | None = None  # the length of the shortest audio packet so far
        self.holes: list[Hole] = []  # the latest to be opened or cut come last
        self.lost = 0  # the audio packets in all its holes, those that have been forgotten too
        self.bursts = 0  # the holes that those are in
        self.settled = LossPattern()  # of the holes that have been forgotten, on earlier timelines too
        self._non_audio: list[int] = []  # in order

    def pattern(self) -> LossPattern:
        pattern = replace(self.settled)
        for hole in sorted(self.holes, key=_first_number):
            if hole.lost:
                pattern.add(hole.numbers.stop, hole.lost)
        return pattern

    def count_lost(self, numbers: range, gap: int) -> int:
        """How many audio packets were lost, if these numbers are missing and so are `gap` samples.

        Numbers that skip while the timestamps do not are no lost audio.
        """
        if not numbers:
            return 0
        count = len(numbers)
        if self._non_audio:
            count -= bisect_left(self._non_audio, numbers.stop) - bisect_left(self._non_audio, numbers.start)
        if not self.shortest or gap >= count * self.shortest:
            return count
        wander = min(int(WANDER_S * self.sample_rate), self.shortest // 4)
        room = -((wander - gap) // self.shortest)
        return max(min(count, room), 0)

    def may_be_audio(self, number: int) -> bool:
        """Whether a missing number may be an audio packet's: no DTMF or padding packet has used it."""
        return bisect_left(self._non_audio, number) == bisect_left(self._non_audio, number + 1)

    def hole_with(self, number: int) -> Hole | None:
        return next((hole for hole in reversed(self.holes) if number in hole.numbers), None)

    def hole_at(self, position: int) -> Hole | None:
        """The hole with lost audio at this position."""
        return next((hole for hole in reversed(self.holes) if hole.lost and hole.start <= position < hole.end), None)

    def note_length(self, length: int) -> None:
        if self.shortest is None or length < self.shortest:
            self.shortest = length

    def open(self, hole: Hole) -> None:
        if hole.numbers:
            hole.lost = self.count_lost(hole.numbers, hole.end - hole.start)
            self.lost += hole.lost
            self.bursts += bool(hole.lost)
            self.holes.append(hole)
            if len(self.holes) > _REMEMBERED_HOLES:
                oldest = min(self.holes, key=_first_number)
                self.holes.remove(oldest)
                if oldest.lost:
                    self.settled.add(oldest.numbers.stop, oldest.lost)

    def fill(self, number: int, start: int, end: int) -> None:
        """Record a late audio packet, which may cut its hole in two."""
        if hole := self.hole_with(number):
            self._close(hole)
            self.open(replace(hole, numbers=range(hole.numbers.start, number), end=start))
            self.open(replace(hole, numbers=range(number + 1, hole.numbers.stop), start=end))

    def note_non_audio(self, number: int) -> None:
        insort(self._non_audio, number)
        del self._non_audio[:-_REMEMBERED_NON_AUDIO]
        if hole := self.hole_with(number):
            self._close(hole)
            self.open(hole)

    def _close(self, hole: Hole) -> None:
        self.holes.remove(hole)
        self.lost -= hole.lost
        self.bursts -= bool(hole.lost)
