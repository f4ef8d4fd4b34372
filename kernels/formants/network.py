"""A small network with two hidden layers of rectifiers.

Reading the weights is most of its cost, so they are rounded to 8 bits. Each layer's inputs are rounded to 16.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples, Shorts
from voxmend.kernels.dsp.lanes import WIDTH, aligned
from voxmend.kernels.dsp.vectors import TINY, dot
from voxmend.kernels.intrinsics import add_pair_products, on_stack
from voxmend.kernels.jit import in_place

_MOST_UNITS = 512
_BLOCK_ROWS = 4
_BLOCK = _BLOCK_ROWS * WIDTH  # The sums of this many outputs stay in registers.
_MOST_WEIGHT, _MOST_LEVEL = np.iinfo(np.int8).max, np.iinfo(np.int16).max
_new_units, _new_levels = on_stack(np.float32, _MOST_UNITS), on_stack(np.int16, _MOST_UNITS + 1)
_new_pairs, _new_sums = on_stack(np.int64, _MOST_UNITS // 2 + 1), on_stack(np.int32, _BLOCK)


class Network(NamedTuple):
    # Each layer is indexed by a block of outputs, a pair of inputs, an output of that block, and an input of that pair.
    first: NDArray[np.int8]
    second: NDArray[np.int8]
    last: NDArray[np.int8]
    outputs: Samples  # For each layer, a row of the weights that a 1 stands for, and a row of biases.


def new_network(*layers: NDArray[np.floating]) -> Network:
    """Build a Network from three layers, each with a row for each input, and then one of biases."""
    rounded, outputs = [], np.zeros((len(layers), 2, _MOST_UNITS), np.float32)
    for layer, (steps, biases) in zip(layers, outputs, strict=True):
        weights, count = layer[:-1].astype(np.float64), layer.shape[1]
        if max(weights.shape) > _MOST_UNITS or count % _BLOCK:
            raise ValueError(f"a layer may have up to {_MOST_UNITS} inputs and outputs, in blocks of {_BLOCK} outputs")
        steps[:count], biases[:count] = np.abs(weights).max(axis=0) / _MOST_WEIGHT + TINY, layer[-1]
        levels = np.pad(np.rint(weights / steps[:count]).astype(np.int8), ((0, len(weights) % 2), (0, 0)))
        rounded.append(aligned(levels.reshape(-1, 2, count // _BLOCK, _BLOCK).transpose(2, 0, 3, 1)))
    first, second, last = rounded
    return Network(first, second, last, outputs)


@in_place
def _quantise(x: Samples, levels: Shorts) -> np.float32:
    """Write the inputs, and a 0 to complete the last pair. Returns the input that a level stands for."""
    # No input is greater than their norm, and with it held to 16 bits, no sum can overflow.
    gain = np.float32(_MOST_LEVEL / math.sqrt(dot(x, x) + 1))
    for n in range(len(x)):
        levels[n] = np.int32(np.rint(gain * x[n]))
    levels[len(x)] = 0
    return np.float32(1 / gain)


@in_place
def _layer(weights: NDArray[np.int8], outputs: Samples, x: Samples, y: Samples) -> None:
    """`y` may overlap `x`."""
    levels, active, sums, count = _new_levels(), _new_pairs(), _new_sums(), 0
    scale = _quantise(x, levels)
    for pair in range(weights.shape[1]):  # A rectifier zeroes most units, and their weights need not be read at all.
        active[np.uint64(count)] = pair
        count += (levels[2 * pair] | levels[2 * pair + 1]) != 0
    for block in range(len(weights)):
        sums.fill(0)
        for n in range(count):
            for row in range(_BLOCK_ROWS):
                add_pair_products(sums, row, weights[block], active[n] * _BLOCK_ROWS + row, levels, active[n])
        steps, biases, own = outputs[0, block * _BLOCK :], outputs[1, block * _BLOCK :], y[block * _BLOCK :]
        for n in range(_BLOCK):
            own[n] = np.float32(sums[n]) * scale * steps[n] + biases[n]


@in_place
def evaluate(network: Network, x: Samples, y: Samples) -> None:
    room = _new_units()
    for index, weights in enumerate((network.first, network.second)):
        units = room[: len(weights) * _BLOCK]
        _layer(weights, network.outputs[index], x, units)
        for n in range(len(units)):
            units[n] = max(units[n], np.float32(0))
        x = units
    _layer(network.last, network.outputs[2], x, y)
