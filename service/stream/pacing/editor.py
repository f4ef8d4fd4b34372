"""The edits that change a reply's length: filling a wait, repeating or dropping a pitch period, and cutting a pause."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.splice import splice
from voxmend.kernels.dsp.vectors import fade_in_over
from voxmend.service.stream.pacing.reply_audio import ReplyAudio
from voxmend.service.stream.playout.gap_filler import JOIN_MS, GapFiller
from voxmend.service.stream.playout.keys.detection import PAST_MS
from voxmend.service.stream.playout.time_stretch import TimeStretcher

METHOD = "auto"

# Concealment learns the room's sound from this much of the reply.
_ROOM_PAST_MS = 1500
# A long wait fades to silence between these times, since the reply may be over.
_MUTING_MS = (700, 900)


class Editor:
    """Each method returns the next stretch of output, and moves the position in the reply past what it used."""

    def __init__(self, audio: ReplyAudio, sample_rate: int, stretcher: TimeStretcher) -> None:
        self._audio, self._rate, self._stretcher = audio, sample_rate, stretcher
        self._filler: GapFiller | None = None  # Most replies never need one.
        self._heard = 0  # the position up to which the filler knows the reply
        self._began_in_quiet = False
        self.filled = 0  # samples in the present wait

    def fill(self, count: int) -> Samples:
        """Carry the sound on from the position, without using any of the reply. Speech trails off within 200 ms."""
        audio, elapsed = self._audio, self.filled
        self.filled += count
        if not elapsed:
            self._filler = self._filler or GapFiller(self._rate, METHOD)
            start = max(self._heard, audio.position - self._samples(_ROOM_PAST_MS))
            self._filler.hear(audio.between(start, audio.position))
            self._heard, self._began_in_quiet = audio.position, audio.is_quiet()
        first, last = map(self._samples, _MUTING_MS)
        if elapsed >= last or not self._filler:
            return np.zeros(count, np.float32)
        samples = self._filler.extrapolate(count)
        if self.filled > first:
            samples = samples * np.interp(np.arange(elapsed, self.filled), (first, last), (1, 0)).astype(np.float32)
        return samples

    def rejoin(self) -> Samples:
        """End a wait, with a cross-fade into the reply."""
        audio, join = self._audio, self._samples(JOIN_MS)
        played = audio.advance(min(audio.frame, audio.received - audio.position))
        samples = np.concatenate((played, np.zeros(max(join - len(played), 0), np.float32)))
        if self._filler and self.filled < self._samples(_MUTING_MS[1]):
            samples = self._filler.hear(samples)
        else:
            self._filler = None
            if not self._began_in_quiet:
                fade_in_over(samples, np.zeros(join, np.float32))
        self._heard, self.filled = audio.position, 0
        return samples

    def shift_period(self, direction: int, longest: int, least_match: float) -> tuple[Samples, int] | None:
        """Repeat (`direction` −1) or drop (1) whole pitch periods here. Returns the output, and how long they were."""
        audio, context = self._audio, self._samples(PAST_MS)
        x = audio.between(audio.position - context, audio.position + context)
        longest = longest if direction > 0 else min(longest, audio.position)
        shift = self._stretcher.period_to_shift(x, context, direction, longest, least_match)
        if not shift:
            return None
        # The output stops where the reply's next frame starts, so that the position never moves back.
        used = audio.frame + max(direction * shift, 0)
        audio.advance(used)
        return splice(x[: context + used], context, direction * shift, audio.frame), shift

    def cut(self, count: int) -> Samples:
        """Skip `count` samples of a pause."""
        audio = self._audio
        return splice(audio.advance(count + audio.frame), 0, count, audio.frame)

    def _samples(self, duration_ms: int) -> int:
        return duration_ms * self._rate // 1000
