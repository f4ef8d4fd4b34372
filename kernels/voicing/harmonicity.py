"""The harmonics-to-noise ratio (Boersma 1993), from the correlation of a stretch of speech with the next period."""

import math

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import TINY, add_scaled, dot
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.jit import in_place, kernel

# As in Praat's standard settings, the stretch is one period of 75 Hz. It is longer only for a lower voice.
_SHORTEST_STRETCH = RATE // 75
# The best lag is sought within this share of the tracker's period, which is a mean over a longer time.
_LAG_REACH = 0.06
# A clear voice matches itself to a ten-thousandth, so the lag must be found to a small fraction of a sample.
_PHASES, _TAPS = 8, 24
_OFFSETS = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
_DELAYS = (np.sinc(_OFFSETS) * np.cos(np.pi * _OFFSETS / _TAPS) ** 2).astype(np.float32)
_LEAST_MATCH, _MOST_MATCH = 0.01, 1 - 1e-6


@in_place
def _match(stretch: Samples, later: Samples) -> float:
    later = later[: len(stretch)]
    return dot(stretch, later) / math.sqrt(dot(stretch, stretch) * dot(later, later) + TINY * TINY)


@in_place
def _match_between_samples(stretch: Samples, x: Samples, position: int, scratch: Samples) -> float:
    """The match with what starts at x[position / _PHASES]."""
    first = position // _PHASES - (_TAPS // 2 - 1)
    scratch.fill(0)
    for tap in range(_TAPS):
        add_scaled(scratch, _DELAYS[position % _PHASES, tap], x[first + tap :])
    return _match(stretch, scratch)


@kernel
def harmonics_to_noise_db(around: Samples, pitch_hz: float) -> float:
    """The ratio at the middle of `around`, which holds 52 ms."""
    x, period = around - np.float32(around.sum() / len(around)), RATE / pitch_hz
    length = max(round(period), _SHORTEST_STRETCH)
    start = (len(x) - length - round(period)) // 2
    stretch, scratch = x[start : start + length], np.empty(length, np.float32)
    best, position = -1.0, _PHASES * (start + round(period))
    for lag in range(int((1 - _LAG_REACH) * period), math.ceil((1 + _LAG_REACH) * period) + 1):
        match = _match(stretch, x[start + lag :])
        if match > best:
            best, position = match, _PHASES * (start + lag)

    before = _match_between_samples(stretch, x, position - 1, scratch)
    after = _match_between_samples(stretch, x, position + 1, scratch)
    step = 1 if after > before else -1
    behind, ahead = min(before, after), max(before, after)
    for _ in range(_PHASES):
        if ahead <= best:
            best += (ahead - behind) ** 2 / (8 * (2 * best - ahead - behind) + TINY)  # the top of a parabola
            break
        position += step
        behind, best, ahead = best, ahead, _match_between_samples(stretch, x, position + step, scratch)
    best = min(max(best, _LEAST_MATCH), _MOST_MATCH)
    return 10 * math.log10(best / (1 - best))
