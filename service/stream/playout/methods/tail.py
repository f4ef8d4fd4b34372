"""The tail of a gap, where nothing can be predicted: the voice trails off, as a speaker's does at the end of a word.

Its pitch falls and its sound darkens. A pitch that is held exactly sounds like a machine.
"""

import math

from voxmend.kernels.arrays import Samples
from voxmend.kernels.neural.pitch_fills import die_away, exact_period, period_range, repeat

TAIL_MS = 160

_WINDOW_MS = 16
_PERIOD_GROWTH = 1.25
_DARK_HZ, _DARKENING_MS = 570, 80
# With less of a pitch than this, a long piece is repeated instead, which does not buzz.
_VOICED_MATCH, _UNVOICED_LAG_MS = 0.5, 27


def trail_off(past: Samples, sample_rate: int) -> Samples:
    """TAIL_MS that continue `past`."""
    window, count = _WINDOW_MS * sample_rate // 1000, TAIL_MS * sample_rate // 1000
    period, match = exact_period(past, window, *period_range(sample_rate))
    lag = period if match > _VOICED_MATCH else _UNVOICED_LAG_MS * sample_rate / 1000
    tail = repeat(past, count, lag, _PERIOD_GROWTH * lag, count)
    die_away(tail, math.exp(-2 * math.pi * _DARK_HZ / sample_rate), _DARKENING_MS * sample_rate // 1000)
    return tail
