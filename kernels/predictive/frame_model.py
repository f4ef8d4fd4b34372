"""The predictive codec's side information for one frame, and the filters that both ends derive from it.

Signals are in units of one 16-bit step. docs/reference/formats.md gives the same rules in words.
"""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.dsp.line_spectrum import filter_from_lines, spread_out
from voxmend.kernels.dsp.linear_prediction import levinson, model_autocorrelation, reflections_of
from voxmend.kernels.jit import in_place, kernel
from voxmend.kernels.predictive.erasure_kalman import Coder
from voxmend.kernels.predictive.range_coder import unfold

FULL_SCALE = 32768.0
MAX_INTERLEAVE, SUBFRAMES, FILTER_ORDER = 4, 4, 15

# The fields of the side information, each one symbol. Four scales start at SCALE, and the spectrum's fields at LINES.
STEP, SCALE, PITCH_GAIN, PITCH_LAG, LINES = 0, 1, 5, 6, 7
SYMBOLS = 256
STEPS, STEP_DB, FINEST_STEP = 64, 1.5, 0.5
SCALES, SCALE_DB, SCALE_OF_ONE_STEP = 16, 3.0, 5
PITCH_GAINS, PITCH_GAIN_STEP = 4, 0.27
LARGEST_MULTIPLE = 127

# γ. The usual values, above zero, hide noise under the formants; here they scored worse at every loss.
_NOISE_SHAPING = -0.15
# The predictor is fitted to the signal plus white noise of this share of its own error. A sharper one would feed back
# so much of the quantiser's noise that no step could bring the rate down.
_CODING_NOISE, _NOISE_ROUNDS = 0.06, 3
# So that the error from a loss dies away, even in a pure tone.
_LEAK = 0.98


class Band(NamedTuple):
    frame_samples: int
    shortest_pitch: int
    pitch_lags: int
    line_mean: Doubles
    line_axes: Doubles  # a row for each field: what one step of it adds to the line frequencies
    field_tables: Integers  # the range coder's table for each field
    sample_tables: Integers  # and for the samples at each scale


class FrameModel(NamedTuple):
    coder: Coder
    step: float
    residual_share: float  # of the excitation's variance in the prediction error's


@in_place
def step_size(side: Integers) -> float:
    return float(FINEST_STEP * 10 ** (side[STEP] * STEP_DB / 20))


@in_place
def scale_index(side: Integers, subframe: int) -> int:
    """The index of one scale factor. The first is sent whole, and the others as changes."""
    index = int(side[SCALE])
    for later in range(1, subframe + 1):
        index = min(max(index + unfold(side[SCALE + later]), 0), SCALES - 1)
    return index


@kernel
def source_filter(band: Band, side: Integers) -> Doubles:
    frequencies = band.line_mean.copy()
    for axis in range(len(frequencies)):
        for i in range(len(frequencies)):
            frequencies[i] += unfold(side[LINES + axis]) * band.line_axes[axis, i]
    spread_out(frequencies, math.pi / band.frame_samples)  # 25 Hz
    return filter_from_lines(frequencies)


@kernel
def _predictor(r: Doubles, interleave: int) -> Doubles:
    """The encoder's predictor.

    Taps only at multiples of the interleave, so that each packet's samples are predicted from its own.
    """
    own, noise = r[::interleave].copy(), 0.0
    for _ in range(_NOISE_ROUNDS):
        noise = _CODING_NOISE * levinson(own, noise)[2]
    decimated = levinson(own, noise)[0]
    taps = np.zeros((len(decimated) - 1) * interleave)
    for i in range(1, len(decimated)):
        taps[i * interleave - 1] = -decimated[i] * _LEAK**i
    return taps


@kernel
def _feedback(a: Doubles, predictor: Doubles) -> Doubles:
    """1 − F(z) = (1 − P(z)) / A(z/γ), cut short. Decoded noise then has the spectrum of 1 / A(z/γ)."""
    response = np.zeros(FILTER_ORDER + 1)
    response[0] = 1
    for n in range(1, len(response)):
        total, weight = -predictor[n - 1] if n <= len(predictor) else 0.0, 1.0
        for i in range(1, min(n + 1, len(a))):
            weight *= _NOISE_SHAPING
            total -= a[i] * weight * response[n - i]
        response[n] = total
    return -response[1:]


@in_place
def _error_power(r: Doubles, predictor: Doubles) -> float:
    """The variance of (1 − P)s, for a signal whose autocorrelation is r."""
    power = r[0]
    for i in range(len(predictor)):
        power -= 2 * predictor[i] * r[i + 1]
        for j in range(len(predictor) if predictor[i] else 0):
            power += predictor[i] * predictor[j] * r[abs(i - j)]
    return float(power)


@kernel
def frame_model(band: Band, side: Integers, interleave: int) -> FrameModel:
    a = source_filter(band, side)
    reflections = reflections_of(a)
    r = model_autocorrelation(reflections, FILTER_ORDER)
    predictor = _predictor(r, interleave)
    unpredictable = 1.0
    for reflection in reflections:
        unpredictable *= 1 - reflection * reflection
    step = step_size(side)
    coder = Coder(-a[1:], predictor, _feedback(a, predictor), 1.0, step * step / 12)
    return FrameModel(coder, step, unpredictable / max(_error_power(r, predictor), unpredictable))


@in_place
def first_sample(band: Band, turn: int, age: int, interleave: int) -> int:
    """Where a packet's share of a frame starts. Its shares of successive frames join into one evenly spaced run."""
    return (turn - (turn - age) * band.frame_samples) % interleave
