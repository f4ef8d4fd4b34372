"""A histogram of delays that forgets."""

from array import array

import numpy as np

_BIN_S, _BINS = 0.002, 256
_LAST_BIN = _BINS - 1
_HEAVIEST = 1e6


class DelayHistogram:
    """Each delay weighs more than the one before, so that the last `memory` of them hold most of the weight.

    It starts as if it had seen `zeros` delays of nothing. Delays beyond 255 times `bin_s` count as that long.
    """

    def __init__(self, memory: int, zeros: float, bin_s: float = _BIN_S) -> None:
        self._bin_s = bin_s
        self._weights = array("d", [0]) * _BINS
        self._weights[0] = zeros
        self._next_weight, self._growth = 1.0, memory / (memory - 1)
        self._total = zeros
        # A quantile seldom moves far, so the search starts from the last one: its bin, and the weight below that.
        self._bin, self._below = 0, 0.0

    def add(self, delay_s: float) -> None:
        index, weight = round(delay_s / self._bin_s), self._next_weight
        if not 0 <= index <= _LAST_BIN:
            index = min(max(index, 0), _LAST_BIN)
        self._weights[index] += weight
        self._total += weight
        if index < self._bin:
            self._below += weight
        self._next_weight = weight * self._growth
        if weight > _HEAVIEST:
            self._rescale()

    def quantile(self, share: float) -> float:
        weights, index, below, wanted = self._weights, self._bin, self._below, share * self._total
        while index and below >= wanted:
            index -= 1
            below -= weights[index]
        while index < _LAST_BIN and below + weights[index] < wanted:
            below += weights[index]
            index += 1
        self._bin, self._below = index, below
        return self._bin_s * index

    def _rescale(self) -> None:
        weights = np.frombuffer(self._weights)
        weights[:] = np.where(weights > 1e-9, weights / self._next_weight, 0)
        self._next_weight, self._total = 1.0, float(weights.sum())
        self._bin, self._below = 0, 0.0
