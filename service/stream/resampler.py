"""Changing the sample rate of a stream."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.resampling import HELD, resample_more
from voxmend.service.models.resampling_filters import polyphase_filters

_SAMPLE = np.dtype(np.float32)


class Resampler:
    """A polyphase resampler.

    Output sample n is the input at time n / to_rate, whatever the pieces. At the same rate it does nothing.
    Otherwise the output may overshoot full scale, unless it `clips`.
    """

    def __init__(self, from_rate: int, to_rate: int, *, clips: bool = False) -> None:
        self._from_rate, self._to_rate = from_rate, to_rate
        self._filters = None if from_rate == to_rate else polyphase_filters(from_rate, to_rate)
        reach = 0 if self._filters is None else self._filters.shape[1] // 2
        self.latency_ms = 1000 * reach / from_rate
        self._held = np.zeros(2 * reach, np.float32)
        self._state = np.array([from_rate, to_rate, clips, max(reach - 1, 0), 0], np.int64)

    def __copy__(self) -> "Resampler":
        """The kernel changes the state in place, so a copy shares only the filters."""
        twin = object.__new__(Resampler)
        vars(twin).update(vars(self), _held=self._held.copy(), _state=self._state.copy())
        return twin

    def push(self, samples: Samples) -> Samples:
        if self._filters is None:
            return samples
        most = -(-len(samples) * self._to_rate // self._from_rate)
        output = np.empty(most, _SAMPLE)
        count = resample_more(self._state, self._held, samples, self._filters, output)
        return output if count == most else output[:count]

    def flush(self) -> Samples:
        """The output up to the end of the input, as if silence followed. `push` may follow."""
        if self._filters is None:
            return np.zeros(0, np.float32)
        reach = self._filters.shape[1] // 2
        output = self.push(np.zeros(reach, np.float32))
        self._state[HELD] -= reach
        return output


def warm_up() -> None:
    Resampler(8000, 16_000).push(np.zeros(80, np.float32))
