"""What an agent has yet to say: audio at any rates, and key presses, in order."""

from collections import deque
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.resampler import Resampler

_NOTHING = np.zeros(0, np.float32)


class _Piece(NamedTuple):
    samples: Samples
    sample_rate: int


class SpeechQueue:
    """Audio is resampled only as it leaves, so a long reply costs no pause, and the codec may change meanwhile."""

    def __init__(self) -> None:
        self._items: deque[_Piece | str] = deque()
        self._resampler: Resampler | None = None
        self._rates = (0, 0)  # the resampler's
        self._ready = _NOTHING  # what it has given
        self.seconds = 0.0  # of the audio that has not reached it

    def __bool__(self) -> bool:
        return bool(self._items or self._resampler or len(self._ready))

    @property
    def has_audio(self) -> bool:
        return bool(self.seconds or self._resampler or len(self._ready))

    def add_audio(self, samples: Samples, sample_rate: int) -> None:
        if len(samples):
            self._items.append(_Piece(samples, sample_rate))
            self.seconds += len(samples) / sample_rate

    def add_keys(self, digits: str) -> None:
        self._items += digits

    def drop_audio(self) -> None:
        self._items = deque(item for item in self._items if isinstance(item, str))
        self._resampler = None
        self._ready = _NOTHING
        self.seconds = 0.0

    def take(self, count: int, sample_rate: int, *, is_complete: bool) -> Samples | str | None:
        """The next key, or `count` samples. Fewer are given only before a key, or if the reply `is_complete`."""
        items = self._items
        while len(self._ready) < count and items and isinstance(piece := items[0], _Piece):
            self._resample_start_of(piece, count, sample_rate)
        if len(self._ready) < count:
            if not items and not is_complete:
                return None
            self._flush_resampler()
        if not len(self._ready):
            return str(items.popleft()) if items else None
        samples = self._ready[:count]
        self._ready = self._ready[count:]
        return samples.clip(-1, 1)

    def _resample_start_of(self, piece: _Piece, count: int, sample_rate: int) -> None:
        used = piece.samples[: -(-count * piece.sample_rate // sample_rate)]
        if len(used) < len(piece.samples):
            self._items[0] = _Piece(piece.samples[len(used) :], piece.sample_rate)
        else:
            self._items.popleft()
        self.seconds = max(self.seconds - len(used) / piece.sample_rate, 0) if self._items else 0.0
        if self._rates != (piece.sample_rate, sample_rate):
            self._flush_resampler()
            self._rates = piece.sample_rate, sample_rate
        if piece.sample_rate != sample_rate:
            self._resampler = self._resampler or Resampler(*self._rates)
            used = self._resampler.push(used)
        self._ready = np.concatenate((self._ready, used))

    def _flush_resampler(self) -> None:
        if self._resampler:
            self._ready = np.concatenate((self._ready, self._resampler.flush()))
            self._resampler = None
