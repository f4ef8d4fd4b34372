"""Polyphase resampling by any ratio."""

from voxmend.kernels.arrays import Samples
from voxmend.kernels.jit import kernel
from voxmend.kernels.vectors import dot


@kernel
def resample(x: Samples, filters: Samples, position: int, step: int, unit: int, y: Samples) -> None:
    """y[n] is the filter's output at x[(position + n · step) / unit], which is where its first tap lies.

    `filters` has a row for each fraction of a sample from 0 to 1 inclusive. Between two rows, it interpolates.
    """
    phases = len(filters) - 1
    for n in range(len(y)):
        whole, fraction = divmod(position + n * step, unit)
        phase, between = divmod(fraction * phases, unit)
        value = dot(filters[phase], x[whole:])
        if between:
            value += between / unit * (dot(filters[phase + 1], x[whole:]) - value)
        y[n] = value
