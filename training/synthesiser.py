"""A source-filter synthesiser of random voices whose formants are known."""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy.fft import irfft, rfft
from scipy.interpolate import PchipInterpolator

from voxmend.kernels.arrays import Doubles, Flags
from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.spectrum import RATE

LENGTH = 1 << 14

# F1–F3 of an adult male tract: vowels near Peterson and Barney's means, then central, rounded and consonant shapes.
_SHAPES_HZ = np.array(
    [
        *((270, 2290, 3010), (390, 1990, 2550), (440, 2100, 2650), (530, 1840, 2480), (660, 1720, 2410)),
        *((730, 1090, 2440), (760, 1300, 2500), (570, 840, 2410), (450, 850, 2400), (440, 1020, 2240)),
        *((300, 870, 2240), (640, 1190, 2390), (490, 1350, 1690), (440, 1300, 1620), (500, 1500, 2500)),
        *((330, 1350, 2250), (280, 1850, 2200), (380, 1550, 2250), (290, 650, 2200), (330, 1050, 1450)),
        *((350, 1000, 2750), (260, 2150, 3050), (270, 1650, 2600), (280, 1950, 2300)),
        # Back vowels again: at a high pitch, their F1 and F2 are the hardest to tell from one formant.
        *((440, 760, 2500), (380, 700, 2400), (500, 820, 2550), (300, 750, 2300)),
        # Close pairs, which show as one peak: F2 with F3 in r-coloured and front vowels, and F3 with F4 in a tense /i/.
        *((460, 1320, 1540), (400, 1200, 1450), (350, 2250, 2500), (290, 2200, 3250), (780, 1050, 2600)),
    ]
)
_CONTROL_STEP = 16
_LEAST_SPACING_HZ = 170
_WHISPERED_SHARE, _SUNG_SHARE, _CREAKY_SHARE = 0.04, 0.15, 0.03
_NASAL_SHARE, _BREATHY_SHARE, _BRIGHT_SHARE = 0.25, 0.25, 0.2
_HERTZ = np.fft.rfftfreq(LENGTH, 1 / RATE)
_HIGHEST_RESONANCE_HZ = 7700


class Utterance(NamedTuple):
    samples: Doubles
    formants: Doubles  # F1–F4 in hertz, a row for each frame
    is_audible: Flags  # a flag for each frame
    is_whispered: bool


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(math.log(low), math.log(high))))


