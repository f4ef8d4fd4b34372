"""Choosing each segment's predictor from a bank."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.dsp.linear_prediction import autocorrelate, levinson
from voxmend.kernels.jit import kernel

ORDER = 10
_WINDOW = np.hanning(162)[1:-1]
_LAG_WINDOW = np.exp(-0.5 * (2 * np.pi * 50 / 8000 * np.arange(ORDER + 1)) ** 2)
_NOISE_FLOOR, _LEAST_ENERGY = 1e-4, 1e-9


def misfit_weights(filters: Doubles) -> Doubles:
    """For each whitening filter, the row whose product with an autocorrelation is the energy that the filter leaves."""
    return np.array([np.correlate(a, a, "full")[ORDER:] * np.where(np.arange(ORDER + 1), 2, 1) for a in filters])


@kernel
def describe_segments(signal: Doubles, segments: int) -> tuple[Doubles, Doubles]:
    """For the segments of the second half of `signal`: autocorrelations over their least error, and whitening filters.

    Each window is centred on its segment, as far as the end of the signal allows.
    """
    correlations, filters = np.empty((segments, ORDER + 1)), np.empty((segments, ORDER + 1))
    length = len(signal) // 2 // segments
    for k in range(segments):
        end = min(len(signal) // 2 + k * length + (length + len(_WINDOW)) // 2, len(signal))
        piece = signal[end - len(_WINDOW) : end]
        r = autocorrelate((piece - piece.mean()) * _WINDOW, ORDER) * _LAG_WINDOW
        r[0] = r[0] * (1 + _NOISE_FLOOR) + _LEAST_ENERGY
        a, _, error = levinson(r, 0.0)
        for i in range(ORDER + 1):
            correlations[k, i], filters[k, i] = r[i] / error, a[i]
    return correlations, filters


@kernel
def choose_predictors(misfits: Doubles, switch_costs: Doubles, previous: int) -> Integers:
    """The path with the least sum of `misfits` and `switch_costs`. One that the chain expects survives noise better."""
    states = len(switch_costs)
    costs, origins = np.full(states, math.inf), np.zeros((len(misfits), states), np.int64)
    costs[previous] = 0
    for k in range(len(misfits)):
        reached = np.full(states, math.inf)
        for before in range(states):
            for state in range(states):
                cost = costs[before] + switch_costs[before, state]
                if cost < reached[state]:
                    reached[state], origins[k, state] = cost, before
        for state in range(states):
            costs[state] = reached[state] + misfits[k, state]
    path, last = np.empty(len(misfits), np.int64), int(np.argmin(costs))
    for k in range(len(path) - 1, -1, -1):
        path[k], last = last, origins[k, last]
    return path
