"""The interface of a concealment method."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags, Samples
from voxmend.kernels.loading import WarmUp
from voxmend.service.models import side_info
from voxmend.service.stream.history import History


class Segment(NamedTuple):
    """An interleave group in its surroundings. A method fills x[start:end] in place."""

    x: Doubles  # the output so far, the group, and any look-ahead; zero where missing
    missing: Flags
    start: int
    end: int
    interleave: int
    model: bytes
    follows_fuller_group: bool  # M(j − 1) > M(j)
    sample_rate: int


class Method:
    """One stream's packet loss concealment. Whatever a method does not override is left as zeros.

    `history` is the output so far. It ends with `age` concealed samples.
    """

    fills_gaps = False  # False if it leaves zeros, which need no cross-fade
    keeps_keys = False  # whether a gap at an in-band DTMF key is filled with that key's own tones instead
    warm_ups: Sequence[WarmUp] = ()  # the warm-up calls that load its kernels, except `interpolate`'s
    hole_warm_ups: Sequence[WarmUp] = ()  # and those that load `interpolate`'s

    def listen(self, samples: Samples) -> None:
        """Take note of audio that arrived."""

    def interpolate(self, segment: Segment) -> None:
        """Fill the holes in an interleave group that arrived in part."""

    def extrapolate(self, history: History, elapsed: int, count: int, age: int) -> Samples:
        """The next `count` samples, from the past alone. The calls before gave `elapsed`; 0 starts afresh."""
        return self.run_on(history, elapsed, count)

    def run_on(self, history: History, elapsed: int, count: int) -> Samples:
        """As `extrapolate`, but only the few milliseconds that fade out under what follows."""
        return np.zeros(count, np.float32)

    def bridge(self, history: History, count: int, distance: int, future: Samples, age: int) -> Samples:
        """The first `count` of the `distance` samples between `history` and `future`."""
        return np.zeros(count, np.float32)

    def background(self, count: int, power: float | None) -> Samples:
        """What to play while the sender is silent. `power` is that of its background, if it has stated that."""
        return np.zeros(count, np.float32)


def example_noise() -> Samples:
    """A tenth of a second at 8 kHz, for warm-up calls."""
    return np.random.default_rng(0).uniform(-0.5, 0.5, 800).astype(np.float32)


def example_segments() -> Iterator[Segment]:
    """One with side information, and one without."""
    noise = example_noise()
    missing = np.zeros(len(noise), np.bool_)
    missing[641::2] = True
    for model in (b"", side_info.describe(noise)):
        yield Segment(np.where(missing, 0, noise).astype(np.float64), missing, 640, len(noise), 2, model, False, 8000)