def synthesise(random: np.random.Generator, whispered_share: float = _WHISPERED_SHARE) -> Utterance:
    scale = log_uniform(random, 0.87, 1.5)
    times = np.arange(0, LENGTH, _CONTROL_STEP) / RATE
    formants = _formant_tracks(random, scale, times)
    bandwidths = (45 + 0.028 * formants) * log_uniform(random, 0.6, 1.7) * random.lognormal(0, 0.3, formants.shape[1])
    bandwidths[:, 4:] *= log_uniform(random, 1, 3)
    bandwidths[:, 0] *= log_uniform(random, 0.8, 1.8)
    if random.random() < 0.4:  # In real voices one formant is often so damped that it is easily skipped.
        bandwidths[:, random.choice(4, p=(0.15, 0.2, 0.45, 0.2))] *= log_uniform(random, 1.5, 4.5)
    loudness = _loudness(random, times)
    pitch = _pitch_track(random, scale, times)
    source, is_open = _glottal_source(random, pitch)
    source = irfft(rfft(source) * 10 ** (_timbre_db(random, scale, float(np.median(pitch))) / 20))
    if is_whispered := random.random() < whispered_share:
        source, is_open = _soften(random.standard_normal(LENGTH), random.uniform(-0.5, 0.9)), np.ones(LENGTH)
    source *= np.repeat(loudness, _CONTROL_STEP)
    damping = is_open * random.uniform(0, 150) * (random.random() < 0.5)
    if random.random() < _NASAL_SHARE:
        coupling = np.interp(times, np.linspace(0, times[-1], 7), random.uniform(0.1, 1.1, 7)).clip(0, 0.8)
        pole_hz = random.uniform(210, 340) * scale**0.5
        zeros_hz = pole_hz + coupling * (formants[:, 0] - pole_hz - 100).clip(0)
        source = _nasalise(source, pole_hz, zeros_hz, log_uniform(random, 50, 160))
        bandwidths[:, 0] += coupling * random.uniform(0, 120)
    samples = _cascade(source, formants, bandwidths, damping)
    frames = slice(None, None, HOP // _CONTROL_STEP)
    return Utterance(samples / np.std(samples), formants[frames, :4], loudness[frames] > 0.15, is_whispered)


def _formant_tracks(random: np.random.Generator, scale: float, times: Doubles) -> Doubles:
    knots_s, targets = [-0.1 * random.random()], []
    upper = 3450 * random.lognormal(0, 0.06) + np.cumsum([0, *random.normal(1000, 170, 6).clip(400)])
    own_scale = scale * random.lognormal(0, 0.035, 3)
    slowness = log_uniform(random, 0.6, 2.5)
    while knots_s[-1] < times[-1] + 0.3:
        shape = _SHAPES_HZ[random.integers(len(_SHAPES_HZ))] * random.lognormal(0, (0.11, 0.08, 0.055))
        if random.random() < 0.1:
            shape = random.uniform((250, 700, 2000), (850, 2400, 3100))
        fourth = upper[0] * random.lognormal(0, 0.04) + 0.3 * (shape[2] - 2500)
        target = np.r_[shape * own_scale, scale * fourth, scale * upper[1:] * random.lognormal(0, 0.015, 6)]
        for index in range(1, len(target)):
            target[index] = max(target[index], target[index - 1] + _LEAST_SPACING_HZ * scale)
        targets += [target, target * random.lognormal(0, 0.015, len(target))]
        knots_s.append(knots_s[-1] + slowness * random.uniform(0.01, 0.13))
        knots_s.append(knots_s[-1] + slowness * random.uniform(0.05, 0.14))
    tracks = np.sort(PchipInterpolator(knots_s[:-1], targets)(times), axis=1)
    return np.ascontiguousarray(tracks[:, tracks.max(axis=0) < _HIGHEST_RESONANCE_HZ])


def _pitch_track(random: np.random.Generator, scale: float, times: Doubles) -> Doubles:
    # Short tracts mostly go with high voices, but the network must not count on it.
    usual = min(125 * scale**2.6, 270) * random.lognormal(0, 0.22)
    centre = usual if random.random() < 0.6 else random.uniform(65, 420)
    if (kind := random.random()) < _SUNG_SHARE + _CREAKY_SHARE:
        centre = log_uniform(random, 300, 1000) if kind < _SUNG_SHARE else random.uniform(45, 70)
    contour = PchipInterpolator(np.linspace(0, times[-1], 6), random.normal(0, random.uniform(0, 0.15), 6))(times)
    if kind < _SUNG_SHARE:
        contour = 0.3 * contour + random.uniform(0, 0.05) * np.sin(2 * np.pi * random.uniform(4.5, 7) * times)
    return np.asarray(np.clip(centre * np.exp(contour), 40, 1100))


def _timbre_db(random: np.random.Generator, scale: float, pitch_hz: float) -> Doubles:
    """A gain for each bin. A breathy voice has a strong first harmonic, and a bright one is strong from F3 upwards."""
    first_harmonic_db = random.uniform(3, 12) * (random.random() < _BREATHY_SHARE)
    brightness_db = random.uniform(6, 28) * (random.random() < _BRIGHT_SHARE)
    rise = 1 / (1 + np.exp((scale * random.uniform(1400, 2100) - _HERTZ) / 250))
    return np.asarray(first_harmonic_db * np.exp(-((_HERTZ / (1.45 * pitch_hz)) ** 6)) + brightness_db * rise)


def _loudness(random: np.random.Generator, times: Doubles) -> Doubles:
    levels = random.lognormal(0, random.uniform(0, 0.5), 9)
    loudness = np.interp(times, np.linspace(0, times[-1], 9), levels / levels.max())
    for pause_s in (0, random.uniform(0.2, 2)):
        loudness *= np.clip((np.abs(times - pause_s) - random.uniform(0, 0.07)) / random.uniform(0.005, 0.04), 0, 1)
    return np.asarray(loudness)


def _glottal_source(random: np.random.Generator, pitch: Doubles) -> tuple[Doubles, Doubles]:
    """The derivative of the glottal flow with breath noise, and when the glottis is open."""
    steps = np.repeat(pitch, _CONTROL_STEP) / RATE
    jitter = random.lognormal(0, log_uniform(random, 0.001, 0.025), 1400)
    shimmer = random.lognormal(0, log_uniform(random, 0.01, 0.15), 1400)
    open_share = random.uniform(0.3, 0.85)
    source, is_open = _pulses(steps, jitter, shimmer, open_share, random.random() < 0.15)
    breath = np.diff(random.standard_normal(LENGTH + 1)) * (0.4 + is_open) * log_uniform(random, 0.0005, 0.045)
    return _soften(source, math.exp(-2 * math.pi * log_uniform(random, 500, 12_000) / RATE)) + breath, is_open


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _pulses(
    steps: Doubles, jitter: Doubles, shimmer: Doubles, open_share: float, flat: bool
) -> tuple[Doubles, Doubles]:
    """Each period opens with a cubic flow, or a `flat` sawtooth, and ends with an abrupt closure."""
    source, is_open = np.zeros(len(steps) + 1), np.zeros(len(steps))
    phase, period = 0.0, 0
    for n in range(len(steps)):
        t = max(phase - 1 + open_share, 0.0) / open_share
        source[n] += shimmer[period] * (0.5 - phase if flat else 2 * t - 3 * t * t)
        is_open[n] = t > 0
        step = steps[n] * jitter[period]
        phase += step
        if phase >= 1:
            phase -= 1
            # Round off the closure, which falls between samples and would otherwise alias.
            late = phase / step
            source[n] += shimmer[period] * late * late / 2
            source[n + 1] -= shimmer[period] * (1 - late) ** 2 / 2
            period += 1
    return source[:-1], is_open


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _soften(x: Doubles, pole: float) -> Doubles:
    for n in range(1, len(x)):
        x[n] = (1 - pole) * x[n] + pole * x[n - 1]
    return x


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _nasalise(x: Doubles, pole_hz: float, zeros_hz: Doubles, bandwidth_hz: float) -> Doubles:
    """The nose adds a low pole, and a zero that leaves it for F1 as the velum opens."""
    y, radius = np.zeros(len(x)), math.exp(-math.pi * bandwidth_hz / RATE)
    pole = 2 * radius * math.cos(2 * math.pi * pole_hz / RATE)
    for n in range(2, len(x)):
        zero = 2 * radius * math.cos(2 * math.pi * zeros_hz[n // _CONTROL_STEP] / RATE)
        y[n] = x[n] - zero * x[n - 1] + pole * y[n - 1] + radius * radius * (x[n - 2] - y[n - 2])
    return y


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _cascade(x: Doubles, formants: Doubles, bandwidths: Doubles, first_damping_hz: Doubles) -> Doubles:
    """Resonators of unit gain at DC, the highest first. The open glottis widens F1."""
    for formant in range(formants.shape[1] - 1, -1, -1):
        last = before_last = 0.0
        for step in range(len(formants)):
            bandwidth = bandwidths[step, formant] + (first_damping_hz[step * _CONTROL_STEP] if formant == 0 else 0)
            radius = math.exp(-math.pi * bandwidth / RATE)
            b, c = 2 * radius * math.cos(2 * math.pi * formants[step, formant] / RATE), -radius * radius
            for n in range(step * _CONTROL_STEP, (step + 1) * _CONTROL_STEP):
                x[n] = (1 - b - c) * x[n] + b * last + c * before_last
                last, before_last = x[n], last
    return x
