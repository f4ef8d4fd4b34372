"""A small network with two hidden layers of rectifiers."""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.jit import kernel


class Network(NamedTuple):
    """Each layer has a row for each input, and then one of biases."""

    first: Samples
    second: Samples
    last: Samples


@kernel
def _layer(weights: Samples, x: Samples, active: Integers, y: Samples) -> None:
    """Add up the rows of the `active` inputs, four at a time, so that y goes through memory less often."""
    bias = weights[-1]
    for n in range(len(y)):
        y[n] = bias[n]
    whole = len(active) - len(active) % 4
    for i in range(0, whole, 4):
        a, b, c, d = active[i], active[i + 1], active[i + 2], active[i + 3]
        row_a, row_b, row_c, row_d = weights[a], weights[b], weights[c], weights[d]
        x_a, x_b, x_c, x_d = x[a], x[b], x[c], x[d]
        for n in range(len(y)):
            y[n] += x_a * row_a[n] + x_b * row_b[n] + x_c * row_c[n] + x_d * row_d[n]
    for a in active[whole:]:
        row_a, x_a = weights[a], x[a]
        for n in range(len(y)):
            y[n] += x_a * row_a[n]


@kernel
def _positive(x: Samples, indices: Integers) -> Integers:
    """A rectifier zeroes most units, and their rows need not be read at all."""
    count = 0
    for n in range(len(x)):
        indices[count] = n
        count += x[n] > 0
    return indices[:count]


@kernel
def evaluate(network: Network, x: Samples, y: Samples) -> None:
    first, second = np.empty(network.first.shape[1], np.float32), np.empty(network.second.shape[1], np.float32)
    indices = np.arange(max(len(x), len(first), len(second)))
    _layer(network.first, x, indices[: len(x)], first)
    _layer(network.second, first, _positive(first, indices), second)
    _layer(network.last, second, _positive(second, indices), y)
