"""What the formant network sees: band levels of this frame, and coarser ones of the frames around it."""

from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.dsp.lanes import aligned
from voxmend.kernels.formants.spectrum import BIN_HZ, BINS, SIZE, power_spectrum
from voxmend.kernels.jit import in_place
from voxmend.kernels.quick_math import quick_log

HOP = 160
# A frame needs the samples from BEFORE its centre to AFTER it. The next frame's window sets the look-ahead.
BEFORE, AFTER = 3 * HOP, HOP + SIZE // 2
_FINE, _COARSE = 120, 48
FEATURES = _FINE + 3 * _COARSE
# The rows of the spectra that are kept, oldest first.
TWO_BACK, PREVIOUS, PRESENT, NEXT = range(4)

# The past fades fast, so that a new voice is not judged by the last. It is a mean of levels: in a mean of powers, a
# trace of an old sound would still fill the valleys of the spectrum half a second later.
_PAST_DECAY = 0.7
_RELATIVE_FLOOR = 1e-5
_TINY_POWER = 1e-16


def _triangles(count: int) -> tuple[Integers, Samples]:
    """Bands even in ln(1 + f / 2000): the first bin of each, and its weights."""
    centres = 2000 * np.expm1(np.linspace(np.log1p(60 / 2000), np.log1p(7000 / 2000), count)) / BIN_HZ
    widths = np.maximum(np.gradient(centres), 1)
    first = np.ceil(centres - widths).astype(np.int64).clip(0)
    bins = first[:, None] + np.arange(int(2 * widths.max()) + 1)
    weights = np.maximum(1 - np.abs(bins - centres[:, None]) / widths[:, None], 0)
    return first, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


_FINE_FIRST, _FINE_WEIGHTS = _triangles(_FINE)
_COARSE_FIRST, _COARSE_WEIGHTS = _triangles(_COARSE)


class FeatureState(NamedTuple):
    spectra: Samples  # (4, BINS)
    coarse: Samples  # (4, bands), of the same frames
    past: Samples  # a running mean of the coarse bands' levels
    scratch: Samples


def new_feature_state() -> FeatureState:
    shapes = (4, BINS), (4, _COARSE), _COARSE, 4 * SIZE
    return FeatureState(*(aligned(np.zeros(shape, np.float32)) for shape in shapes))


@in_place
def _band_powers(power: Samples, first: Integers, weights: Samples, bands: Samples) -> None:
    for band in range(len(first)):
        total = np.float32(_TINY_POWER)
        for n in range(weights.shape[1]):
            total += weights[band, n] * power[np.uint64(first[band] + n)]
        bands[band] = total


@in_place
def _mean(bands: Samples) -> float:
    return float(bands.sum()) / len(bands) + _TINY_POWER


@in_place
def _compress(bands: Samples, reference: float, levels: Samples) -> None:
    scale = np.float32(1 / reference)
    for n in range(len(bands)):
        level = quick_log(bands[n] * scale + np.float32(_RELATIVE_FLOOR)) / np.float32(3) + np.float32(1)
        levels[n] = min(level, np.float32(4))  # A neighbour of a silent frame would be far out of range.


@in_place
def take_spectrum(state: FeatureState, x: Samples) -> None:
    """Move on by a frame. x[BEFORE] is the centre of the new present one."""
    spectra, coarse = state.spectra, state.coarse
    for row in range(NEXT):
        for k in range(BINS):
            spectra[row, k] = spectra[row + 1, k]
        for band in range(_COARSE):
            coarse[row, band] = coarse[row + 1, band]
    power_spectrum(x[BEFORE + AFTER - SIZE - 1 :], spectra[NEXT], state.scratch)
    _band_powers(spectra[NEXT], _COARSE_FIRST, _COARSE_WEIGHTS, coarse[NEXT])
    levels = state.scratch[:_COARSE]
    _compress(coarse[NEXT], _mean(coarse[NEXT]), levels)
    for band in range(_COARSE):
        state.past[band] += (1 - _PAST_DECAY) * (levels[band] - state.past[band])


@in_place
def describe_frame(state: FeatureState, features: Samples) -> None:
    """Compute the network's inputs. Levels are relative to the present frame's, so the input's gain does not matter."""
    fine, reference = features[:_FINE], _mean(state.coarse[PRESENT])
    _band_powers(state.spectra[PRESENT], _FINE_FIRST, _FINE_WEIGHTS, fine)
    _compress(fine, reference, fine)
    _compress(state.coarse[NEXT], reference, features[_FINE:])
    _compress(state.coarse[TWO_BACK], reference, features[_FINE + _COARSE :])
    for band in range(_COARSE):
        features[_FINE + 2 * _COARSE + band] = state.past[band]
