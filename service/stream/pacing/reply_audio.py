"""One reply's samples as they arrive, and where its pauses are."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.jit import same_types
from voxmend.kernels.pacing.intake import copy_playable
from voxmend.kernels.pacing.pauses import measure_frames, next_pause
from voxmend.service.stream.playout.keys.detection import holds_key
from voxmend.service.stream.playout.time_stretch import KEY_SHARE

FRAME_MS = 10
# Played audio is kept for this long, for concealment and for measuring the level.
KEPT_S = 4

# The closure of a stop consonant is as quiet as a pause, but shorter.
_SHORTEST_PAUSE_FRAMES = 9
_SHORTEST_KEY_GAP_FRAMES = 3
_LOOK_AHEAD_FRAMES = 400
# A pause is 31 dB under the loud frames. A few very loud ones must not set that level.
_PAUSE_SHARE = 8e-4
_LOUD_QUANTILE = 0.92
# Anything under −66 dBFS is quiet, even before there has been a loud frame.
_LEAST_QUIET_POWER = 2.5e-7
# Until a reply is this long, it may hold nothing but its leading silence, so the earlier level still counts.
_SETTLED_FRAMES = 150
_LEVEL_REVIEW_FRAMES = 100
# Steady sound that is far under the last level is probably a long silence, so the level falls only slowly.
_LEAST_SPEECH_SHARE, _LEVEL_FALL = 0.01, 0.9
_FAINT_TIMES_QUIET = 10
_SOFT_QUANTILE, _LEAST_SPEECH_RANGE = 0.1, 30
# The time constant with which sound dies away over NaN, and fades in after it.
_FADE_MS = 2

_copy_playable = same_types(copy_playable)


class Loudness:
    """The level of a voice's loud frames, which carries over from one reply to the next."""

    def __init__(self) -> None:
        self._settled_power = 0.0
        self.quiet_power = _LEAST_QUIET_POWER  # the most that a frame in a pause may have

    def review(self, powers: Samples) -> None:
        ranked = np.sort(powers)
        soft, power = (float(ranked[int(quantile * len(powers))]) for quantile in (_SOFT_QUANTILE, _LOUD_QUANTILE))
        if len(powers) >= _SETTLED_FRAMES:
            is_speech = power > min(_LEAST_SPEECH_SHARE * self._settled_power, _LEAST_SPEECH_RANGE * soft)
            self._settled_power = power if is_speech else _LEVEL_FALL * self._settled_power
        self.quiet_power = max(_PAUSE_SHARE * max(power, self._settled_power), _LEAST_QUIET_POWER)


