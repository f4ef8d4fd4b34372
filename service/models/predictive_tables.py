"""The predictive codec's tables, which training/train_predictive.py made. They are part of version 1 of its payload."""

from functools import cache
from pathlib import Path

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.predictive.frame_model import Band

TABLES_PATH = Path(__file__).with_name("predictive_tables.npz")
NARROW_RATE, WIDE_RATE = 8000, 16_000
FRAMES_IN_SECOND = 50
ORDERS = {NARROW_RATE: 10, WIDE_RATE: 16}

_HIGHEST_PITCH_HZ, _PITCH_SPAN_MS = 400, 16


def pitch_lags(rate: int) -> int:
    return _PITCH_SPAN_MS * rate // 1000


def make_band(rate: int, line_mean: Doubles, line_axes: Doubles, fields: Integers, samples: Integers) -> Band:
    frame_samples, shortest_pitch = rate // FRAMES_IN_SECOND, rate // _HIGHEST_PITCH_HZ
    return Band(frame_samples, shortest_pitch, pitch_lags(rate), line_mean, line_axes, fields, samples)


@cache
def band_at(rate: int) -> Band:
    with np.load(TABLES_PATH) as stored:
        mean, axes, fields, samples = (stored[f"{name}_{rate}"] for name in Band._fields[3:])
    return make_band(rate, mean, axes, fields.astype(np.int64), samples.astype(np.int64))
