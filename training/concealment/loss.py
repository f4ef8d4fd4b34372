"""How different a fill sounds from the speech that was lost: in loudness, spectrum, phase and timing."""

from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

_LONG_WINDOW_MS, _SHORT_WINDOW_MS = 32, 8
_BARKS_IN_BAND = 0.5
# Zwicker's law, and a compression of magnitudes that is near it.
_LOUDNESS_POWER, _MAGNITUDE_POWER = 0.23, 0.4
_LOUDNESS_WEIGHT, _PHASE_WEIGHT, _SHORT_WEIGHT = 1.5, 0.35, 0.5
# Sound that is added is worse than sound that is missing.
_TOO_LOUD = 1.5
# Below this power, 55 dB under the speech's, differences are not heard.
_FLOOR = 3e-6


def loss_of(heard: Tensor, clean: Tensor, weights: Tensor, sample_rate: int) -> Tensor:
    """The signals are by example and sample, from clips of unit power."""

    def rms(squares: Tensor) -> Tensor:
        return (weights * (squares.mean((1, 2)) + 1e-6).sqrt()).mean()

    long, short = _LONG_WINDOW_MS * sample_rate // 1000, _SHORT_WINDOW_MS * sample_rate // 1000
    (ours, our_power), (true, true_power) = _spectra(heard, long, 4), _spectra(clean, long, 4)
    bands = _bark_bands(long, sample_rate)
    louder = _power_of(our_power @ bands, _LOUDNESS_POWER) - _power_of(true_power @ bands, _LOUDNESS_POWER)
    loudness = rms((louder + (_TOO_LOUD - 1) * louder.relu()).square())

    our_size, true_size = _power_of(our_power, _MAGNITUDE_POWER / 2), _power_of(true_power, _MAGNITUDE_POWER / 2)
    magnitude = (our_size - true_size).square()
    cosine = (ours[0] * true[0] + ours[1] * true[1] + _FLOOR) * (our_power * true_power).rsqrt()
    with_phase = magnitude + 2 * our_size * true_size * (1 - cosine).relu()

    our_short, true_short = (_power_of(_spectra(x, short, 2)[1], _MAGNITUDE_POWER / 2) for x in (heard, clean))
    timing = rms((our_short - true_short).square())
    return _LOUDNESS_WEIGHT * loudness + rms(magnitude) + _PHASE_WEIGHT * rms(with_phase) + _SHORT_WEIGHT * timing


def _power_of(x: Tensor, exponent: float) -> Tensor:
    return (exponent * x.log()).exp()


def _spectra(x: Tensor, size: int, overlap: int) -> tuple[tuple[Tensor, Tensor], Tensor]:
    """The real and imaginary parts, and the power, by example, frame and bin."""
    window = torch.hann_window(size)
    # The margins hold no error, so the frames need only reach far enough to give the step its full weight.
    x = functional.pad(x, (size // 8, size // 8)) if overlap > 2 else x[:, 2 * size : -size]
    frames = x.unfold(1, size, size // overlap) * (window / window.square().sum().sqrt())
    real, imaginary = torch.view_as_real(torch.fft.rfft(frames)).permute(3, 0, 1, 2).contiguous().unbind()
    return (real, imaginary), real.square() + imaginary.square() + _FLOOR


@cache
def _bark_bands(size: int, sample_rate: int) -> Tensor:
    """A matrix that averages bins into triangular bands."""
    hertz = np.fft.rfftfreq(size, 1 / sample_rate)
    barks = 13 * np.arctan(0.00076 * hertz) + 3.5 * np.arctan((hertz / 7500) ** 2)
    centres = np.arange(_BARKS_IN_BAND, barks[-1], _BARKS_IN_BAND)
    bands = np.maximum(1 - np.abs(barks[:, None] - centres) / _BARKS_IN_BAND, 0)
    return torch.from_numpy((bands / bands.sum(axis=0)).astype(np.float32))
