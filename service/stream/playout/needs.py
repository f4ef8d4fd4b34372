"""The kernels that concealment needs."""

import numpy as np

from voxmend.kernels.dsp.resampling import resample
from voxmend.kernels.dsp.vectors import clip, fade_in_over, mean_power, peak
from voxmend.kernels.loading import need
from voxmend.service.stream import resampler
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.wire import pcm


def need_for_gaps(method: str) -> None:
    need(*METHODS[method](8000).warm_ups, (_warm_up_basics,), (pcm.warm_up,), (resampler.warm_up,))


def need_for_holes(method: str) -> None:
    """Interleaved packets take no setting, so any Concealer may get them."""
    need(*METHODS[method](8000).hole_warm_ups)


def _warm_up_basics() -> None:
    x = np.zeros(2, np.float32)
    fade_in_over(x, x)
    clip(x, peak(x) + mean_power(x))
    resample(x, np.ones((2, 2), np.float32), 0, 1, 1)
