"""Keeping a captured stream at its true times, when its timestamps leave out pauses or its sender's clock is wrong.

A stall also makes packets late, but only until its backlog has come. A recording can look ahead to see which it was.
"""

import math
from array import array
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.jobs.captures.runs import Run
from voxmend.service.stream.playout.time_stretch import TimeStretcher
from voxmend.service.stream.rtp.frame_entries import FrameEntry

_LEAST_PAUSE_S = 0.15
_LOOK_AHEAD_PACKETS = 150
# The shortest transit is forgotten by this many seconds in a second, which outruns any clock's drift.
_FORGETTING = 0.002

_STEP_S = 0.25
_LONGEST_STALL_STEPS = 40
# Audio that gains on its timestamps faster than this was held up, or sent ahead. No clock is so wrong.
_STEEPEST_GAIN = 0.35
# A run of packets is noted as one, so the ends of such a gain are known only to within this.
_BLUR_STEPS = 8
# A clock is wrong if it is out by this much for a quarter of the stream.
_LEAST_DRIFT_S = 0.2
_FRAME_S = 0.02
# Audio is stretched where nobody would hear it once it is out by the first of these, and anywhere by the second.
_SLACK_S, _MOST_SLACK_S = 0.01, 0.04


def with_pauses(entries: Iterable[FrameEntry], sample_rate: int) -> Iterator[FrameEntry]:
    """One timeline's entries in order, each moved later by the pauses before it."""
    source = iter(entries)
    ahead = deque[FrameEntry]()
    shortest_s = last_transit_s = math.inf
    last_position = paused = 0
    while entry := ahead.popleft() if ahead else next(source, None):
        transit_s = entry.arrival - entry.position / sample_rate
        if transit_s > last_transit_s + _LEAST_PAUSE_S and not isinstance(entry, Run):
            wanted = _LOOK_AHEAD_PACKETS - sum(one.packets for one in ahead)
            while wanted > 0 and (later := next(source, None)):
                ahead.append(later)
                wanted -= later.packets
            pause_s = min(_quickest_s(one, sample_rate) for one in (entry, *ahead)) - shortest_s
            if pause_s > _LEAST_PAUSE_S:
                length = entry.length or 1
                paused += round(pause_s * sample_rate / length) * length
                shortest_s += pause_s
        forgotten_s = _FORGETTING * abs(entry.position - last_position) / sample_rate
        shortest_s = min(shortest_s + forgotten_s, _quickest_s(entry, sample_rate))
        last_transit_s = transit_s
        last_position = entry.position
        entry.position += paused
        yield entry


def _quickest_s(entry: FrameEntry, sample_rate: int) -> float:
    return entry.quickest_s if isinstance(entry, Run) else entry.arrival - entry.position / sample_rate


class Drift:
    """Follows how far the arrivals of one part of a stream fall behind its audio."""

    def __init__(self) -> None:
        self._times_s = array("d")  # in the audio, of the quickest packet in each step
        self._transits_s = array("d")
        self._step_ends_s = -math.inf
        self._newest = 0.0, 0.0  # a time and a transit

    def note(self, time_s: float, arrival: float) -> None:
        transit_s = arrival - time_s
        self._newest = time_s, transit_s
        if time_s >= self._step_ends_s:
            self._step_ends_s = time_s + _STEP_S
            self._times_s.append(time_s)
            self._transits_s.append(transit_s)
        elif transit_s < self._transits_s[-1] and time_s > self._times_s[-1]:
            self._times_s[-1] = time_s
            self._transits_s[-1] = transit_s

    def lags_s(self, end_s: float) -> Doubles | None:
        """How much later the audio belongs, at each step up to `end_s`; or None if its clock is right."""
        transits_s = *self._transits_s, self._newest[1]
        if max(transits_s) - min(transits_s) <= _LEAST_DRIFT_S:
            return None
        times_s = np.arange(0, end_s + _STEP_S, _STEP_S)
        known_s = np.column_stack((np.array([self._times_s, self._transits_s]), self._newest))
        lags_s = _without_stalls(np.interp(times_s, *known_s))
        lags_s -= lags_s[0]
        is_steep = np.diff(lags_s, prepend=0) < -_STEEPEST_GAIN * _STEP_S
        is_near_steep = sliding_window_view(np.pad(is_steep, _BLUR_STEPS), 2 * _BLUR_STEPS + 1).any(axis=1)
        for step in np.flatnonzero(is_near_steep).tolist():
            lags_s[step:] += max(min(lags_s[max(step - 1, 0)], 0) - lags_s[step], 0)
        return lags_s if np.percentile(np.abs(lags_s), 75) > _LEAST_DRIFT_S else None


def _without_stalls(transits_s: Doubles) -> Doubles:
    """A morphological opening, which removes peaks and leaves slopes as they are."""
    padded = np.pad(transits_s, _LONGEST_STALL_STEPS, "edge")
    lowest = sliding_window_view(padded, _LONGEST_STALL_STEPS + 1).min(axis=1)
    return np.asarray(sliding_window_view(lowest, _LONGEST_STALL_STEPS + 1).max(axis=1))


def at_true_times(blocks: Iterable[Samples], sample_rate: int, lags_s: Doubles) -> Iterator[Samples]:
    """The audio, made longer or shorter with no change in its pitch."""
    stretcher = TimeStretcher(sample_rate, may_slip=False)
    size = round(_FRAME_S * sample_rate)
    times_s = _STEP_S * np.arange(len(lags_s))
    read = written = 0
    for block in blocks:
        pieces = []
        for start in range(0, len(block), size):
            frame = block[start : start + size]
            lag_s = np.interp((read + len(frame)) / sample_rate, times_s, lags_s)
            excess = written - read - round(lag_s * sample_rate)
            excess *= abs(excess) > _SLACK_S * sample_rate
            must = abs(excess) > _MOST_SLACK_S * sample_rate
            pieces.append(stretcher.stretch(frame, excess, size // 2, must=must))
            read += len(frame)
            written += len(pieces[-1])
        yield np.concatenate(pieces)
