"""The sound of the room: finding it in the pauses of a stream, and making more of it."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.burg import burg
from voxmend.kernels.dsp.linear_prediction import synthesise
from voxmend.kernels.dsp.vectors import dot, white_noise
from voxmend.kernels.jit import in_place, kernel

# Less than one 16-bit step: a muted microphone or padding, and no room.
_DIGITAL_SILENCE = 1e-10


@in_place
def keep_quietest(x: Samples, blocks: Samples, powers: Doubles, heard: int, blocks_in_span: int) -> None:
    """Keep the quietest block of each of the latest spans of time, with its power. `heard` samples came before `x`.

    The last row of `blocks` gathers the block in progress, and the last of `powers` is that of the latest whole one.
    """
    spans, length = len(blocks) - 1, blocks.shape[1]
    gathering, used = blocks[spans], 0
    while used < len(x):
        number, place = divmod(heard + used, length)
        piece, room = x[used : used + length - place], gathering[place:]
        for n in range(len(piece)):
            room[n] = piece[n]
        used += len(piece)
        if place + len(piece) == length:
            span = number // blocks_in_span % spans
            if number % blocks_in_span == 0:
                powers[span] = math.inf
            power = powers[spans] = dot(gathering, gathering) / length
            if _DIGITAL_SILENCE < power < powers[span] and not _starts_or_ends_muted(gathering):
                powers[span] = power
                for n in range(length):
                    blocks[span, n] = gathering[n]


@in_place
def _starts_or_ends_muted(block: Samples) -> bool:
    edge = len(block) // 8
    return min(dot(block[:edge], block), dot(block[-edge:], block[-edge:])) == 0


@kernel
def coloured_noise(a: Doubles, memory: Doubles, level: float, first: int, count: int) -> Doubles:
    """White noise from index `first` on, through the filter 1 / a. The result starts with `memory`, its past."""
    order = len(memory)
    x = np.empty(order + count)
    for n in range(order + count):
        x[n] = memory[n] if n < order else level * white_noise(first + n - order)
    synthesise(a, x, order)
    return x


def predict(past: Samples, order: int, count: int) -> Samples:
    """The next `count` samples, by linear prediction."""
    a = burg(past, np.ones(len(past), np.float32), order)
    return coloured_noise(a, past[-order:].astype(np.float64), 0.0, 0, count)[order:].astype(np.float32)
