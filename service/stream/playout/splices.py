"""Finding where a loss really lies in audio that a gateway has resampled.

A gateway that transcodes feeds its resampler only the packets that arrived, so the audio from the two sides of a loss
is spliced. The resampler delays that splice, while the timestamps jump at once. The first packet after the jump
therefore starts with the last audio from before the loss, and then has a click.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.vectors import TINY

# That of Speex's resampler as Asterisk sets it, between 8 kHz and any other rate.
RESAMPLER_DELAY_MS = 5
# The resampler's filter rings for this long on each side of the splice.
SMEAR_MS = 0.5

# The splice is sought at this rate, and the lengths below are in its samples.
_RATE = 8000
_ORDER = 10
_PAST = 160
_FUTURE = 80
_CLICK = 3
# A decoder that has missed packets spreads its click over this many samples.
_NEAR_JOIN = 8
_NOISE_FLOOR = 1e-4
# A prediction error is a click only as far as it stands out from this many times the usual error.
_USUAL_ERRORS = 2
_EVIDENCE_NEEDED = 1
_MOST_EVIDENCE = 12


class SpliceFinder:
    """Weighs, over one stream's hidden losses, whether the click is at the packets' join or a resampler's delay on."""

    def __init__(self) -> None:
        self._evidence = 0.0

    @property
    def is_delayed(self) -> bool:
        return self._evidence > _EVIDENCE_NEEDED

    def weigh(self, before: Samples, after: Samples, sample_rate: int, codec_delay: int) -> None:
        """Take the audio on each side of a jump. The codec alone delays a splice by `codec_delay` samples."""
        step, rest = divmod(sample_rate, _RATE)
        if rest or len(after) < codec_delay + step * _FUTURE or len(before) < step * _PAST:
            return
        join = len(before) + codec_delay
        # Aliasing does no harm, since a click is still a click.
        x = np.concatenate((before, after), dtype=np.float64)[join - step * _PAST : join + step * _FUTURE : step]
        errors = _prediction_errors(x) ** 2
        usual = _USUAL_ERRORS * _CLICK * errors.mean()
        clicks = np.convolve(errors[_PAST - _ORDER :], np.ones(_CLICK), "valid") + usual
        at_join, delayed = clicks[: _NEAR_JOIN if codec_delay else 1].max(), clicks[RESAMPLER_DELAY_MS * _RATE // 1000]
        if usual:
            self._evidence = min(max(self._evidence + math.log(delayed / at_join), -_MOST_EVIDENCE), _MOST_EVIDENCE)


def _prediction_errors(x: Doubles) -> Doubles:
    """The residual of a linear predictor that is fitted to x, from sample `_ORDER` on."""
    rows = sliding_window_view(x, _ORDER + 1)
    products = rows.T @ rows
    floor = _NOISE_FLOOR * products[-1, -1] + TINY
    predictor = np.linalg.solve(products[:-1, :-1] + floor * np.eye(_ORDER), products[:-1, -1])
    return rows[:, -1] - rows[:, :-1] @ predictor
