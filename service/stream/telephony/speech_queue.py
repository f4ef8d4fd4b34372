"""What an agent has yet to say: replies at any rates, and key presses, in order. The audio leaves through a Pacer."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.pacing.reports import MOST_PLAYED_REPLIES, PlayedReply
from voxmend.service.stream.pacing.resampled_reader import ResampledReader

_NOTHING = np.zeros(0, np.float32)
# The Pacer is given a long piece a little at a time, so that no step holds other calls up.
_LONGEST_PIECE_S = 0.25
_LEAD_IN_PACER_S = 0.5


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
        self._played: deque[PlayedReply] = deque(maxlen=MOST_PLAYED_REPLIES)
        self._reader = ResampledReader()

    @property
    def pieces(self) -> int:
        """How many pieces and keys wait."""
        return len(self._waiting)

    def __bool__(self) -> bool:
        return bool(len(self._reader.ready) or self._waiting or self._playing)

    @property
    def seconds(self) -> float:
        """Of the audio that has not been played."""
        return self._waiting_s + (self._pacer.queued_s + self._reader.early_s if self._pacer else 0)

    @property
    def keys(self) -> int:
        return sum(isinstance(item, str) for item in self._waiting)

    @property
    def wanted_s(self) -> float:
        """The lead that the source has shown itself to need."""
        return self._pacer.wanted_s if self._pacer else 0

    def add_audio(self, samples: Samples, sample_rate: int, now: float) -> None:
        step = round(_LONGEST_PIECE_S * sample_rate)
        self._waiting += (_Piece(samples[start : start + step], sample_rate) for start in range(0, len(samples), step))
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
        self._reader.give_back()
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
        if self._reader.has_early(count, sample_rate):
            return self._reader.take(count)
        self._feed(now)
        while pacer := self._pacer:
            self._reader.fill(pacer, count, sample_rate, now)
            if pacer.is_playing:
                self._reader.read_early(pacer, now)
                break
            self._feed(now)
            if not self._playing:
                break
        if not self._playing and not any(isinstance(item, _Piece) for item in self._waiting):
            self._record_reply()
        if len(self._reader.ready):
            return self._reader.take(count)
        return str(self._waiting.popleft()) if self._waiting and not self._playing else _NOTHING

    @property
    def _playing(self) -> Pacer | None:
        return self._pacer if self._pacer and self._pacer.is_playing else None

    def _feed(self, now: float) -> None:
        """Give the Pacer what may follow the audio that it has."""
        while self._waiting:
            item, pacer = self._waiting[0], self._playing
            if pacer and isinstance(item, _Piece) and item.sample_rate == pacer.sample_rate:
                if pacer.queued_s > _LEAD_IN_PACER_S + 2 * pacer.wanted_s:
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
