"""The design of the resampler's filters."""

import math
from functools import lru_cache

import numpy as np

from voxmend.kernels.arrays import Samples

# Each side of the centre. It is all the look-ahead that the formant tracker has to spare.
REACH_MS = 3.5
_MOST_PHASES = 160
_CUTOFF_SHARE = 0.96
_KAISER_BETA = 7.0


@lru_cache(maxsize=16)
def polyphase_filters(from_rate: int, to_rate: int, reach_ms: float = REACH_MS) -> Samples:
    """Windowed sincs: row i interpolates at i / (rows − 1) of a sample after the tap before the middle."""
    reach = int(reach_ms * from_rate / 1000)
    phases = min(to_rate // math.gcd(from_rate, to_rate), _MOST_PHASES)
    offsets = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, phases + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / reach) ** 2))
    filters = np.sinc(_CUTOFF_SHARE * min(to_rate / from_rate, 1) * offsets) * window
    return np.asarray(filters / filters.sum(axis=1, keepdims=True), np.float32)
