"""Reading a Pacer at another sample rate, which may change."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import clip
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.resampler import Resampler

# Reading many packets' audio at once costs little more than reading one's.
_EARLY_UNIT_S, _MOST_EARLY_UNITS = 0.04, 8


class _EarlyRead(NamedTuple):
    pacer: Pacer
    length: int
    time: float
    resampler: Resampler  # as it was before
    ready_before: Samples
    ready_after: int


class ResampledReader:
    """`fill` reads no further ahead than the resampler needs, so that an interruption is heard at once."""

    def __init__(self) -> None:
        self.ready = np.zeros(0, np.float32)
        self._resampler: Resampler | None = None
        self._rates = (0, 0)  # the resampler's
        self._early: _EarlyRead | None = None

    @property
    def early_s(self) -> float:
        """The seconds that the Pacer counts as played, and that have not been taken."""
        return len(self.ready) / self._rates[1] if self._early else 0

    def has_early(self, count: int, sample_rate: int) -> bool:
        return self._early is not None and len(self.ready) >= count and sample_rate == self._rates[1]

    def fill(self, pacer: Pacer, count: int, sample_rate: int, now: float) -> None:
        """Make `count` samples ready, or fewer if the replies end or a first sound is being held back."""
        if sample_rate != self._rates[1]:
            self.give_back()
        self._early = None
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

    def read_early(self, pacer: Pacer, now: float) -> None:
        """Make more ready, if the Pacer has plenty that is settled. Then `give_back` before it is interrupted."""
        if not self._resampler or self._early:
            return
        if (samples := pacer.read_early(round(_EARLY_UNIT_S * pacer.sample_rate), _MOST_EARLY_UNITS)) is not None:
            resampler, ready = copy(self._resampler), self.ready
            self._add(self._resampler.push(samples.copy()))
            self._early = _EarlyRead(pacer, len(samples), now, resampler, ready, len(self.ready))

    def give_back(self) -> None:
        """Leave the Pacer as if only what has been taken had been read."""
        if early := self._early:
            taken = early.ready_after - len(self.ready)
            early.pacer.unread(early.length)
            self._resampler, self.ready = early.resampler, early.ready_before
            self.fill(early.pacer, taken, self._rates[1], early.time)
            self.take(taken)

    def take(self, count: int) -> Samples:
        samples, self.ready = self.ready[:count], self.ready[count:]
        return samples

    def _add(self, samples: Samples) -> None:
        clip(samples, 1.0)
        self.ready = np.concatenate((self.ready, samples)) if len(self.ready) else samples

    def _flush(self) -> None:
        if self._resampler:
            self._add(self._resampler.flush())
            self._resampler = None
