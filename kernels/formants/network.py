"""A small network with two hidden layers of rectifiers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Integers, Samples, Shorts
from voxmend.kernels.dsp.lanes import WIDTH, aligned, load, spread, store
from voxmend.kernels.jit import kernel


class Network(NamedTuple):
    """The network's weights.

    Each layer has a row for each input, and then one of biases. Reading them is the cost, so they have 16 bits.
    """

    first: Shorts
    second: Shorts
    last: Shorts
    step: float  # the weight that a 1 stands for


def new_network(*layers: NDArray[np.floating]) -> Network:
    """Build a Network from its layers. Each of the three layers has a multiple of 4 × WIDTH outputs."""
    step = max(float(np.abs(layer).max()) for layer in layers) / np.iinfo(np.int16).max
    first, second, last = (aligned(np.rint(layer.astype(np.float64) / step).astype(np.int16)) for layer in layers)
    return Network(first, second, last, step)


@kernel
def _layer(weights: Shorts, step: float, x: Samples, active: Integers, y: Samples) -> None:
    """Add up the rows of the `active` inputs, four vectors of outputs at a time, which stay in registers."""
    vectors, sums, stride = weights.reshape(-1, WIDTH), y.reshape(-1, WIDTH), len(y) // WIDTH
    for first in range(0, stride, 4):
        at = len(vectors) - stride + first
        a, b, c, d = load(vectors, at), load(vectors, at + 1), load(vectors, at + 2), load(vectors, at + 3)
        for n in range(len(active)):
            at, factor = active[n] * stride + first, spread(x[np.uint64(active[n])])
            a, b = a + factor * load(vectors, at), b + factor * load(vectors, at + 1)
            c, d = c + factor * load(vectors, at + 2), d + factor * load(vectors, at + 3)
        for offset, total in enumerate((a, b, c, d)):
            store(sums, first + offset, total * spread(step))


@kernel
def _positive(x: Samples, indices: Integers) -> Integers:
    """Find the units that are not zero. A rectifier zeroes most units, and their rows need not be read at all."""
    count = 0
    for n in range(len(x)):
        indices[count] = n
        count += x[n] > 0
    return indices[:count]


@kernel
def evaluate(network: Network, x: Samples, y: Samples) -> None:
    first, second = np.empty(network.first.shape[1], np.float32), np.empty(network.second.shape[1], np.float32)
    indices = np.arange(max(len(x), len(first), len(second)))
    _layer(network.first, network.step, x, indices[: len(x)], first)
    _layer(network.second, network.step, first, _positive(first, indices), second)
    _layer(network.last, network.step, second, _positive(second, indices), y)
