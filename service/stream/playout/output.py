"""The audio that has been played, on its way to the caller."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.resampler import Resampler

_NOTHING = np.zeros(0, np.float32)


class Output:
    """Audio waits here until a call returns, so that an error loses none of it. It leaves at `sample_rate`."""

    def __init__(self, sample_rate: int, stream_rate: int) -> None:
        self.pieces: list[Samples] = []  # at the stream's rate
        self.sample_rate = sample_rate
        self._resampler = None if stream_rate == sample_rate else Resampler(stream_rate, sample_rate, clips=True)
        self._earlier: list[Samples] = []  # from before a change of the stream's rate

    def change_rate(self, stream_rate: int) -> None:
        self._earlier = [self.flush()]
        self._resampler = (
            None if stream_rate == self.sample_rate else Resampler(stream_rate, self.sample_rate, clips=True)
        )

    def take(self) -> Samples:
        pieces = self.pieces
        if len(pieces) == 1:
            samples = pieces.pop()
        elif pieces:
            samples = np.concatenate(pieces)
            pieces.clear()
        else:
            samples = _NOTHING
        if self._resampler and samples is not _NOTHING:
            samples = self._resampler.push(samples)
        return np.concatenate((self._earlier.pop(), samples)) if self._earlier else samples

    def flush(self) -> Samples:
        """As `take`, with what the resampler holds too."""
        samples = self.take()
        return np.concatenate((samples, self._resampler.flush())) if self._resampler else samples