class ReplyAudio:
    """Positions count samples from the reply's start. Levels are measured only when somebody asks for a pause."""

    def __init__(self, sample_rate: int, loudness: Loudness) -> None:
        self._rate = sample_rate
        self.received = 0
        self.position = 0  # of the next sample to play
        self.frame = sample_rate * FRAME_MS // 1000
        self._kept = KEPT_S * sample_rate
        self._loudness = loudness
        self._samples = self._powers = np.zeros(0, np.float32)
        self._first = 0  # the position of _samples[0], which starts a frame
        self._measured = 0  # how many of _powers are filled in
        self._review_at = 0  # the count of frames received at which the level is next measured
        self._intake = np.array([0, 0, 1 - 1000 / (_FADE_MS * sample_rate)])

    def fade_in(self) -> None:
        """Let the next samples that arrive rise from zero."""
        self._intake[:2] = 0, 1

    def append(self, samples: Samples) -> None:
        count = len(samples)
        if self.received + count - self._first > len(self._samples):
            self._make_room(count)
        _copy_playable(samples, self._samples, self.received - self._first, self._intake)
        self.received += count

    def advance(self, count: int) -> Samples:
        """A copy of the next `count` samples."""
        start = self.position - self._first
        self.position += count
        return self._samples[start : start + count].copy()

    def between(self, start: int, end: int) -> Samples:
        """A copy of these samples, as far as they have arrived. Zeros stand for any before the start."""
        held = self._samples[max(start - self._first, 0) : max(min(end, self.received) - self._first, 0)]
        if start >= self._first:
            return held.copy()
        return np.concatenate((np.zeros(min(self._first, end) - start, np.float32), held))

    def next_pause(self) -> tuple[int, int] | None:
        """The start and end of the pause that is playing, or else of the next one in the queue."""
        frame = self._measure()
        last = min(self._measured, frame + _LOOK_AHEAD_FRAMES)
        start, end = next_pause(self._powers, frame, last, self._loudness.quiet_power, _SHORTEST_PAUSE_FRAMES)
        # The gap after an in-band key is a pause too, however short.
        gap = next_pause(self._powers, frame, last, self._loudness.quiet_power, _SHORTEST_KEY_GAP_FRAMES)
        if gap[1] not in (end, -1) and self._is_key_before(self._first + (gap[0] - 1) * self.frame):
            start, end = gap
        if start < 0:
            return None
        return self._first + start * self.frame, self._first + end * self.frame

    def has_later_pause(self) -> bool:
        """Whether the queue holds the next sound, and a pause after it."""
        frame = self._measure() + self.leading_quiet() // self.frame
        powers = self._powers[frame : self._measured]
        return next_pause(powers, 0, len(powers), self._loudness.quiet_power, _SHORTEST_PAUSE_FRAMES)[0] > 0

    def leading_quiet(self) -> int:
        """How many of the samples from the position on are quiet, however few."""
        frame = self._measure()
        powers = self._powers[frame : min(self._measured, frame + _LOOK_AHEAD_FRAMES)]
        start, end = next_pause(powers, 0, len(powers), self._loudness.quiet_power, 1)
        return 0 if start else end * self.frame

    def has_been_faint(self) -> bool:
        """Whether the frames before the position held no more than a breath or a room's noise. Ask only early on."""
        frame = self._measure()
        return bool(self._powers[:frame].max(initial=0) <= _FAINT_TIMES_QUIET * self._loudness.quiet_power)

    def is_quiet(self) -> bool:
        """Whether the frame at the position is quiet or, if that has not arrived, the last one that has."""
        frame = min(self._measure(), self._measured - 1)
        return frame >= 0 and bool(self._powers[frame] <= self._loudness.quiet_power)

    def ends_in_key(self) -> bool:
        """Whether the last samples to arrive are part of an in-band DTMF key."""
        return self._is_key_before(self.received)

    def _is_key_before(self, position: int) -> bool:
        # A vowel can pass for a key, but seldom twice.
        length = 2 * self.frame
        ends = position, position - length // 2
        return all(holds_key(self.between(end - length, end), self._rate, KEY_SHARE) for end in ends)

    def _measure(self) -> int:
        """Bring the levels up to date, and return the index of the frame at the position."""
        frame = (self.position - self._first) // self.frame
        whole = min((self.received - self._first) // self.frame, frame + _LOOK_AHEAD_FRAMES)
        if whole > self._measured:
            measure_frames(self._samples, self.frame, self._powers, self._measured, whole)
            self._measured = whole
            if (total := whole + self._first // self.frame) >= self._review_at:
                self._loudness.review(self._powers[max(frame - self._kept // self.frame, 0) : whole])
                self._review_at = total + min(total // 4, _LEVEL_REVIEW_FRAMES)
        return frame

    def _make_room(self, count: int) -> None:
        """Drop what is no longer kept. The arrays are used again if they can be, since new memory is slow to touch."""
        dropped_frames = max(self.position - self._kept - self._first, 0) // self.frame
        held = self._samples[dropped_frames * self.frame : self.received - self._first]
        powers = self._powers[dropped_frames : self._measured]
        if (size := max(len(held) * 3 // 2, len(held) + count)) > len(self._samples):
            self._samples = np.empty(max(2 * len(held), size, 2 * self._kept), np.float32)
            self._powers = np.empty(len(self._samples) // self.frame, np.float32)
        self._samples[: len(held)] = held
        self._powers[: len(powers)] = powers
        self._first += dropped_frames * self.frame
        self._measured = len(powers)


def warm_up_reply_audio() -> None:
    audio = ReplyAudio(8000, Loudness())
    audio.append(np.zeros(800, np.float32))
    audio.next_pause()
