"""Changing the sample rate of a stream."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.resampling import resample
from voxmend.service.models.resampling_filters import polyphase_filters


class Resampler:
    """A polyphase resampler.

    Output sample n is the input at time n / to_rate, whatever the pieces. At the same rate it does nothing.
    """

    def __init__(self, from_rate: int, to_rate: int) -> None:
        self._from_rate, self._to_rate = from_rate, to_rate
        self._filters = None if from_rate == to_rate else polyphase_filters(from_rate, to_rate)
        reach = 0 if self._filters is None else self._filters.shape[1] // 2
        self.latency_ms = 1000 * reach / from_rate
        self._held = np.zeros(max(reach - 1, 0), np.float32)
        self._position = 0  # of the next output's first tap in what is held, in 1 / to_rate of a sample

    def push(self, samples: Samples) -> Samples:
        if self._filters is None:
            return samples
        output, self._held, self._position = resample(
            self._held, samples, self._filters, self._position, self._from_rate, self._to_rate
        )
        return output

    def flush(self) -> Samples:
        """The output up to the end of the input, as if silence followed. `push` may follow."""
        if self._filters is None:
            return np.zeros(0, np.float32)
        reach = self._filters.shape[1] // 2
        output = self.push(np.zeros(reach, np.float32))
        self._held = self._held[:-reach]
        return output


def warm_up() -> None:
    Resampler(8000, 16_000).push(np.zeros(80, np.float32))
