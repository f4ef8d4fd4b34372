"""The default concealment: a small network mixes the classic fills, and long gaps fade to the room's sound."""

import threading

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import clip, peak
from voxmend.kernels.plc.bridge import CONTEXT_MS
from voxmend.service.models.concealment_model import shipped_network
from voxmend.service.stream.history import History
from voxmend.service.stream.playout.keys.detection import holds_key, may_start_key
from voxmend.service.stream.playout.methods import candidates, overload_fallback
from voxmend.service.stream.playout.methods.band_split import BandSplitMixer
from voxmend.service.stream.playout.methods.classic import Classic, is_steady
from voxmend.service.stream.playout.methods.method import Method, Segment, example_noise
from voxmend.service.stream.playout.methods.mixer import MADE_MS, NARROW_RATE, STEP_MS, WIDE_RATE, Mixer
from voxmend.service.stream.playout.methods.room import LOUDEST_UNSTATED, Room
from voxmend.service.stream.playout.methods.tail import TAIL_MS, trail_off

# No sample of a fill passes this many times the peak of its surroundings.
_HEADROOM = 1.09
# In a long gap, the limit on the room's level falls from full scale at this rate.
_ROOM_FALL_DB_PER_S = 60
# A key that had barely begun cannot be told for sure. What is made of it is cut short, so that it is heard as none.
_KEY_FADE_MS = 8


class _Mixers(threading.local):
    """A mixer's work space is large, and holds nothing between steps, so the streams of a thread share it."""

    def __init__(self) -> None:
        self._by_rate: dict[int, Mixer] = {}

    def at(self, sample_rate: int) -> Mixer | BandSplitMixer:
        if sample_rate not in (NARROW_RATE, WIDE_RATE):
            return BandSplitMixer(self._native(WIDE_RATE), sample_rate)
        return self._native(sample_rate)

    def _native(self, sample_rate: int) -> Mixer:
        if sample_rate not in self._by_rate:
            self._by_rate[sample_rate] = Mixer(shipped_network(), sample_rate)
        return self._by_rate[sample_rate]


_MIXERS = _Mixers()


