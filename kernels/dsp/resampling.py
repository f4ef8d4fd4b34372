"""Polyphase resampling by any ratio."""

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.dsp.vectors import clip, join
from voxmend.kernels.jit import in_place, kernel

# A stream's state: its two rates, whether to clip at full scale, the count of samples held, and the position in those.
STEP, UNIT, CLIPS, HELD, POSITION = range(5)


@in_place
def _filter(x: Samples, first: int, filters: Samples, phase: int) -> float:
    total = np.float32(0)
    for tap in range(filters.shape[1]):
        total += filters[np.uint64(phase), tap] * x[np.uint64(first + tap)]
    return float(total)


@in_place
def _convert(x: Samples, filters: Samples, position: int, step: int, unit: int, y: Samples) -> None:
    """y[n] is the filter's output at x[(position + n · step) / unit], which is where its first tap lies.

    `filters` has a row for each fraction of a sample from 0 to 1 inclusive. Between two rows, it interpolates.
    """
    phases = len(filters) - 1
    # The position is counted in samples, phases and the rest. Dividing for each output would cost more than filtering.
    first, phase, between = position // unit, position * phases // unit % phases, position * phases % unit
    samples_on, phases_on, between_on = step // unit, step * phases // unit % phases, step * phases % unit
    for n in range(len(y)):
        value = _filter(x, first, filters, phase)
        if between:
            value += between / unit * (_filter(x, first, filters, phase + 1) - value)
        y[n] = value
        first, phase, between = first + samples_on, phase + phases_on, between + between_on
        if between >= unit:
            phase, between = phase + 1, between - unit
        if phase >= phases:
            first, phase = first + 1, phase - phases


@in_place
def _outputs_in(length: int, filters: Samples, position: int, step: int, unit: int) -> int:
    return max(-((position - (length - filters.shape[1] + 1) * unit) // step), 0)


@kernel
def resample(x: Samples, filters: Samples, position: int, step: int, unit: int) -> Samples:
    """All the output that `x` allows. The arguments are those of `_convert`."""
    y = np.empty(_outputs_in(len(x), filters, position, step, unit), np.float32)
    _convert(x, filters, position, step, unit, y)
    return y


@kernel
def resample_more(state: Integers, held: Samples, x: Samples, filters: Samples, y: Samples) -> int:
    """Write the output that the samples held and then `x` allow, hold what is still needed, and return its length.

    The caller makes `y`, since returning an array would cost as much as resampling a packet.
    """
    step, unit = state[STEP], state[UNIT]
    joined = join(held[: state[HELD]], x)
    count = _outputs_in(len(joined), filters, state[POSITION], step, unit)
    _convert(joined, filters, state[POSITION], step, unit, y[:count])
    if state[CLIPS]:
        clip(y[:count], 1.0)
    used, state[POSITION] = divmod(state[POSITION] + count * step, unit)
    state[HELD] = len(joined) - used
    for n in range(state[HELD]):
        held[n] = joined[used + n]
    return count
