"""Reading a Pacer at another sample rate, which may change."""

import math

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import clip
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.resampler import Resampler


class ResampledReader:
    """It reads no further ahead than the resampler needs, so an interruption is heard at once."""

    def __init__(self) -> None:
        self.ready = np.zeros(0, np.float32)
        self._resampler: Resampler | None = None
        self._rates = (0, 0)  # the resampler's

    def fill(self, pacer: Pacer, count: int, sample_rate: int, now: float) -> None:
        """Make `count` samples ready, or fewer if the replies end or a first sound is being held back."""
        while pacer.is_playing and (missing := count - len(self.ready)) > 0:
            wanted = missing * pacer.sample_rate / sample_rate
            if not self._resampler or self._rates != (pacer.sample_rate, sample_rate):
                self._flush()
                self._rates = pacer.sample_rate, sample_rate
                self._resampler = Resampler(*self._rates)
                wanted += self._resampler.latency_ms * pacer.sample_rate / 1000
            samples = pacer.read(math.ceil(wanted), now)
            if not pacer.read_had_audio:
                break
            if not pacer.is_playing:  # The Pacer has filled the rest with zeros.
                samples = samples[: max(len(np.trim_zeros(samples, "b")), 1)]
            self._add(self._resampler.push(samples))
        if not (pacer.is_playing and pacer.read_had_audio):
            self._flush()

    def take(self, count: int) -> Samples:
        samples, self.ready = self.ready[:count], self.ready[count:]
        clip(samples, 1.0)
        return samples

    def _add(self, samples: Samples) -> None:
        self.ready = np.concatenate((self.ready, samples)) if len(self.ready) else samples

    def _flush(self) -> None:
        if self._resampler:
            self._add(self._resampler.flush())
            self._resampler = None