class Neural(Method):
    """Fills in steps of 20 ms from the start of a gap, however the gap is asked for. Holes are left to Classic."""

    fills_gaps = True
    keeps_keys = True
    hole_warm_ups = Classic.hole_warm_ups

    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self.warm_ups = (*Classic.warm_ups, (_warm_up_network,), (_warm_up_the_rest,))
        self._step, self._spare = STEP_MS * sample_rate // 1000, self._samples(MADE_MS) - self._samples(STEP_MS)
        self._classic, self._room = Classic(sample_rate), Room(sample_rate)
        self.listen = self._room.listen  # type: ignore[method-assign]  # Saves a call for each packet.
        # The extrapolation in progress: the audio up to its next step, that step's age in the gap, its peaks' limit.
        self._past, self._age, self._limit = np.zeros(0, np.float32), 0, 0.0
        self._tail: Samples | None = None  # what is left of it, once the network has done its part
        self._tail_played = 0
        self._steady: Classic | None = None  # continues the tone, if the gap began in one
        self._unplayed = np.zeros(0, np.float32)  # the rest of the latest step, and its spare samples

    def interpolate(self, segment: Segment) -> None:
        self._classic.interpolate(segment)

    def extrapolate(self, history: History, elapsed: int, count: int, age: int) -> Samples:
        if not elapsed:
            self._past = history.last(_MIXERS.at(self._rate).past_length).copy()
            self._age, self._limit, self._unplayed = age, _limit_for(self._past), self._past[: self._spare]
            self._tail, self._tail_played = None, 0
            self._steady = Classic(self._rate) if self._is_for_classic(self._past) else None
            if self._steady:
                self._tail = self._steady.run_on(history, 0, self._spare)
        pieces = [self._past[:0]]
        while count:
            if len(self._unplayed) == self._spare:
                self._unplayed = self._next_step(history)
            pieces.append(self._unplayed[: min(count, len(self._unplayed) - self._spare)])
            self._unplayed, count = self._unplayed[len(pieces[-1]) :], count - len(pieces[-1])
        return np.concatenate(pieces)

    def run_on(self, history: History, elapsed: int, count: int) -> Samples:
        return self._unplayed[:count] if elapsed else Classic(self._rate).run_on(history, 0, count)

    def bridge(self, history: History, count: int, distance: int, future: Samples, age: int) -> Samples:
        mixer, future = _MIXERS.at(self._rate), future[: self._samples(CONTEXT_MS)]
        past = history.last(mixer.past_length)
        if (age and self._steady) or self._is_for_classic(past):
            return self._classic.bridge(history, count, distance, future, age)
        limit = max(_limit_for(past), _limit_for(future))
        fill = mixer.step(past, age, distance, future)
        if len(fill) < distance and count > self._step:
            past, left = np.concatenate((past[self._step :], fill[: self._step])), distance - self._step
            fill = np.concatenate((fill[: self._step], mixer.step(past, age + self._step, left, future)))
        clip(fill, limit)
        return fill[:count]

    def background(self, count: int, power: float | None) -> Samples:
        return self._room.noise(count, most_power=LOUDEST_UNSTATED, stated_power=power)

    def _next_step(self, history: History) -> Samples:
        """The network fills a gap's first step. Over the second, it hands over to the tail."""
        if self._tail is not None:
            if self._steady:  # A tone's tail is long, so it is made a step at a time.
                more = self._steady.run_on(history, self._tail_played + self._spare, self._step)
                self._tail = np.concatenate((self._tail, more))
            return self._step_of_tail(self._tail)
        age, self._age = self._age, self._age + self._step
        predicted = None
        if age < 2 * self._step:
            predicted = _MIXERS.at(self._rate).step(self._past, age).clip(-self._limit, self._limit)
            if age < self._step:
                if may_start_key(self._past, predicted, self._rate):
                    predicted *= (1 - np.arange(len(predicted), dtype=np.float32) / self._samples(_KEY_FADE_MS)).clip(0)
                self._past = np.concatenate((self._past[self._step :], predicted[: self._step]))
                return predicted
        self._tail = trail_off(self._past, self._rate).clip(-self._limit, self._limit)
        fill = self._step_of_tail(self._tail)
        if predicted is not None:
            share = (np.arange(self._step, dtype=np.float32) / self._step) ** 2
            fill[: self._step] += (1 - share) * (predicted[: self._step] - fill[: self._step])
        return fill

    def _step_of_tail(self, tail: Samples) -> Samples:
        start = self._tail_played
        # A gap that goes on may be the sender's silence, and what was taken for its room may have been music.
        most_power = max(10 ** (-_ROOM_FALL_DB_PER_S * start / self._rate / 10), LOUDEST_UNSTATED)
        fill = self._room.noise(self._step, self._spare, most_power)
        self._tail, self._tail_played = tail[self._step :], start + self._step
        if len(voice := tail[: len(fill)]):
            # The room fades in as the voice fades out, so that a gap in a pause keeps its level.
            gain = (1 - np.arange(start, start + len(voice), dtype=np.float32) / self._samples(TAIL_MS)).clip(0)
            offset = self._room.offset
            fill[: len(voice)] = voice + np.sqrt(1 - gain * gain) * (fill[: len(voice)] - offset) + (1 - gain) * offset
        return fill.clip(-1, 1)

    def _is_for_classic(self, past: Samples) -> bool:
        return overload_fallback.applies_to_gap() or is_steady(past, self._rate)

    def _samples(self, duration_ms: int) -> int:
        return duration_ms * self._rate // 1000


def _limit_for(surroundings: Samples) -> float:
    return min(_HEADROOM * peak(surroundings), 1.0)


def _warm_up_network() -> None:
    Mixer(shipped_network(), NARROW_RATE).warm_up()


def _warm_up_the_rest() -> None:
    """All that neither the network nor the classic method needs."""
    noise = example_noise()
    candidates.warm_up(noise)
    trail_off(noise, NARROW_RATE)
    holds_key(noise, NARROW_RATE)
    room = Room(NARROW_RATE)
    room.listen(noise)
    room.noise(1)
