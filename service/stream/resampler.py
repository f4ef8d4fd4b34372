"""Changing the sample rate of a stream."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.resampling import resample
from voxmend.service.models.resampling_filters import polyphase_filters


class Resampler:
    """Output sample n is the input at time n / to_rate, whatever the pieces. At the same rate it does nothing."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        self._from_rate, self._to_rate = from_rate, to_rate
        self._filters = None if from_rate == to_rate else polyphase_filters(from_rate, to_rate)
        reach = 0 if self._filters is None else self._filters.shape[1] // 2
        self.latency_ms = 1000 * reach / from_rate
        self._held = np.zeros(max(reach - 1, 0), np.float32)
        self._position = 0  # of the next output's first tap in what is held, in 1 / to_rate of a sample

    def push(self, samples: Samples) -> Samples:
        return samples if self._filters is None else self._run(self._filters, np.concatenate((self._held, samples)), 0)

    def flush(self) -> Samples:
        """The output up to the end of the input, as if silence followed. `push` may follow."""
        if self._filters is None:
            return np.zeros(0, np.float32)
        reach = self._filters.shape[1] // 2
        return self._run(self._filters, np.pad(self._held, (0, reach)), reach)

    def _run(self, filters: Samples, held: Samples, padding: int) -> Samples:
        room = (len(held) - filters.shape[1] + 1) * self._to_rate - self._position
        output = np.empty(max(-(-room // self._from_rate), 0), np.float32)
        resample(held, filters, self._position, self._from_rate, self._to_rate, output)
        used, self._position = divmod(self._position + len(output) * self._from_rate, self._to_rate)
        self._held = held[used : len(held) - padding].copy()
        return output
