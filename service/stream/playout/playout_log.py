"""The counts and events of one stream's output."""

from collections import deque

from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.loss_estimator import LossEstimator
from voxmend.service.stream.playout.reports import Event, Gap, KeyPress

_MAX_EVENTS = 128


class PlayoutLog:
    """Records what was played and what was concealed. Lengths are in samples."""

    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self.emitted = self.concealed = self.packets_lost = 0
        self.gaps = self.packets_recovered = self.inserted = self.removed = 0
        # The samples that left the jitter buffer, and the sum of their waits in seconds.
        self.dequeued, self.waited = 0, 0.0
        self.play_time: float | None = None  # on the live clock, when the next output plays
        self.losses = LossEstimator()
        self.gap_concealed = 0  # of the gap in progress
        self._gap_start = 0
        self._events: deque[Event] = deque(maxlen=_MAX_EVENTS)

    def change_rate(self, sample_rate: int) -> None:
        counts = self.emitted, self.concealed, self.inserted, self.removed, self.dequeued
        scaled = (count * sample_rate // self._rate for count in counts)
        self.emitted, self.concealed, self.inserted, self.removed, self.dequeued = scaled
        self.waited *= sample_rate / self._rate
        self._rate = sample_rate

    def note_output(self, count: int) -> None:
        self.emitted += count

    def note_passed(self, count: int) -> None:
        """Record a whole packet that was played the moment it came."""
        self.emitted += count
        self.dequeued += count
        self.losses.note_arrival()

    def note_wait(self, frame: Frame, packet_clock_s: float) -> None:
        """Record a frame's time in the jitter buffer. On the packet clock, that is how far it is behind the newest."""
        wait_s = packet_clock_s if self.play_time is None else self.play_time - frame.arrival
        self.dequeued += len(frame.samples)
        self.waited += len(frame.samples) * max(wait_s, 0)

    def note_stretch(self, added: int) -> None:
        self.emitted += added
        self.inserted += max(added, 0)
        self.removed += max(-added, 0)

    def note_concealed(self, count: int) -> None:
        """Add to the gap in progress, or open one. Call it before `note_output`."""
        if not self.gap_concealed:
            self._gap_start = self.emitted
            self.gaps += 1
        self.gap_concealed += count
        self.concealed += count

    def close_gap(self, packets_lost: int) -> None:
        self.packets_lost += packets_lost
        self.losses.note([True] * packets_lost)
        if gap := self.open_gap():
            self._events.append(Gap(gap.start_ms, gap.duration_ms, packets_lost))
        self.gap_concealed = 0

    def note_group(self, frame: Frame) -> None:
        """Record a frame that is coded or is spread over packets, of which some may be lost."""
        losses = frame.losses()
        self.losses.note(losses)
        if frame.is_copy:
            self.packets_lost += 1
            self.packets_recovered += 1
        elif frame.absent:
            self.gaps += 1
            self.packets_lost += (lost := sum(losses))
            self.concealed += frame.missing_count()
            self._events.append(Gap(self.milliseconds(self.emitted), self.milliseconds(len(frame.samples)), lost))

    def note_key(self, digit: str) -> None:
        self._events.append(KeyPress(digit, self.milliseconds(self.emitted)))

    def open_gap(self) -> Gap | None:
        """The part that has been concealed of a gap which has not ended. Its losses are not known yet."""
        if not self.gap_concealed:
            return None
        return Gap(self.milliseconds(self._gap_start), self.milliseconds(self.gap_concealed), 0)

    def take_events(self) -> list[Event]:
        waiting = self._events
        return [waiting.popleft() for _ in range(len(waiting))] if waiting else []

    def milliseconds(self, samples: int) -> float:
        return samples * 1000 / self._rate
