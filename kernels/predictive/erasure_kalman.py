"""Arildsen's Kalman decoder for a predictive coder whose output may be erased: equations 12 to 15.

The state (6) is two rings, of samples s and of quantiser noise q, so the shift in F (7) moves nothing. The noise q(n)
enters its ring before z(n) is used. That carries its correlation with the measurement (9) without the terms in S.
Vectors are rows of `lanes`, and every sum runs over whole rows.
"""

import math
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.kernels.dsp.lanes import WIDTH, Lanes, aligned_rows, load, spread, store, sum_lanes
from voxmend.kernels.jit import Plain, kernel

# Rounding in float32 leaves about this share of a sample's variance in that of an innovation.
_ROUNDING = 1e-6
_ONE_LANE = np.eye(WIDTH, dtype=np.float32)


class Belief(NamedTuple):
    """The Kalman state and its covariance. The ring of samples comes first. Both rings' sizes are powers of two."""

    mean: Samples  # x̂, in blocks of WIDTH
    covariance: Samples  # P: block b of row r is at b × size + r
    scratch: Samples  # like `mean`
    clock: Integers  # [n], the time of the newest sample
    samples: int  # the size of the first ring


class Coder(NamedTuple):
    """The source and the encoder. Tap i of each filter is at index i − 1."""

    source: Doubles  # α in (1)
    predictor: Doubles  # a in (2)
    feedback: Doubles  # b in (2)
    gain: float  # ρ in (3)
    noise_variance: float  # of q


class System(NamedTuple):
    """A coder's vectors in the order of the state's slots, one after another for each position of the rings."""

    transition: Samples  # the first row of F
    measurement: Samples  # h (11), with a 1 for q(n)
    noise_variance: float


def new_belief(longest_lag: int, feedback_order: int) -> Belief:
    """The state at the start, certain that all was silent.

    Certainty that all was silent. `longest_lag` covers the source's order, the predictor's and the smoother's.
    """
    samples, noises = (max(WIDTH, 1 << order.bit_length()) for order in (longest_lag, feedback_order))
    blocks = (samples + noises) // WIDTH
    covariance = aligned_rows(blocks * blocks * WIDTH)
    return Belief(aligned_rows(blocks), covariance, aligned_rows(blocks), np.zeros(1, np.int64), samples)


@kernel
def _positions(belief: Belief) -> int:
    return max(belief.samples, belief.mean.size - belief.samples)


@kernel
def _sample_slot(belief: Belief, time: int) -> int:
    return time & (belief.samples - 1)


@kernel
def _noise_slot(belief: Belief, time: int) -> int:
    return belief.samples + (time & (belief.mean.size - belief.samples - 1))


@kernel
def lay_out(belief: Belief, coder: Coder) -> System:
    transition = np.zeros((_positions(belief), belief.mean.size), np.float32)
    measurement = np.zeros_like(transition)
    for n in range(len(transition)):
        for i in range(len(coder.source)):
            transition[n, _sample_slot(belief, n - 1 - i)] = coder.source[i]
        measurement[n, _sample_slot(belief, n)], measurement[n, _noise_slot(belief, n)] = coder.gain, 1
        for i in range(len(coder.predictor)):
            measurement[n, _sample_slot(belief, n - 1 - i)] = -coder.gain * coder.predictor[i]
        for i in range(len(coder.feedback)):
            measurement[n, _noise_slot(belief, n - 1 - i)] = -coder.gain * coder.feedback[i]
    return System(transition.reshape(-1, WIDTH), measurement.reshape(-1, WIDTH), coder.noise_variance)


