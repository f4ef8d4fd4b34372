"""The fixed buffer with which frameworks play a synthesiser's reply, to compare with the Pacer."""

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks


class PlainBuffer:
    """Starts a reply once `buffer_ms` of it has come. When it runs dry it plays zeros.

    It then plays the next piece as soon as that comes or, if it `refills`, waits for `buffer_ms` of audio again.
    It holds one reply at a time, and its members mean what a Pacer's do.
    """

    def __init__(self, sample_rate: int, buffer_ms: float = 300, *, refills: bool = False) -> None:
        self.sample_rate = checks.sample_rate(sample_rate)
        self._enough = round(checks.number("buffer_ms", buffer_ms, *checks.DELAYS_MS) * sample_rate / 1000)
        self._refills = refills
        self._queue = np.zeros(0, np.float32)
        self._played = 0
        self._is_complete = self._is_filling = True

    @property
    def is_playing(self) -> bool:
        return len(self._queue) > 0 or not self._is_complete

    @property
    def played_s(self) -> float:
        return self._played / self.sample_rate

    def push(self, samples: ArrayLike, now: float) -> None:
        if not self.is_playing:
            self._played, self._is_filling = 0, True
        self._queue = np.concatenate((self._queue, checks.samples(samples)))
        self._is_complete = False

    def end(self) -> None:
        self._is_complete = True

    def read(self, count: int, now: float) -> Samples:
        output = np.zeros(count, np.float32)
        if not self._is_filling or self._is_complete or len(self._queue) >= self._enough:
            played, self._queue = self._queue[:count], self._queue[count:]
            output[: len(played)] = played
            self._played += len(played)
            self._is_filling = self._refills and len(played) < count
        return output
