"""A histogram of delays that forgets."""

import numpy as np

_BIN_S, _BINS = 0.002, 256


class DelayHistogram:
    """Each delay weighs more than the one before, so that the last `memory` of them hold most of the weight.

    It starts as if it had seen `zeros` delays of nothing. Delays beyond 255 times `bin_s` count as that long.
    """

    def __init__(self, memory: int, zeros: float, bin_s: float = _BIN_S) -> None:
        self._bin_s = bin_s
        self._weights = np.zeros(_BINS)
        self._weights[0] = zeros
        self._next_weight, self._growth = 1.0, memory / (memory - 1)

    def add(self, delay_s: float) -> None:
        self._weights[min(max(round(delay_s / self._bin_s), 0), _BINS - 1)] += self._next_weight
        self._next_weight *= self._growth
        if self._next_weight > 1e6:
            self._weights = np.where(self._weights > 1e-9, self._weights / self._next_weight, 0)
            self._next_weight = 1.0

    def quantile(self, share: float) -> float:
        totals = np.add.accumulate(self._weights)  # Each cumsum would leave a string in Python's caches.
        return self._bin_s * int(totals.searchsorted(share * totals[-1]))