@kernel
def estimate(belief: Belief, lag: int) -> float:
    """ŝ(n − lag | n). Smoothing costs nothing, as section III shows."""
    slot = _sample_slot(belief, belief.clock[0] - lag)
    return float(belief.mean[slot // WIDTH, slot % WIDTH])


@kernel
def error_variance(belief: Belief, lag: int) -> float:
    slot = _sample_slot(belief, belief.clock[0] - lag)
    return float(belief.covariance[slot // WIDTH * belief.mean.size + slot, slot % WIDTH])


@kernel
def set_estimate(belief: Belief, lag: int, value: float) -> None:
    slot = _sample_slot(belief, belief.clock[0] - lag)
    belief.mean[slot // WIDTH, slot % WIDTH] = value


@kernel
def _project(belief: Belief, vectors: Samples, blocks: int) -> tuple[float, float]:
    """For the present one of `vectors`, v, put P·v in the scratch vector, and return vᵀx̂ and vᵀP·v.

    Only the first `blocks` of v hold anything.
    """
    covariance, size = belief.covariance, belief.mean.size
    first = np.uint64((belief.clock[0] & (_positions(belief) - 1)) * len(belief.mean))
    mean = variance = spread(0)
    for block in range(len(belief.mean)):
        even = odd = spread(0)  # Two sums, so that each addition need not wait for the last.
        for part in range(blocks):
            row, weights = block * size + part * WIDTH, first + np.uint64(part)
            for lane in range(0, WIDTH, 2):
                even = even + spread(vectors[weights, lane]) * load(covariance, row + lane)
                odd = odd + spread(vectors[weights, lane + 1]) * load(covariance, row + lane + 1)
        store(belief.scratch, block, even + odd)
        mean = mean + load(vectors, int(first) + block) * load(belief.mean, block)
        variance = variance + load(vectors, int(first) + block) * (even + odd)
    return sum_lanes(mean), sum_lanes(variance)


@kernel
def _with_lane(vector: Lanes, lane: int, value: float) -> Lanes:
    chosen = load(_ONE_LANE, lane)
    return vector * (spread(1) - chosen) + spread(value) * chosen


@kernel
def _replace(belief: Belief, slot: int, mean: float, variance: float) -> None:
    """Put a new variable in a slot. Its covariances with the others are in the scratch vector."""
    covariance, new, size = belief.covariance, belief.scratch, belief.mean.size
    block, lane = slot // WIDTH, slot % WIDTH
    store(belief.mean, block, _with_lane(load(belief.mean, block), lane, mean))
    # Whole rows are rewritten, since a wide load of a value that was just stored alone has to wait for it.
    chosen = load(_ONE_LANE, lane)
    others = spread(1) - chosen
    for part in range(len(new)):
        for within in range(WIDTH):
            row = block * size + part * WIDTH + within
            store(covariance, row, load(covariance, row) * others + spread(new[part, within]) * chosen)
    for part in range(len(new)):
        row_part = load(new, part)
        store(covariance, part * size + slot, _with_lane(row_part, lane, variance) if part == block else row_part)


@kernel
def predict(belief: Belief, system: System, known_input: float, source_variance: float) -> None:
    """(14) and (15): move on to the next sample, whose excitation has this mean and variance."""
    belief.clock[0] += 1
    mean, variance = _project(belief, system.transition, belief.samples // WIDTH)
    _replace(belief, _sample_slot(belief, belief.clock[0]), mean + known_input, max(variance, 0) + source_variance)
    for block in range(len(belief.scratch)):
        store(belief.scratch, block, spread(0))
    _replace(belief, _noise_slot(belief, belief.clock[0]), 0.0, system.noise_variance)


@kernel
def update(belief: Belief, system: System, z: float) -> None:
    """(12) and (13), for a measurement that arrived. An erasure just leaves this step out."""
    covariance, cross, size = belief.covariance, belief.scratch, belief.mean.size
    expected, variance = _project(belief, system.measurement, len(cross))
    # Both factors of the outer product are scaled alike, which keeps P exactly symmetric.
    scale = 1 / math.sqrt(max(variance, system.noise_variance) + _ROUNDING * abs(error_variance(belief, 0)))
    for block in range(len(cross)):
        store(cross, block, load(cross, block) * spread(scale))
        store(belief.mean, block, load(belief.mean, block) + spread((z - expected) * scale) * load(cross, block))
    for block in range(len(cross)):
        columns = load(cross, block)
        for part in range(len(cross)):
            for within in range(WIDTH):
                row = block * size + part * WIDTH + within
                store(covariance, row, load(covariance, row) - spread(cross[part, within]) * columns)


@kernel
def decode(belief_fields: Plain, coder_fields: Plain, z: Doubles, lag: int) -> tuple[Doubles, Doubles]:
    """Decode a stationary source whose excitation has unit variance. NaN in `z` is an erasure.

    For each measurement, returns the estimate of the sample `lag` before it, and that estimate's error variance.
    """
    belief = Belief(*belief_fields)
    system = lay_out(belief, Coder(*coder_fields))
    estimates, variances = np.empty(len(z)), np.empty(len(z))
    for n in range(len(z)):
        predict(belief, system, 0.0, 1.0)
        if not math.isnan(z[n]):
            update(belief, system, z[n])
        estimates[n], variances[n] = estimate(belief, lag), error_variance(belief, lag)
    return estimates, variances
