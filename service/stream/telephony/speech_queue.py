"""What an agent has yet to say: replies at any rates, and key presses, in order. The audio leaves through a Pacer."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import clip
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.pacing.reports import PlayedReply
from voxmend.service.stream.resampler import Resampler

_NOTHING = np.zeros(0, np.float32)
# The Pacer is given a long piece a second at a time, and no more than it can look ahead, so no step takes long.
_MOST_IN_PACER_S = 5
_MOST_RECORDS = 128


class _Piece(NamedTuple):
    samples: Samples
    sample_rate: int


class SpeechQueue:
    """Audio is resampled only as it leaves, so the codec may change meanwhile.

    A key, another rate or another reply waits until the Pacer has played all that came before it.
    """

    def __init__(self) -> None:
        self._waiting: deque[_Piece | str | None] = deque()  # None is the end of a reply
        self._waiting_s = 0.0
        self._pacer: Pacer | None = None
        self._earlier_s = 0.0  # of this reply, before a key or a change of rate
        self._played: deque[PlayedReply] = deque(maxlen=_MOST_RECORDS)
        self._resampler: Resampler | None = None
        self._rates = (0, 0)  # the resampler's
        self._ready = _NOTHING  # what it has given

    @property
    def pieces(self) -> int:
        """How many pieces and keys wait."""
        return len(self._waiting)

    def __bool__(self) -> bool:
        return bool(self._waiting or self._playing or len(self._ready))

    @property
    def seconds(self) -> float:
        """Of the audio that has not been played."""
        return self._waiting_s + (self._pacer.queued_s if self._pacer else 0)

    @property
    def keys(self) -> int:
        return sum(isinstance(item, str) for item in self._waiting)

    @property
    def wanted_s(self) -> float:
        """The lead that the source has shown itself to need."""
        return self._pacer.wanted_s if self._pacer else 0

    def add_audio(self, samples: Samples, sample_rate: int, now: float) -> None:
        self._waiting += (
            _Piece(samples[start : start + sample_rate], sample_rate) for start in range(0, len(samples), sample_rate)
        )
        self._waiting_s += len(samples) / sample_rate
        # A reply reaches the Pacer only once it can be sent, or the wait for the caller would count as lateness.
        if self._playing:
            self._feed(now)

    def add_keys(self, digits: str) -> None:
        self._waiting += digits

    def end_reply(self) -> None:
        if self and not (self._waiting and self._waiting[-1] is None):
            self._waiting.append(None)

    def interrupt(self) -> float:
        """Fade out, and drop every reply but no key. Returns the seconds of the current reply that were played."""
        self._count_played()
        played_s = self._earlier_s + (self._pacer.interrupt() if self._pacer else 0)
        if (self._pacer and self._pacer.take_replies()) or played_s or self.seconds:
            self._played.append(PlayedReply(played_s, True))
        ends = [item is None for item in self._waiting if not isinstance(item, str)]
        self._played += (PlayedReply(0, True) for is_end, is_next_end in pairwise(ends) if is_end and not is_next_end)
        self._waiting = deque(item for item in self._waiting if isinstance(item, str))
        self._waiting_s = self._earlier_s = 0.0
        return played_s

    def take_replies(self) -> list[PlayedReply]:
        replies = list(self._played)
        self._played.clear()
        return replies

    def take(self, count: int, sample_rate: int, now: float) -> Samples | str:
        """The next key, or `count` samples. There are fewer before a key or a pause, and none while a reply waits."""
        self._feed(now)
        while len(self._ready) < count and (pacer := self._playing):
            has_read = self._read(pacer, count - len(self._ready), sample_rate, now)
            if not pacer.is_playing:
                self._feed(now)
            elif not has_read:
                break
        if not self._playing and not any(isinstance(item, _Piece) for item in self._waiting):
            self._record_reply()
        if len(self._ready):
            samples, self._ready = self._ready[:count], self._ready[count:]
            clip(samples, 1.0)
            return samples
        return str(self._waiting.popleft()) if self._waiting and not self._playing else _NOTHING

    @property
    def _playing(self) -> Pacer | None:
        return self._pacer if self._pacer and self._pacer.is_playing else None

    def _feed(self, now: float) -> None:
        """Give the Pacer what may follow the audio that it has."""
        while self._waiting:
            item, pacer = self._waiting[0], self._playing
            if pacer and isinstance(item, _Piece) and item.sample_rate == pacer.sample_rate:
                if pacer.queued_s > _MOST_IN_PACER_S:
                    return
            elif pacer:
                pacer.end()
                if pacer.is_playing:
                    return
            self._count_played()
            if isinstance(item, str):
                return
            self._waiting.popleft()
            if item is None:
                self._record_reply()
            else:
                self._push(item, now)

    def _count_played(self) -> None:
        """To the Pacer, each part of a reply between keys or changes of rate is a reply of its own."""
        for part in self._pacer.take_replies() if self._pacer else ():
            self._earlier_s += part.played_s

    def _record_reply(self) -> None:
        self._count_played()
        if self._earlier_s:
            self._played.append(PlayedReply(self._earlier_s, False))
        self._earlier_s = 0.0

    def _push(self, piece: _Piece, now: float) -> None:
        if not self._pacer or self._pacer.sample_rate != piece.sample_rate:
            self._pacer = Pacer(piece.sample_rate)
        self._pacer.push(piece.samples, now)
        self._waiting_s = max(self._waiting_s - len(piece.samples) / piece.sample_rate, 0) if self._waiting else 0.0

    def _read(self, pacer: Pacer, count: int, sample_rate: int, now: float) -> bool:
        """Make `count` more samples ready. Returns False if the Pacer is holding a reply's first sound back."""
        wanted = count * pacer.sample_rate / sample_rate
        if not self._resampler or self._rates != (pacer.sample_rate, sample_rate):
            self._flush_resampler()
            self._rates = pacer.sample_rate, sample_rate
            self._resampler = Resampler(*self._rates)
            wanted += self._resampler.latency_ms * pacer.sample_rate / 1000
        samples = pacer.read(math.ceil(wanted), now)
        if not pacer.read_had_audio:
            self._flush_resampler()
            return False
        if not pacer.is_playing:  # The Pacer has filled the rest with zeros.
            samples = samples[: max(len(np.trim_zeros(samples, "b")), 1)]
        samples = self._resampler.push(samples)
        self._ready = np.concatenate((self._ready, samples)) if len(self._ready) else samples
        if not pacer.is_playing:
            self._flush_resampler()
        return True

    def _flush_resampler(self) -> None:
        if self._resampler:
            self._ready = np.concatenate((self._ready, self._resampler.flush()))
            self._resampler = None
