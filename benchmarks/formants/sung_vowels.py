"""Held notes, built harmonic by harmonic, so that their source and their formants are known exactly."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles, Samples

_VIBRATO_HZ = 5.5
_NOISE_SHARE = 10**-2.5


def note(
    formants_hz: ArrayLike,
    pitch_hz: float,
    duration_s: float,
    sample_rate: int = 16_000,
    *,
    h1_h2_db: float = 6,
    tilt_db: float = -6,
    vibrato: float = 0.005,
    bandwidths_hz: ArrayLike | None = None,
) -> Samples:
    """The source falls by `tilt_db` in each octave from its second harmonic. `vibrato` is a share of the pitch."""
    times_s = np.arange(round(duration_s * sample_rate)) / sample_rate
    pitches_hz = pitch_hz * (1 + vibrato * np.sin(2 * np.pi * _VIBRATO_HZ * times_s))
    phases, centres_hz = 2 * np.pi * np.cumsum(pitches_hz) / sample_rate, np.asarray(formants_hz, float)
    widths_hz = 50 + 0.03 * centres_hz if bandwidths_hz is None else np.asarray(bandwidths_hz, float)
    # A digital resonator at 16 kHz also stands for the resonances that lie above the band.
    poles = np.exp(np.pi * (2j * centres_hz - widths_hz) / 16_000)[centres_hz < 7800]
    grid_hz = np.arange(0, 8000, 2)
    delays = np.exp(-2j * np.pi * grid_hz / 16_000)[:, None]
    response = np.prod(np.abs(1 - poles) ** 2 / (1 - poles * delays) / (1 - poles.conj() * delays), axis=1)
    x = np.zeros(len(times_s))
    for number in range(1, int(min(sample_rate / 2, 7900) / pitches_hz.max()) + 1):
        level_db = h1_h2_db if number == 1 else tilt_db * np.log2(number / 2)
        gains = 10 ** (level_db / 20) * np.interp(number * pitches_hz, grid_hz, response)
        x += np.real(gains * np.exp(1j * number * phases))
    x += _NOISE_SHARE * x.std() * np.random.default_rng(0).standard_normal(len(x))
    return np.asarray(0.3 * x / np.abs(x).max(), np.float32)


def bright_back_vowels() -> Iterator[tuple[Samples, Doubles]]:
    """Vowels whose F2 is near F1, under a strong F3, each with its F1–F3."""
    pairs_hz = (450, 750), (550, 750), (380, 650), (620, 886)
    for pair_hz, pitch_hz, tilt_db, f2_width_hz in product(pairs_hz, (105, 150, 200, 250), (-6, -2, 2), (80, 160)):
        formants_hz, widths_hz = np.array([*pair_hz, 2360, 3300, 4300, 5400]), (80, f2_width_hz, 70, 110, 200, 300)
        yield note(formants_hz, pitch_hz, 0.5, tilt_db=tilt_db, bandwidths_hz=widths_hz), formants_hz[:3]


def notes_with_vibrato() -> Iterator[tuple[Samples, Doubles]]:
    """An /e/ whose F1 lies midway between two harmonics, each with its F1–F3."""
    for pitch_hz, vibrato, h1_h2_db, f2_hz in product((370, 380, 390), (0.015, 0.035), (0, 4, 8), (2000, 2350)):
        formants_hz = np.array([562, f2_hz, 2950, 4000, 5000, 6100])
        yield note(formants_hz, pitch_hz, 2.7, vibrato=vibrato, h1_h2_db=h1_h2_db), formants_hz[:3]
