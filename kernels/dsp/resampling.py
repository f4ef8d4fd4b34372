"""Polyphase resampling by any ratio."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import join
from voxmend.kernels.jit import in_place, kernel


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


@kernel
def resample(
    held: Samples, x: Samples, filters: Samples, position: int, step: int, unit: int
) -> tuple[Samples, Samples, int]:
    """All the output that `held` and then `x` allow, the samples that are still needed, and the position in those."""
    joined = join(held, x)
    room = (len(joined) - filters.shape[1] + 1) * unit - position
    y = np.empty(max(-(-room // step), 0), np.float32)
    _convert(joined, filters, position, step, unit, y)
    used, position = divmod(position + len(y) * step, unit)
    return y, joined[used:].copy(), position
