"""The voicing network: a layer of rectifiers, a gated recurrent unit, and a linear layer.

It judges the present frame and each of the ten before it, so a caller that can wait gets a better answer.
"""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH, load, spread, store
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place
from voxmend.kernels.quick_math import quick_exp

UNITS = 48
MOST_LAG_FRAMES = 10
_new_hidden, _new_gates = on_stack(np.float32, UNITS), on_stack(np.float32, 3 * UNITS)


class VoicingNetwork(NamedTuple):
    """Each has, for each input and then for the biases, its weights on all the outputs, in rows of WIDTH."""

    first: Samples
    gates_from_input: Samples  # reset, update and new, as in PyTorch
    gates_from_state: Samples
    last: Samples


class Memory(NamedTuple):
    state: Samples
    logits: Samples  # the log odds of voicing, by lag


def new_memory() -> Memory:
    return Memory(np.zeros(UNITS, np.float32), np.zeros(WIDTH, np.float32))


@in_place
def _affine(weights: Samples, x: Samples, y: Samples) -> None:
    """Three vectors of outputs at a time, so that an addition need not wait for the one before."""
    stride = len(y) // WIDTH
    for first in range(0, stride, 3):
        second, third, at = min(first + 1, stride - 1), min(first + 2, stride - 1), len(x) * stride
        a, b, c = load(weights, at + first), load(weights, at + second), load(weights, at + third)
        for n in range(len(x)):
            at, factor = n * stride, spread(x[n])
            a += factor * load(weights, at + first)
            b += factor * load(weights, at + second)
            c += factor * load(weights, at + third)
        store(y, first, a)
        store(y, second, b)
        store(y, third, c)


@in_place
def _logistic(x: np.float32) -> np.float32:
    return np.float32(1) / (np.float32(1) + quick_exp(min(-x, np.float32(30))))


@in_place
def advance(network: VoicingNetwork, memory: Memory, inputs: Samples) -> None:
    """Take a frame's inputs, and write the logits."""
    state, hidden, from_input, from_state = memory.state, _new_hidden(), _new_gates(), _new_gates()
    _affine(network.first, inputs, hidden)
    for n in range(UNITS):
        hidden[n] = max(hidden[n], np.float32(0))
    _affine(network.gates_from_input, hidden, from_input)
    _affine(network.gates_from_state, state, from_state)
    for n in range(UNITS):
        reset = _logistic(from_input[n] + from_state[n])
        update = _logistic(from_input[UNITS + n] + from_state[UNITS + n])
        drive = from_input[2 * UNITS + n] + reset * from_state[2 * UNITS + n]
        new = np.float32(2) * _logistic(np.float32(2) * drive) - np.float32(1)  # tanh
        state[n] = new + update * (state[n] - new)
    _affine(network.last, state, memory.logits)
