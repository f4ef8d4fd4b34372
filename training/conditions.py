"""What happens to a voice on its way to the tracker: noses, rooms, microphones, noise and telephones."""

import numpy as np
from scipy.fft import irfft, rfft

from training.synthesiser import LENGTH, log_uniform, synthesise
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.spectrum import RATE

_HERTZ = np.fft.rfftfreq(LENGTH, 1 / RATE)
_OCTAVES = np.log2(1 + _HERTZ / 300)
_DELAY = np.exp(-2j * np.pi * _HERTZ / RATE)


def degrade(random: np.random.Generator, clean: Doubles, *, is_mild: bool, is_noisy: bool = False) -> Samples:
    """A mild clip gets only noise and band limits, and its noise is faint unless it `is_noisy`."""
    x = clean if is_mild else _filter(random, clean)
    is_noisy |= random.random() < 0.4 and not is_mild
    snr_db = random.uniform(3, 22) if is_noisy else random.uniform(22, 65)
    x = x / np.std(x) + _noise(random) * 10 ** (-snr_db / 20)
    return np.asarray(0.05 * _band_limit(random, x), np.float32)


def with_voice_bar(random: np.random.Generator, x: Doubles, *, is_nasal: bool) -> Doubles:
    """Strengthen the band under 400 Hz, as a close microphone does, or add a nasal pole there with a zero above it."""
    if is_nasal:
        pole_hz = random.uniform(220, 360)
        return np.asarray(irfft(rfft(x) * _branch(random, pole_hz, pole_hz + random.uniform(50, 230))))
    shelf = 1 / (1 + (_HERTZ / random.uniform(250, 450)) ** 4)
    return np.asarray(irfft(rfft(x) * 10 ** (random.uniform(3, 12) * shelf / 20)))


def brightened(random: np.random.Generator, x: Doubles) -> Doubles:
    """Lift the band above F1, as a telephone's microphone or an equaliser does."""
    shelf = 1 / (1 + np.exp((random.uniform(1000, 2200) - _HERTZ) / 250))
    return np.asarray(irfft(rfft(x) * 10 ** (random.uniform(4, 18) * shelf / 20)))


def _filter(random: np.random.Generator, clean: Doubles) -> Doubles:
    spectrum = rfft(clean) * _colour(random, ripple_db=3.5, tilt_db=2.5)
    for _ in range(random.integers(3)):
        spectrum *= _pole_and_zero(random)
    if random.random() < 0.3:  # The glottal pulse and the side cavities of the throat both leave dips.
        width_hz, depth_db = random.uniform(200, 700), random.uniform(4, 18)
        spectrum *= 10 ** (-depth_db / 20 * np.exp(-0.5 * ((_HERTZ - random.uniform(1200, 5500)) / width_hz) ** 2))
    if random.random() < 0.35:  # Many voices have little above their fourth or fifth formant.
        spectrum *= 10 ** (-random.uniform(0, 25) / 20 / (1 + np.exp((random.uniform(3500, 6000) - _HERTZ) / 300)))
    if random.random() < 0.3:
        spectrum *= _room(random)
    return np.asarray(irfft(spectrum))


def _colour(random: np.random.Generator, ripple_db: float, tilt_db: float) -> Doubles:
    knots = random.normal(0, random.uniform(0, ripple_db), 9)
    decibels = np.interp(_OCTAVES, np.linspace(0, _OCTAVES[-1], 9), knots) + random.normal(0, tilt_db) * _OCTAVES
    return np.asarray(10 ** (decibels / 20))


def _pole_and_zero(random: np.random.Generator) -> Doubles:
    """A side branch, such as the nose or the windpipe."""
    pole_hz = log_uniform(random, 220, 5000)
    return _branch(random, pole_hz, pole_hz + random.normal(0, 40 + 0.04 * pole_hz))


def _branch(random: np.random.Generator, pole_hz: float, zero_hz: float) -> Doubles:
    responses = []
    for hertz in (zero_hz, pole_hz):
        radius = np.exp(-np.pi * (log_uniform(random, 90, 300) + 0.04 * pole_hz) / RATE)
        responses.append(1 - 2 * radius * np.cos(2 * np.pi * hertz / RATE) * _DELAY + (radius * _DELAY) ** 2)
    return np.asarray(responses[0] / responses[1])


def _room(random: np.random.Generator) -> Doubles:
    tail = random.standard_normal(RATE // 4) * np.exp(-6.9 * np.arange(RATE // 4) / RATE / random.uniform(0.08, 0.5))
    tail[: random.integers(16, 160)] = 0
    return np.asarray(1 + rfft(tail / np.linalg.norm(tail), LENGTH) * 10 ** (-random.uniform(3, 22) / 20))


def _noise(random: np.random.Generator) -> Doubles:
    """White, coloured and gusty, or other voices; of unit power."""
    kind, noise = random.random(), random.standard_normal(LENGTH)
    if kind < 0.08:
        noise = 0.1 * noise + sum(np.roll(synthesise(random).samples, random.integers(LENGTH)) for _ in range(4))
    elif kind < 0.65:
        noise = irfft(rfft(noise) * _colour(random, ripple_db=6, tilt_db=1) * 2 ** (-random.uniform(0, 1.6) * _OCTAVES))
        noise *= np.interp(np.arange(LENGTH), np.linspace(0, LENGTH, 8), random.lognormal(0, 0.3, 8))
    return np.asarray(noise / np.std(noise))


def _band_limit(random: np.random.Generator, x: Doubles) -> Doubles:
    kind = random.random()
    is_telephone = kind < 0.25
    low_hz = random.uniform(200, 330) if is_telephone and random.random() < 0.4 else log_uniform(random, 20, 130)
    high_hz = random.uniform(3400, 3900) if is_telephone else random.uniform(4500, 7500) if kind < 0.4 else 9000
    if is_telephone and random.random() < 0.7:  # Companding adds noise in proportion to each sample.
        x = x * (1 + 0.018 * random.standard_normal(LENGTH))
    high_pass = (_HERTZ / low_hz) ** 3 / np.sqrt(1 + (_HERTZ / low_hz) ** 6)
    return np.asarray(
        irfft(rfft(x) * high_pass / (1 + np.exp(np.minimum((_HERTZ - high_hz) / random.uniform(30, 90), 50))))
    )
