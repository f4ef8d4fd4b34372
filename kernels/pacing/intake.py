"""Copying samples into a queue, with those that are not numbers replaced."""

import math

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.jit import in_place

_INAUDIBLE = 1e-6


@in_place
def copy_playable(x: Samples, queue: Samples, start: int, state: Doubles) -> None:
    """Write `x` to queue[start:], clipped to ±1. Over NaN and infinity the sound dies away, and then fades back in.

    `state` holds the last sample written, the share of it that the next keeps, and how that share decays.
    """
    if not len(x):
        return
    output = queue[start : start + len(x)]
    out_of_range = 0
    for n in range(len(x)):
        output[n] = x[n]
        out_of_range += not abs(x[n]) <= 1
    last, share, decay = state[0], state[1], state[2]
    if out_of_range or share:
        for n in range(len(x)):
            if abs(x[n]) < math.inf:
                share = share * decay if share > _INAUDIBLE else 0.0
                last = share * last + (1 - share) * min(max(x[n], -1.0), 1.0)
            else:
                share = 1.0
                last = last * decay if abs(last) > _INAUDIBLE else 0.0
            output[n] = last
            last = output[n]
    state[0], state[1] = output[len(x) - 1], share
