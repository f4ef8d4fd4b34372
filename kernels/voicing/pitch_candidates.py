"""The likely pitches of a frame at 16 kHz: the peaks of the normalised correlation of its low band."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.lanes import WIDTH, interleave, load, spread, store
from voxmend.kernels.dsp.vectors import TINY
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place

# The samples used on each side of the centre.
REACH = 416
CANDIDATES = 6
# The columns of a candidate. One with no pitch is an empty slot.
OCTAVES, SCORE = range(2)
LOWEST_HZ, HIGHEST_HZ = 45, 1100

_DECIMATION, _TAPS = 2, 16
LOW_RATE = RATE // _DECIMATION
LOW_LENGTH = (2 * REACH - _TAPS) // _DECIMATION
_WINDOW = 192
_SHORTEST_LAG, _LONGEST_LAG = LOW_RATE // HIGHEST_HZ, LOW_RATE // LOWEST_HZ
LAGS = _LONGEST_LAG + 2
# The start of the stretch that lies evenly about the centre.
_MIDDLE = (LOW_LENGTH - _WINDOW) // 2
_LAG_BLOCKS = -(-LAGS // (2 * WIDTH))
_CUTOFF_HZ = 1000
_LOW_PASS = (np.sinc((np.arange(_TAPS) - 7.5) * 2 * _CUTOFF_HZ / RATE) * np.hanning(_TAPS + 2)[1:-1]).astype(np.float32)
# A gentle high-pass, so that rumble does not pass for a voice.
_TILT = 0.7
_LEAST_MATCH = 0.3
# Noise through a sharp formant, as in a whisper, matches itself for a few cycles too. A pitch goes on matching.
_RINGING_MS, _RINGING_SLACK = 4.0, 0.06
# Every multiple of the period matches too, so a higher pitch gets this much more for each octave above _USUAL_HZ.
_OCTAVE_BONUS, _USUAL_HZ = 0.04, 150
# In a clean voice a match of 0.99 is far better than one of 0.96, which a strong second harmonic can reach.
_PURITY_BONUS, _LEAST_MISMATCH = 0.03, 0.01
_new_half_rate, _new_products = on_stack(np.float32, REACH), on_stack(np.float32, 2 * WIDTH * _LAG_BLOCKS)
_new_energies = on_stack(np.float64, LOW_LENGTH + 1)


@in_place
def low_band(x: Samples, tilted: Samples) -> None:
    """Fill `tilted` with the band under 1 kHz, at LOW_RATE, about the frame at x[REACH]."""
    even, odd, low = _new_half_rate(), _new_half_rate(), _new_half_rate()[: LOW_LENGTH + 1]
    for n in range(REACH):
        even[n], odd[n] = x[2 * n], x[2 * n + 1]
    for n in range(LOW_LENGTH + 1):
        total = np.float32(0)
        for tap in range(_TAPS // 2):
            total += _LOW_PASS[2 * tap] * even[n + tap] + _LOW_PASS[2 * tap + 1] * odd[n + tap]
        low[n] = total
    mean = np.float32(low.sum() / len(low))
    for n in range(LOW_LENGTH):
        tilted[n] = low[n + 1] - mean - np.float32(_TILT) * (low[n] - mean)


@in_place
def _lagged_products(low: Samples, products: Samples) -> None:
    """The sums of products at each lag. Along a vector, one stretch steps back as the other steps on."""
    backwards = _new_half_rate()
    for n in range(LOW_LENGTH):
        backwards[n] = low[LOW_LENGTH - 1 - n]
    for block in range(_LAG_BLOCKS):
        even = odd = other_even = other_odd = spread(0)
        earlier = load(backwards[LOW_LENGTH - _MIDDLE :], block)
        for n in range(0, _WINDOW, 2):  # Two sums of each, so that an addition need not wait for the one before.
            second, first = load(low[_MIDDLE + n :], block), load(backwards[LOW_LENGTH - _MIDDLE - 1 - n :], block)
            even, odd = even + first * second, odd + earlier * second
            second = load(low[_MIDDLE + n + 1 :], block)
            earlier = load(backwards[LOW_LENGTH - _MIDDLE - 2 - n :], block)
            other_even, other_odd = other_even + earlier * second, other_odd + first * second
        lower, upper = interleave(even + other_even, odd + other_odd)
        store(products, 2 * block, lower)
        store(products, 2 * block + 1, upper)


@in_place
def correlate(low: Samples, matches: Doubles) -> None:
    """Fill in the correlation, at each lag, of two stretches that lie evenly about the centre."""
    products, energies, scales, energy = _new_products(), _new_energies(), _new_half_rate(), 0.0
    _lagged_products(low, products)
    energies[0] = 0
    for n in range(LOW_LENGTH):
        energies[n + 1] = energy = energy + low[n] * low[n]
    for start in range(LOW_LENGTH - _WINDOW + 1):
        scales[start] = np.float32(1) / math.sqrt(np.float32(energies[start + _WINDOW] - energies[start] + TINY))
    matches[: _SHORTEST_LAG - 1].fill(0)
    for lag in range(_SHORTEST_LAG - 1, LAGS):
        matches[lag] = products[lag] * scales[_MIDDLE - (lag + 1) // 2] * scales[_MIDDLE + lag // 2]


@in_place
def _keep_if_among_best(candidates: Samples, octaves: float, score: float) -> None:
    worst = 0
    for slot in range(CANDIDATES):
        if candidates[slot, SCORE] < candidates[worst, SCORE]:
            worst = slot
    if score > candidates[worst, SCORE]:
        candidates[worst, OCTAVES], candidates[worst, SCORE] = octaves, score


@in_place
def _peak(matches: Doubles, lag: int) -> tuple[float, float]:
    """The exact lag and the height of a peak, from a cosine. A parabola would miss the height of a narrow one."""
    before, at, after = matches[lag - 1], matches[lag], matches[lag + 1]
    step = math.acos(min(max((before + after) / (2 * at), -0.9), 0.99999))
    slope = (after - before) / (2 * at * math.sin(step))
    return lag + math.atan(slope) / step, min(at * math.sqrt(1 + slope * slope), 1.0)


@in_place
def _is_peak(matches: Doubles, lag: int) -> bool:
    return bool((matches[lag] > _LEAST_MATCH) & (matches[lag] > max(matches[lag - 1], matches[lag + 1])))


@in_place
def _lasting_match(matches: Doubles, period: float) -> float:
    """The match at the first multiple of the period that is past any formant's ringing."""
    near = round(period * math.ceil(_RINGING_MS * LOW_RATE / 1000 / period))
    for lag in range(near - 2, near + 3):
        if _is_peak(matches, lag):
            return _peak(matches, lag)[1]
    return 0.0


@in_place
def find_candidates(matches: Doubles, floor_hz: float, ceiling_hz: float, candidates: Samples) -> None:
    """Fill `candidates`, which must be zeros, from a frame's correlations. Pitches are in octaves above 1 Hz."""
    for lag in range(_SHORTEST_LAG, _LONGEST_LAG + 1):
        if _is_peak(matches, lag):
            period, match = _peak(matches, lag)
            if not floor_hz * period <= LOW_RATE <= ceiling_hz * period:
                continue
            if 1000 * period < _RINGING_MS * LOW_RATE:
                match = min(match, _lasting_match(matches, period) + _RINGING_SLACK)
            octaves, purity = math.log2(LOW_RATE / period), -math.log(1 - match + _LEAST_MISMATCH)
            bonus = _OCTAVE_BONUS * (octaves - math.log2(_USUAL_HZ)) + _PURITY_BONUS * purity
            _keep_if_among_best(candidates, octaves, match + bonus)
