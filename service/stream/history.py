"""The most recent samples of a stream."""

import numpy as np

from voxmend.kernels.arrays import Samples

SAMPLE_BYTES = 4


class History:
    """Keeps the last `length` samples. It starts as silence."""

    def __init__(self, length: int) -> None:
        self.length = length
        # Each packet is appended, and few are read back. Bytes take a third of the time that an array's slice does.
        self._data = bytearray(SAMPLE_BYTES * length)
        self._most_bytes = 4 * len(self._data)

    def append(self, samples: Samples) -> None:
        self._data += (samples[-self.length :] if len(samples) > self.length else samples).tobytes()
        if len(self._data) > self._most_bytes:
            self._data = self._data[-SAMPLE_BYTES * self.length :]

    def last(self, count: int) -> Samples:
        """A copy of the last `count` samples."""
        return np.frombuffer(self._data[len(self._data) - SAMPLE_BYTES * count :], np.float32)
