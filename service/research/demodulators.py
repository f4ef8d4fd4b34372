"""The two AM–FM demodulators that Lu and Doerschuk compare, with a row of output for each sample."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.amfm import desa, polar_ekf
from voxmend.kernels.arrays import Doubles
from voxmend.kernels.jit import plain
from voxmend.service.stream import checks

_MOST_BANDS = 32


class AmFm(NamedTuple):
    """AM–FM estimates. A column for each formant. The instantaneous frequency is `frequency` + `modulation`."""

    amplitude: Doubles  # a, which may be negative
    modulation: Doubles  # ν, in hertz
    frequency: Doubles  # f, in hertz
    phase: Doubles  # φ, within ±π

    @property
    def resynthesis(self) -> Doubles:
        return np.asarray(np.sum(self.amplitude * np.cos(self.phase), axis=1))


class Bands(NamedTuple):
    """DESA-1's estimates.

    A column for each band. Amplitude and frequency are zero where the energy operator leaves them undefined.
    """

    amplitude: Doubles
    frequency: Doubles  # in hertz
    energy: Doubles  # Teager's; the band with the most holds the strongest component


class AmFmDemodulator:
    """The paper's extended Kalman filter. It must be started near the formants; FormantTracker needs no such help.

    Each parameter is the paper's, as one number or as one for each formant. `q_*` and `r` are standard deviations, and
    `q_a` and `r` are in the units of the samples. The defaults are those of its section 3.2, for samples in ±1.
    `p_*` are the deviations of the starting state; for a and ν they default to the stationary ones.
    """

    latency_ms = 0.0

    def __init__(
        self,
        sample_rate: int,
        frequencies: ArrayLike,
        *,
        alpha_a: ArrayLike = 0.99,
        alpha_nu: ArrayLike = 0.99,
        q_a: ArrayLike = 20 / 32768,
        q_nu: ArrayLike = 14.0,
        q_f: ArrayLike = 8**0.5,
        r: float = 12**-0.5 / 32768,
        p_a: ArrayLike | None = None,
        p_nu: ArrayLike | None = None,
        p_f: ArrayLike = 0.0,
        p_phi: ArrayLike = 0.0,
    ) -> None:
        self.sample_rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        start_hz = _centres("frequencies", frequencies, self.sample_rate)
        self._noise_variance = checks.number("r", r, 1e-12, 1e9) ** 2
        zeros = np.zeros(len(start_hz))

        def each(name: str, value: ArrayLike, high: float = 1e9) -> Doubles:
            return _one_for_each(name, value, len(start_hz), 0, high)

        alphas = [each("alpha_a", alpha_a, 0.999999), each("alpha_nu", alpha_nu, 0.999999), zeros + 1, zeros + 1]
        noises = [each("q_a", q_a), each("q_nu", q_nu), each("q_f", q_f), zeros]
        starts = [
            noises[0] / np.sqrt(1 - alphas[0] ** 2) if p_a is None else each("p_a", p_a),
            noises[1] / np.sqrt(1 - alphas[1] ** 2) if p_nu is None else each("p_nu", p_nu),
            each("p_f", p_f),
            each("p_phi", p_phi),
        ]
        x, p, alpha, q = (
            np.column_stack(parts).ravel() for parts in ([zeros, zeros, start_hz, zeros], starts, alphas, noises)
        )
        self._state = polar_ekf.PolarState(x, np.diag(p**2), alpha, q**2)

    def push(self, samples: ArrayLike) -> AmFm:
        y = checks.finite_doubles(samples)
        estimates = np.empty((len(y), len(self._state.x)))
        polar_ekf.demodulate(plain(self._state), y, self._noise_variance, self.sample_rate, estimates)
        return AmFm(*(estimates[:, part :: polar_ekf.PER_FORMANT] for part in range(polar_ekf.PER_FORMANT)))

    def flush(self) -> AmFm:
        """Return no rows, since no samples are held back."""
        return self.push(np.zeros(0))


class DesaDemodulator:
    """DESA-1 behind a bank of Gabor filters, exp(−α²t²) cos(2πft), each with a gain of one at its centre.

    `alpha` is in 1/s, as one number or one for each band. The filters reach `half_length` samples to each side; by
    default as far as the paper's, which is 55 samples at 16 kHz for α = 1000.
    """

    def __init__(
        self, sample_rate: int, centres: ArrayLike, *, alpha: ArrayLike = 1000.0, half_length: int | None = None
    ) -> None:
        self.sample_rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        centres_hz = _centres("centres", centres, self.sample_rate)[:, None]
        alphas = _one_for_each("alpha", alpha, len(centres_hz), 10, 1e6)[:, None]
        usual = round(55 / 16 * self.sample_rate / alphas.min())
        half = usual if half_length is None else checks.integer("half_length", half_length, 0, 50_000)
        times_s = np.arange(-half, half + 1) / self.sample_rate
        carriers = np.cos(2 * np.pi * centres_hz * times_s)
        filters = np.exp(-((alphas * times_s) ** 2)) * carriers
        self._filters = filters / np.sum(filters * carriers, axis=1, keepdims=True)
        self._reach = half + desa.REACH
        self.latency_ms = 1000 * self._reach / self.sample_rate
        self._held = np.zeros(self._reach)
        self._flushed = 0  # outputs that a flush has given ahead of their time

    def push(self, samples: ArrayLike) -> Bands:
        held = np.concatenate((self._held, checks.finite_doubles(samples)))
        bands, count = self._demodulate(held)
        self._held, self._flushed = held[count:].copy(), max(self._flushed - count, 0)
        return bands

    def flush(self) -> Bands:
        """The rest, as if silence followed."""
        bands, self._flushed = self._demodulate(np.pad(self._held, (0, self._reach)))
        return bands

    def _demodulate(self, x: Doubles) -> tuple[Bands, int]:
        count = max(len(x) - 2 * self._reach, 0)
        amplitude, radians, energy = np.zeros((3, len(self._filters), count))
        for band in range(len(self._filters) if count else 0):
            desa.desa(x, self._filters[band], amplitude[band], radians[band], energy[band])
        hertz = radians * self.sample_rate / (2 * np.pi)
        return Bands(*(values.T[self._flushed :] for values in (amplitude, hertz, energy))), count


def _centres(name: str, value: ArrayLike, sample_rate: int) -> Doubles:
    if not 1 <= np.size(value) <= _MOST_BANDS:
        raise ValueError(f"{name} must hold from 1 to {_MOST_BANDS} values in hertz, not {np.size(value)}")
    return _one_for_each(name, value, np.size(value), 0, sample_rate / 2)


def _one_for_each(name: str, value: ArrayLike, count: int, low: float, high: float) -> Doubles:
    values = np.ravel(value).tolist()
    if len(values) not in (1, count):
        raise ValueError(f"{name} must be one number, or {count} of them, not {len(values)}")
    return np.full(count, [checks.number(name, each, low, high) for each in values])
