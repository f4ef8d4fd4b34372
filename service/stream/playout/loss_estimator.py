"""Estimating a link's loss and burst length: a Gilbert–Elliott chain, learned on line from which packets arrive."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.service.stream.online_hmm import OnlineHMM

_MEMORY_PACKETS = 250
# At first the link is taken to be perfect, but that counts for next to nothing.
_FIRST_GUESS, _TRUST_PACKETS = [[1 - 1e-6, 1e-6], [1 - 1e-6, 1e-6]], 0.5
_MOST_WAITING = 256


class LossEstimate(NamedTuple):
    loss: float
    burst: float
    expected_loss: float


class LossEstimator:
    def __init__(self) -> None:
        self._chain = OnlineHMM(
            _FIRST_GUESS,
            emissions=np.eye(2),
            lag=0,
            learn=["transitions"],
            memory=_MEMORY_PACKETS,
            trust=_TRUST_PACKETS,
        )
        self._waiting = bytearray()  # The chain is run in batches, which changes nothing but the cost.

    def note_arrival(self) -> None:
        self._waiting.append(False)
        if len(self._waiting) >= _MOST_WAITING:
            self._catch_up()

    def note(self, losses: list[bool]) -> None:
        self._waiting.extend(losses)
        if len(self._waiting) >= _MOST_WAITING:
            self._catch_up()

    def estimate(self) -> LossEstimate:
        self._catch_up()
        (_, starts), (ends, _) = self._chain.transitions.tolist()
        loss, burst = starts / (starts + ends), 1 / ends
        # Too little protection costs more than too much, so the advice is one standard error higher.
        error = math.sqrt(loss * (1 - loss) * (2 * burst - 1) / (2 * _MEMORY_PACKETS))
        return LossEstimate(round(loss, 3), round(burst, 2), round(min(loss + error, 1), 3))

    def _catch_up(self) -> None:
        if self._waiting:
            self._chain.push(np.frombuffer(bytes(self._waiting), np.uint8))
            self._waiting.clear()
