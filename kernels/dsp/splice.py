"""Making audio longer or shorter with one cross-fade."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import fade_in_over
from voxmend.kernels.jit import kernel


@kernel
def splice(x: Samples, start: int, skip: int, fade: int) -> Samples:
    """x[start:], but fading over to x[start + skip :] at once. A negative `skip` repeats what came before `start`."""
    output = np.copy(x[start + skip :])
    fade_in_over(output, x[start : start + fade])
    return output
