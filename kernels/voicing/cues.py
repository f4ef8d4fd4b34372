"""What the voicing network sees: how periodic a frame is, and how it stands out from the voice and the background."""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.pitch import similarity
from voxmend.kernels.dsp.vectors import mean_power
from voxmend.kernels.formants.formant_features import NEXT, PRESENT
from voxmend.kernels.jit import in_place
from voxmend.kernels.quick_math import quick_exp, quick_log
from voxmend.kernels.voicing.pitch_candidates import CANDIDATES, LOW_RATE, OCTAVES, SCORE

# The coarse bands of the formant features are joined into these. The lowest stay narrow, for the first harmonic.
_BAND_EDGES = np.array([0, 1, 2, 4, 6, 9, 13, 18, 24, 31, 39, 48])
_BANDS = len(_BAND_EDGES) - 1
# The low band's level is taken in pieces of 5 ms, and its periodicity at these times from the centre.
_PIECE, _PIECES = LOW_RATE // 200, 8
_MATCH_TIMES_MS = np.array([-8, -4, 0, 4, 8, 14])
_SHORTEST_MATCH = 48

# A frame's cues, in this order. The levels are natural logarithms of power.
_BEST_SCORE, _RUNNER_UP, _BEST_OCTAVES, _BEST_MATCH, _LOCAL_MATCHES = range(5)
_LOW_LEVELS = _LOCAL_MATCHES + len(_MATCH_TIMES_MS)
_BAND_LEVELS = _LOW_LEVELS + _PIECES
CUES = _BAND_LEVELS + 2 * _BANDS
# The inputs are the cues, made relative. Then come each band over its floor, and four of context.
INPUTS = CUES + _BANDS + 4

_TINY_POWER = 1e-18
_SILENT_LEVEL = math.log(1e-15)
_DB = math.log(10) / 10
# In each frame, the memory of the loudest sound falls by this much, and each band's floor may rise by this much.
PEAK_FALL, _FLOOR_RISE = 0.02 * _DB, 0.06 * _DB
_DEPTH = 70 * _DB
NO_PEAK = -1e3
# The odds of a voice are at least even at these scores: within this of the loudest sound, and further under it.
_LOUD = 12 * _DB
_EVEN_SCORE_IF_LOUD, _EVEN_SCORE_IF_FAINT = 0.82, 1.0
_ODDS_FOR_SCORE, _MOST_PLAIN_LOGIT = 20, 3
# That holds once a sound has kept this score for so many frames, and not fallen this far under its recent level.
_HELD_SCORE, _LEAST_HELD_FRAMES, _MOST_FALL = 0.6, 6, 2 * _DB


class Context(NamedTuple):
    floors: Doubles
    memory: Doubles


_PEAK, _LAST_OCTAVES, _FRAMES, _HELD_FRAMES, _RECENT_LEVEL = range(5)


def new_context() -> Context:
    return Context(np.full(_BANDS, -NO_PEAK), np.array([NO_PEAK, 0, 0, 0, 0]))


@in_place
def measure(low: Samples, matches: Doubles, candidates: Samples, coarse: Samples, cues: Samples) -> None:
    """Fill in what a frame says by itself."""
    best = np.argmax(candidates[:, SCORE])
    for cue in range(_LOW_LEVELS):
        cues[cue] = 0
    centre = len(low) // 2
    octaves = candidates[best, OCTAVES]
    if octaves:
        lag = min(round(LOW_RATE / 2.0**octaves), len(matches) - 1)
        cues[_BEST_SCORE], cues[_BEST_OCTAVES], cues[_BEST_MATCH] = candidates[best, SCORE], octaves, matches[lag]
        for slot in range(CANDIDATES):
            cues[_RUNNER_UP] = max(cues[_RUNNER_UP], candidates[slot, SCORE] * (slot != best))
        length = max(lag, _SHORTEST_MATCH)
        for index in range(len(_MATCH_TIMES_MS)):
            start = centre + _MATCH_TIMES_MS[index] * LOW_RATE // 1000 - (length + lag) // 2
            start = min(max(start, 0), len(low) - length - lag)
            cues[_LOCAL_MATCHES + index] = similarity(low[start : start + length], low[start + lag :])
    for piece in range(_PIECES):
        start = centre + (piece - 3) * _PIECE
        cues[_LOW_LEVELS + piece] = quick_log(mean_power(low[start : start + _PIECE]) + _TINY_POWER)
    for band in range(2 * _BANDS):
        power = _TINY_POWER
        for n in range(_BAND_EDGES[band % _BANDS], _BAND_EDGES[band % _BANDS + 1]):
            power += coarse[PRESENT if band < _BANDS else NEXT, n]
        cues[_BAND_LEVELS + band] = quick_log(power)


