"""The counts and events of one stream's output."""

from voxmend.service.stream.playout.reports import EventQueue, Gap, Jump, KeyPress, Stats
from voxmend.service.stream.register.loss_estimator import LossEstimator


class PlayoutLog:
    """Records what was played and what was concealed. Nothing that is played depends on it. Lengths are in samples."""

    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self.packets_received = 0
        self.packets_late = 0
        self.packets_lost = 0
        self.packets_recovered = 0  # from FEC or RED
        self.losses = LossEstimator()
        self.gaps = 0
        self.emitted = 0
        self.concealed = 0
        self.inserted = 0  # by time stretch
        self.removed = 0
        self.dequeued = 0  # from the jitter buffer
        self.waited_s = 0.0  # in the jitter buffer, summed over those samples
        self.events = EventQueue()

    def stats(self, output_rate: int) -> Stats:
        scale = output_rate / self._rate
        return Stats(
            packets_received=self.packets_received,
            packets_lost=self.packets_lost,
            packets_late=self.packets_late,
            concealed_ms=self.milliseconds(self.concealed),
            **self.losses.estimate()._asdict(),
            total_samples_received=round(self.emitted * scale),
            concealed_samples=round(self.concealed * scale),
            concealment_events=self.gaps,
            inserted_samples_for_deceleration=round(self.inserted * scale),
            removed_samples_for_acceleration=round(self.removed * scale),
            jitter_buffer_delay=self.waited_s * scale,
            jitter_buffer_emitted_count=round(self.dequeued * scale),
            fec_packets_received=self.packets_recovered,
        )

    def change_rate(self, sample_rate: int) -> None:
        for name in ("emitted", "concealed", "inserted", "removed", "dequeued"):
            setattr(self, name, getattr(self, name) * sample_rate // self._rate)
        self.waited_s *= sample_rate / self._rate
        self._rate = sample_rate

    def note_lost(self, packets: int) -> None:
        self.packets_lost += packets
        self.losses.note_lost(packets)

    def note_stretch(self, added: int) -> None:
        self.emitted += added
        self.inserted += max(added, 0)
        self.removed += max(-added, 0)

    def note_gap(self, start: int, length: int, packets_lost: int) -> None:
        self.events.add(Gap(self.milliseconds(start), self.milliseconds(length), packets_lost))

    def note_key(self, digit: str) -> None:
        self.events.add(KeyPress(digit, self.milliseconds(self.emitted)))

    def note_jump(self, duration_s: float) -> None:
        self.events.add(Jump(self.milliseconds(self.emitted), round(1000 * duration_s, 3)))

    def milliseconds(self, samples: int) -> float:
        return samples * 1000 / self._rate
