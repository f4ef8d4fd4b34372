"""The switched DPCM coder's excitation. Its fields are a gain for each segment; a level for each sample follows."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.dsp.vectors import dot
from voxmend.kernels.jit import in_place, kernel
from voxmend.kernels.switched.soft_bits import hard_value, value_likelihoods

GAIN_BITS, SAMPLE_BITS = 5, 4
GAINS = 10 ** ((2.7 * np.arange(1 << GAIN_BITS) - 92) / 20) * (np.arange(1 << GAIN_BITS) > 0)
# The Lloyd-Max levels for a Gaussian, and how often each is used. The highest bit is the sign.
_MAGNITUDES = np.array([0.1284, 0.3881, 0.6568, 0.9424, 1.2562, 1.6181, 2.069, 2.7326])
_LEVELS = np.concatenate((_MAGNITUDES, -_MAGNITUDES))
_BOUNDS = (0, *(_MAGNITUDES[1:] + _MAGNITUDES[:-1]) / 2, math.inf)
_PROBABILITIES = np.tile(np.diff([math.erf(bound / math.sqrt(2)) / 2 for bound in _BOUNDS]), 2)
_GAINS_TRIED = 3
# Of the residual from one sample to the next, since no predictor of the bank fits exactly.
_CORRELATION = 0.2


@in_place
def _quantise(speech: Doubles, taps: Doubles, gain: float, decoded: Doubles, levels: Integers) -> float:
    """Closed-loop DPCM. `decoded` starts with an order of past samples. Returns the squared error."""
    order, error = len(taps), 0.0
    for n in range(len(speech)):
        prediction = 0.0
        for i in range(order):
            prediction += taps[i] * decoded[np.uint64(n + order - 1 - i)]
        residual, level = speech[n] - prediction, 0
        for above in range(1, len(_MAGNITUDES)):
            level += 2 * abs(residual) > gain * (_MAGNITUDES[above - 1] + _MAGNITUDES[above])
        levels[n] = level + len(_MAGNITUDES) * (residual < 0)
        decoded[n + order] = prediction + gain * _LEVELS[levels[n]]
        error += (speech[n] - decoded[n + order]) ** 2
    return error


@kernel
def encode_dpcm(frame: Doubles, taps: Doubles, memory: Doubles) -> Integers:
    """The fields and levels. `taps` has a row for each segment, and `memory` holds the last decoded samples."""
    segments, order = taps.shape
    length, values = len(frame) // segments, np.empty(segments + len(frame), np.int64)
    decoded = np.concatenate((memory, frame))
    for k in range(segments):
        speech = frame[k * length : (k + 1) * length]
        part = decoded[k * length :]
        levels = values[segments + k * length :]
        power = 0.0
        for n in range(length):
            residual = speech[n]
            for i in range(order):
                residual -= taps[k, i] * part[n + order - 1 - i]
            power += residual * residual / length
        first = min(max(int(np.searchsorted(GAINS, math.sqrt(power))) - 1, 0), len(GAINS) - _GAINS_TRIED)
        least = math.inf
        for gain in range(first, first + _GAINS_TRIED):
            error = _quantise(speech, taps[k], GAINS[gain], part, levels)
            if error < least:
                values[k], least = gain, error
        _quantise(speech, taps[k], GAINS[values[k]], part, levels)
    for i in range(order):
        memory[i] = decoded[len(frame) + i]
    return values


@in_place
def _filter_level(likelihoods: Doubles, kalman: Doubles) -> float:
    """One step of the Kalman filter for the residual (section III B, case 3). `kalman` is its mean and variance."""
    total = mean = power = 0.0
    for value in range(len(_LEVELS)):
        probability = likelihoods[value] * _PROBABILITIES[value]
        total += probability
        mean += probability * _LEVELS[value]
        power += probability * _LEVELS[value] ** 2
    mean /= total
    variance = min(max(power / total - mean * mean, 1e-9), 1.0)
    # The Gaussian measurement that would give this mean and variance from a prior of unit variance.
    precision, evidence = 1 / variance - 1, mean / variance
    prior_mean, prior_variance = _CORRELATION * kalman[0], 1 + _CORRELATION**2 * (kalman[1] - 1)
    kalman[1] = 1 / (1 / prior_variance + precision)
    kalman[0] = kalman[1] * (prior_mean / prior_variance + evidence)
    return float(kalman[0])


@kernel
def dpcm_excitation(posteriors: Doubles, symbols: Doubles, variance: float, is_hard: bool, kalman: Doubles) -> Doubles:
    """Decode the excitation. `symbols` are the levels' bits."""
    excitation, likelihoods = np.empty(len(symbols) // SAMPLE_BITS), np.empty(len(_LEVELS))
    length = len(excitation) // len(posteriors)
    for k in range(len(posteriors)):
        gain = dot(GAINS, posteriors[k])
        for n in range(k * length, (k + 1) * length):
            if is_hard:
                excitation[n] = gain * _LEVELS[hard_value(symbols, n * SAMPLE_BITS, SAMPLE_BITS)]
            else:
                value_likelihoods(symbols, n * SAMPLE_BITS, SAMPLE_BITS, variance, likelihoods)
                excitation[n] = gain * _filter_level(likelihoods, kalman)
    return excitation