@in_place
def loudness(cues: Samples) -> float:
    """The level of the low band, in the loudest two pieces of a frame that lie side by side."""
    level = NO_PEAK
    for piece in range(_LOW_LEVELS, _BAND_LEVELS - 1):
        level = max(level, (cues[piece] + cues[piece + 1]) / 2)
    return level


@in_place
def put_in_context(context: Context, cues: Samples, peak_to_come: float, inputs: Samples) -> None:
    """Write the network's inputs, which do not depend on the gain. Live, `peak_to_come` is NO_PEAK."""
    floors, memory = context
    memory[_PEAK] = max(memory[_PEAK] - PEAK_FALL, loudness(cues))
    peak = max(memory[_PEAK], peak_to_come)
    for cue in range(CUES):
        inputs[cue] = 2 * cues[cue] - 1 if cue < _LOW_LEVELS else max(cues[cue] - peak, -_DEPTH) / 4 + 1
    octaves = cues[_BEST_OCTAVES]
    inputs[_BEST_OCTAVES] = octaves - 7.3 if octaves else 0
    mean_floor = 0.0
    for band in range(_BANDS):
        level = cues[_BAND_LEVELS + band]
        # The first frames are partly the silence before the stream.
        if level > _SILENT_LEVEL and memory[_FRAMES] > 2:
            floors[band] = min(floors[band] + _FLOOR_RISE, (level + cues[_BAND_LEVELS + _BANDS + band]) / 2)
        floor = max(floors[band], peak - _DEPTH) if floors[band] < -NO_PEAK / 2 else level
        inputs[CUES + band] = min(max(level - floor, 0), _DEPTH) / 4 - 1
        mean_floor += max(floor - peak, -_DEPTH) / _BANDS
    inputs[-4] = mean_floor / 4 + 2
    inputs[-3] = 4 * min(abs(octaves - memory[_LAST_OCTAVES]), 0.5) - 1
    inputs[-2] = peak_to_come > NO_PEAK
    inputs[-1] = max(1 - memory[_FRAMES] / 100, 0)
    memory[_LAST_OCTAVES] = octaves
    memory[_FRAMES] += 1


@in_place
def least_logit(context: Context, cues: Samples, peak_to_come: float) -> float:
    """The network takes what is steady for background. But a plainly periodic sound is a held vowel or a note."""
    memory, power = context.memory, 0.0
    for piece in range(_LOW_LEVELS, _BAND_LEVELS):  # All of them, since a low voice's pulses are far apart.
        power += float(quick_exp(cues[piece]))
    level = math.log(power)
    is_held = cues[_BEST_SCORE] > _HELD_SCORE and level > memory[_RECENT_LEVEL] - _MOST_FALL
    memory[_HELD_FRAMES] = memory[_HELD_FRAMES] + 1 if is_held else 0
    memory[_RECENT_LEVEL] = (memory[_RECENT_LEVEL] + level) / 2 if is_held else level
    if memory[_HELD_FRAMES] < _LEAST_HELD_FRAMES:
        return -math.inf
    is_loud = loudness(cues) > max(memory[_PEAK], peak_to_come) - _LOUD
    even_score = _EVEN_SCORE_IF_LOUD if is_loud else _EVEN_SCORE_IF_FAINT
    return float(min(_ODDS_FOR_SCORE * (cues[_BEST_SCORE] - even_score), _MOST_PLAIN_LOGIT))
