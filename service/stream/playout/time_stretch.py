"""Time stretch: making live audio shorter or longer where nobody will hear it, to change the delay."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.pitch import HIGHEST_PITCH_HZ, LOWEST_PITCH_HZ, best_lag
from voxmend.kernels.dsp.splice import follow_floor, splice
from voxmend.kernels.dsp.vectors import mean_power
from voxmend.service.stream.history import History
from voxmend.service.stream.playout.keys.detection import PAST_MS, holds_key

_FADE_MS = 5
_MATCH_MS = 10
_PERIODIC_MATCH = 0.9
# A pause is audio with no pitch that is within 6 dB of the noise floor, or anything under −54 dBFS.
_PAUSE_ABOVE_FLOOR = 4.0
_LOWEST_FLOOR = 1e-6
_FLOOR_DOUBLES_IN_S = 0.5
# A slip is far shorter than any pitch period. One in each packet follows thousands of parts per million.
_SLIPS_IN_A_SECOND = 8000
# An in-band key, or the pause after it, could become too short for a receiver. So near one, nothing is stretched.
KEY_SHARE = 0.92
_MOST_KEPT_BYTES = 16_000


class TimeStretcher:
    """Adds or drops samples in pauses, or by whole pitch periods. If it `may_slip`, also by 1/8 ms anywhere."""

    def __init__(self, sample_rate: int, *, may_slip: bool) -> None:
        self._rate = sample_rate
        self._slip = sample_rate // _SLIPS_IN_A_SECOND if may_slip else 0
        self._fade, self._match = sample_rate * _FADE_MS // 1000, sample_rate * _MATCH_MS // 1000
        self._shortest, self._longest = sample_rate // HIGHEST_PITCH_HZ, sample_rate // LOWEST_PITCH_HZ
        self._history = History(sample_rate * PAST_MS // 1000)
        self._floor = _LOWEST_FLOOR
        # Frames of one length are looked at in batches, which changes nothing but the cost.
        self._kept = bytearray()
        self._kept_length = 0
        self.span_to_shorten = self._longest + self._match  # the audio that it needs in order to drop any period

    def note(self, samples: Samples) -> Samples:
        """Pass a fill on unchanged."""
        self._read_kept()
        self._history.append(samples)
        return samples

    def keep(self, samples: Samples) -> None:
        """Take note of a frame that needs no stretching."""
        if len(samples) != self._kept_length or len(self._kept) > _MOST_KEPT_BYTES:
            self._read_kept()
            self._kept_length = len(samples)
        self._kept += samples.tobytes()

    def keep_all(self, frames: Samples, length: int) -> None:
        """As `keep`, for frames of this length that follow one another."""
        self._read_kept()
        self._read(frames, length)

    def stretch(
        self, samples: Samples, excess: int, overshoot: int, *, only_in_pause: bool = False, must: bool = False
    ) -> Samples:
        """Drop up to `excess` samples or, if that is negative, add them. A whole period may go `overshoot` too far.

        If it `must`, it also stretches sound that has no clear period.
        """
        if len(samples) < self._fade:
            return self.note(samples)
        self._read_kept()
        self._follow_floor(samples, len(samples))
        power = mean_power(samples)
        if not excess or (only_in_pause and power > _PAUSE_ABOVE_FLOOR * self._floor):
            return self.note(samples)
        start, direction = self._history.length, 1 if excess > 0 else -1
        x = np.concatenate((self._history.last(start), samples))
        shift = self._best_shift(x, power, abs(excess), overshoot, direction, must)
        if shift > self._slip and holds_key(x, self._rate, KEY_SHARE):
            shift = 0
        return self.note(splice(x, start, direction * shift, self._fade) if shift else samples)

    def period_to_shift(self, x: Samples, start: int, direction: int, longest: int, least_match: float) -> int:
        """For a caller who holds the audio on both sides: the samples to repeat (`direction` −1) or drop (1).

        They are whole periods at x[start], and at most `longest`. It is 0 if none matches that well, or near a key.
        """
        room = start if direction < 0 else len(x) - start - self._match
        reach = min(longest, self._longest, room)
        shift, match = best_lag(x, start, self._match, self._shortest, reach, direction)
        return shift if match >= least_match and not holds_key(x, self._rate, KEY_SHARE) else 0

    def _read_kept(self) -> None:
        if self._kept:
            frames = np.frombuffer(self._kept, np.float32)
            self._kept = bytearray()
            self._read(frames, self._kept_length)

    def _read(self, frames: Samples, length: int) -> None:
        self._history.append(frames)
        if length >= self._fade:
            self._follow_floor(frames, length)

    def _follow_floor(self, frames: Samples, length: int) -> None:
        growth = 2.0 ** min(length / self._rate / _FLOOR_DOUBLES_IN_S, 1)
        self._floor = follow_floor(frames, length, self._floor, growth, _LOWEST_FLOOR)

    def _best_shift(self, x: Samples, power: float, wanted: int, overshoot: int, direction: int, must: bool) -> int:
        start = self._history.length
        length = len(x) - start
        window = min(self._match, length)
        reach = min(self._longest, length - window) if direction > 0 else self._longest
        in_pause = min(wanted, length - self._fade if direction > 0 else self._longest)
        # What is repeated comes from before these samples, and must be a pause as well.
        power = max(power, mean_power(x[start - in_pause : start])) if direction < 0 else power
        if power <= _PAUSE_ABOVE_FLOOR * _LOWEST_FLOOR:
            return in_pause
        period, match = best_lag(x, start, window, self._shortest, min(reach, wanted + overshoot), direction)
        if match >= _PERIODIC_MATCH or must:
            return period
        is_near_floor = power <= _PAUSE_ABOVE_FLOOR * self._floor
        if is_near_floor and best_lag(x, start, window, self._shortest, self._longest, -1)[1] < _PERIODIC_MATCH:
            return in_pause
        return min(self._slip, in_pause)


def warm_up_stretching() -> None:
    tone = np.sin(np.arange(800, dtype=np.float32) / 5)
    TimeStretcher(8000, may_slip=True).stretch(tone, 80, 0)
