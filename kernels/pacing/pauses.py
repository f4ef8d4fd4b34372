"""Finding the pauses in speech from the power of its frames."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.jit import in_place

_LOOK_BACK_FRAMES = 20


@in_place
def measure_frames(x: Samples, length: int, powers: Samples, first: int, last: int) -> None:
    """Fill powers[first:last] with the variance of those frames of `x`, so that a constant offset is no sound."""
    for index in range(first, last):
        frame = x[index * length : (index + 1) * length]
        total = squares = np.float32(0)
        for n in range(length):
            sample = frame[n] - frame[0]
            total += sample
            squares += sample * sample
        powers[index] = max(float(squares / length - (total / length) ** 2), 0.0)


@in_place
def next_pause(powers: Samples, frame: int, last: int, quiet_power: float, shortest: int) -> tuple[int, int]:
    """The start and end of the first run of `shortest` quiet frames that ends after `frame`, or (−1, −1).

    It looks no further than `last`, and no further back than _LOOK_BACK_FRAMES.
    """
    start = max(frame - _LOOK_BACK_FRAMES, 0)
    for index in range(start, last + 1):
        if index == last or powers[index] > quiet_power:
            if index - start >= shortest and (index > frame or index == last):
                return start, index
            start = index + 1
    return -1, -1
