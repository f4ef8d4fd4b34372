"""Estimating a link's loss and burst length from the packets' fates."""

from typing import NamedTuple

_MEMORY_PACKETS = 250


class LinkEstimate(NamedTuple):
    loss: float
    burst: float
    expected_loss: float


class LinkEstimator:
    def __init__(self) -> None:
        self._sent = self._lost = self._bursts = 0.0
        self._was_lost = False

    def note_arrival(self) -> None:
        self.note([False])

    def note(self, losses: list[bool]) -> None:
        keep = 1 - 1 / _MEMORY_PACKETS
        for is_lost in losses:
            self._sent, self._lost = keep * self._sent + 1, keep * self._lost + is_lost
            self._bursts = keep * self._bursts + (is_lost and not self._was_lost)
            self._was_lost = is_lost

    def estimate(self) -> LinkEstimate:
        loss = self._lost / max(self._sent, 1)
        return LinkEstimate(loss, self._lost / self._bursts if self._bursts else 1.0, loss)
