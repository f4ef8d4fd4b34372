"""The most recent samples of a stream."""

import numpy as np

from voxmend.kernels.arrays import Samples


class History:
    """Keeps the last `length` samples in one piece. It starts as silence."""

    def __init__(self, length: int) -> None:
        self.length = length
        # Spare room, so that most appends are one copy.
        self._buffer = np.zeros(4 * length, np.float32)
        self._end = length

    def append(self, samples: Samples) -> None:
        end = self._end + len(samples)
        if end <= len(self._buffer):
            self._buffer[self._end : end] = samples
            self._end = end
        else:
            kept = max(self.length - len(samples), 0)
            self._buffer[:kept] = self.last(kept)
            self._buffer[kept : self.length] = samples[-self.length :]
            self._end = self.length

    def last(self, count: int) -> Samples:
        """The last `count` samples, as a view that is valid until the next append."""
        return self._buffer[self._end - count : self._end]
