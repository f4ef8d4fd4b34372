"""Finding the breaks in a played reply from its audio alone, so that every player is judged alike.

The output is aligned with the reply by dynamic time warping (DTW) on band spectra, 10 ms apart.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy.signal import get_window

from voxmend.kernels.arrays import Doubles, Flags, Integers, Samples

FRAME_S = 0.01
# A pause is 80 ms or more that is 30 dB under the loud frames.
_PAUSE_FRAMES, _PAUSE_DB, _LOUD_PERCENTILE = 8, 30, 95
# A break is 20 ms of silence, or 60 ms of anything, put in anywhere else.
_SILENT_BREAK_FRAMES, _BREAK_FRAMES = 2, 6
# One insertion may be aligned as several, with a frame of the reply between them.
_JOINED_WITHIN_FRAMES = 1
_SILENT_DB = 60  # under the loud frames

_BANDS, _LOWEST_HZ, _HIGHEST_HZ = 20, 100, 7000
_FLOOR_DB = 60  # under the loud frames, for each band
# The cost of a step off the diagonal, in dB of mean spectral distance. It keeps the path straight in steady sound.
_WARP_COST_DB = 1.0
# An inserted frame may be anything. If it cost its whole distance, a long break would be moved to the nearest quiet.
_MOST_INSERTED_DB = 4.0


class Verdict(NamedTuple):
    breaks_s: list[float]  # the place of each in the reply
    wait_s: float  # how much later the first sound came than in the reply itself
    end_s: float  # likewise the last sound


def judge(reply: Samples, output: Samples, sample_rate: int) -> Verdict:
    """`output` starts when the reply's first piece arrived."""
    # Zeros before the reply's own are only a wait. Left in, they would be aligned with its quietest early frame.
    delay = max(int(np.argmax(output != 0)) - int(np.argmax(reply != 0)), 0)
    output = output[delay:]
    levels, heard_levels = _levels_db(reply, sample_rate), _levels_db(output, sample_rate)
    loud_db = float(np.percentile(levels, _LOUD_PERCENTILE))
    is_pause = _pauses(levels < loud_db - _PAUSE_DB)
    spectra, heard = (_band_spectra_db(x, sample_rate).clip(loud_db - _FLOOR_DB) for x in (reply, output))
    places = _align(spectra.astype(np.float32), heard.astype(np.float32))
    is_silent = heard_levels < loud_db - _SILENT_DB
    first, last = np.flatnonzero(~is_pause)[[0, -1]]
    breaks_s = []
    for frames in _insertions(places):
        start, end = places[frames[0]], places[frames[-1]]
        # An insertion that touches a pause only makes that pause longer.
        if start > first and end < last and not is_pause[start - 1 : end + 2].any():
            around = slice(frames[0] - 1, frames[-1] + 1)
            own_silence = (levels[start : end + 1] < loud_db - _SILENT_DB).sum()
            silence = min(is_silent[around].sum() - own_silence, len(frames))
            if len(frames) >= _BREAK_FRAMES or silence >= _SILENT_BREAK_FRAMES:
                breaks_s.append(float(start) * FRAME_S)
    sounds = np.flatnonzero(heard_levels >= loud_db - _PAUSE_DB)
    # The alignment says which sound is the reply's first, and its level says exactly when it began.
    began = sounds[sounds >= np.searchsorted(places, first)][0]
    wait_s, end_s = delay / sample_rate + FRAME_S * np.array([began - first, np.searchsorted(places, last) - last])
    return Verdict(breaks_s, float(wait_s), float(end_s))


def _frames(x: Samples, sample_rate: int, hops: int) -> Doubles:
    """Windows of `hops` × 10 ms, each centred on its own 10 ms."""
    starts = np.round(np.arange(int(len(x) / sample_rate / FRAME_S)) * FRAME_S * sample_rate).astype(int)
    hop = round(FRAME_S * sample_rate)
    padded = np.pad(x.astype(np.float64), ((hops - 1) * hop // 2, hops * hop))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, hops * hop)[starts])


def _levels_db(x: Samples, sample_rate: int) -> Doubles:
    return np.asarray(10 * np.log10(_frames(x, sample_rate, 1).var(axis=1) + 1e-14))


def _band_spectra_db(x: Samples, sample_rate: int) -> Doubles:
    frames = _frames(x, sample_rate, 2)
    length = frames.shape[1]
    powers = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * get_window("hann", length))) ** 2
    # The bands are evenly spaced on the mel scale.
    edges_hz = np.geomspace(700 + _LOWEST_HZ, 700 + min(_HIGHEST_HZ, sample_rate / 2), _BANDS + 1) - 700
    edges = np.round(edges_hz * length / sample_rate).astype(int)
    bands = np.add.reduceat(powers[:, : edges[-1]], edges[:-1], axis=1) * (16 / 3 / length**2)
    return np.asarray(10 * np.log10(bands + 1e-14))


def _pauses(is_quiet: Flags) -> Flags:
    """Quiet at either end of a reply is a pause, however short."""
    is_pause = is_quiet.copy()
    for start, end in np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).reshape(-1, 2):
        is_pause[start:end] = end - start >= _PAUSE_FRAMES or start == 0 or end == len(is_quiet)
    return is_pause


def _insertions(places: Integers) -> list[Integers]:
    """The output's frames that brought no new frame of the reply, grouped by the place where they were put in."""
    added = np.flatnonzero(np.diff(places) == 0) + 1
    groups = np.split(added, np.flatnonzero(np.diff(places[added]) > _JOINED_WITHIN_FRAMES) + 1)
    return [group for group in groups if len(group)]


@numba.njit(fastmath={"reassoc"})  # type: ignore[untyped-decorator]
def _align(reply: Samples, heard: Samples) -> Integers:
    """For each frame that was heard, the last frame of the reply that the cheapest path pairs it with."""
    diagonal, inserted, skipped = 0, 1, 2
    steps = np.zeros((len(heard), len(reply)), np.int8)
    previous = np.full(len(reply) + 1, np.inf)
    previous[0] = 0
    for i in range(len(heard)):
        costs = np.full(len(reply) + 1, np.inf)
        for j in range(len(reply)):
            total = np.float32(0)
            for band in range(reply.shape[1]):
                total += abs(heard[i, band] - reply[j, band])
            distance = float(total) / reply.shape[1]
            straight = previous[j] + distance
            inserting = previous[j + 1] + _WARP_COST_DB + min(distance, _MOST_INSERTED_DB)
            best = costs[j + 1] = min(straight, inserting, costs[j] + _WARP_COST_DB + distance)
            steps[i, j] = diagonal if best == straight else inserted if best == inserting else skipped
        previous = costs
    places = np.zeros(len(heard), np.int64)
    i, j = len(heard) - 1, len(reply) - 1
    while i >= 0:
        places[i] = max(places[i], j)
        step = steps[i, j]
        i, j = i - (step != skipped), j - (step != inserted)
    return places
