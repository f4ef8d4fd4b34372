"""Lu and Doerschuk's model of speech (2.1 to 2.5): its spectrum, its parameters, and a bound on any demodulator."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.amfm.polar_ekf import NU, PER_FORMANT, PHI, A, F
from voxmend.kernels.arrays import Doubles

_LAGS = 4096
_WIDEST_Q_NU, _HALVINGS = 2000.0, 40


@dataclass(frozen=True, eq=False)
class AmFmModel:
    """The AM–FM model of speech.

    The names are AmFmDemodulator's. All but `r` may be one number, or one for each formant.
    """

    sample_rate: int
    frequencies: ArrayLike
    q_a: ArrayLike
    q_nu: ArrayLike
    q_f: ArrayLike = 0.0
    r: float = 12**-0.5
    alpha_a: ArrayLike = 0.99
    alpha_nu: ArrayLike = 0.99
    p_f: ArrayLike = 0.0
    p_phi: ArrayLike = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = np.asarray(getattr(self, name), np.float64)
            if value.size not in (1, np.size(self.frequencies)) or not (np.isfinite(value) & (value >= 0)).all():
                raise ValueError(f"{name} must be one number or one for each formant, and not negative")
            if name.startswith("alpha") and (value >= 1).any():
                raise ValueError(f"{name} must be below 1")

    def draw(self, count: int, seed: int = 0) -> tuple[Doubles, Doubles]:
        """A signal, and its true state: for each sample and formant, a, ν, f and φ."""
        (transition, noise, mean, deviation), rng = self._system(), np.random.default_rng(seed)
        states, x = np.empty((count, len(mean))), mean + deviation * rng.standard_normal(len(mean))
        for k, step in enumerate(noise * rng.standard_normal(states.shape)):
            states[k], x = x, transition @ x + step
        parts = states.reshape(count, -1, PER_FORMANT)
        return (parts[..., A] * np.cos(parts[..., PHI])).sum(axis=1) + self.r * rng.standard_normal(count), parts

    def cramer_rao_bound(self, count: int) -> Doubles:
        """The least RMS error of any filter, shaped like the state from `draw` (section 2.3).

        It is the covariance of a Kalman filter whose measurements carry the information that y has on average.
        """
        if not self.r:
            raise ValueError("r must be above zero for a bound")
        transition, noise, mean, deviation = self._system()
        prior, bound, deviations = np.diag(deviation**2), np.diag(deviation**2), np.empty((count, len(mean)))
        for k in range(count):
            bound[:] = np.linalg.solve(
                np.eye(len(mean)) + bound @ _information(mean, prior.diagonal()) / self.r**2, bound
            )
            deviations[k] = np.sqrt(np.abs(bound.diagonal()))
            mean = transition @ mean
            prior, bound = (transition @ (p + p.T) / 2 @ transition.T + np.diag(noise**2) for p in (prior, bound))
        return deviations.reshape(count, -1, PER_FORMANT)

    def spectrum(self) -> tuple[Doubles, Doubles]:
        """Frequencies, and the DFT of the autocorrelation (2.42) at each. As in section 2.4, f is held still."""
        k, radians = np.arange(_LAGS + 1)[:, None], 2 * np.pi / self.sample_rate
        hertz, q_a, q_nu, alpha_a, alpha = self._each("frequencies", "q_a", "q_nu", "alpha_a", "alpha_nu")
        sums = (1 + alpha) * k / (1 - alpha) - 2 * alpha * (1 - alpha**k) / (1 - alpha) ** 2
        spread = radians**2 * q_nu**2 / (1 - alpha**2) * sums
        r = (q_a**2 / (1 - alpha_a**2) * alpha_a**k * np.cos(radians * hertz * k) / 2 * np.exp(-spread / 2)).sum(axis=1)
        return np.linspace(0, self.sample_rate / 2, _LAGS + 1), np.fft.hfft(r)[: _LAGS + 1] + self.r**2

    @classmethod
    def identify(
        cls, sample_rate: int, frequencies: ArrayLike, bandwidths: ArrayLike, peaks: ArrayLike, q_f: ArrayLike = 0.0
    ) -> "AmFmModel":
        """Section 2.4: q_ν sets each formant's half-power bandwidth, and then q_a the peak of its spectrum."""
        q_a, q_nu = [], []
        for hertz, bandwidth, peak in np.broadcast(frequencies, bandwidths, peaks):
            low, high = 0.0, _WIDEST_Q_NU
            narrowest, widest = (half_power_width(*cls(sample_rate, hertz, 1, q, r=0).spectrum()) for q in (low, high))
            if not narrowest <= bandwidth <= widest or not peak > 0:
                raise ValueError(f"bandwidths must be from {narrowest:.0f} to {widest:.0f} Hz, and peaks above zero")
            for _ in range(_HALVINGS):
                spectrum = cls(sample_rate, hertz, 1, middle := (low + high) / 2, r=0).spectrum()
                low, high = (middle, high) if half_power_width(*spectrum) < bandwidth else (low, middle)
            q_a.append(np.sqrt(peak / spectrum[1].max()))
            q_nu.append(middle)
        return cls(sample_rate, frequencies, np.array(q_a), np.array(q_nu), q_f)

    def _each(self, *names: str) -> list[Doubles]:
        return [np.full(np.size(self.frequencies), getattr(self, name), np.float64) for name in names]

    def _system(self) -> tuple[Doubles, Doubles, Doubles, Doubles]:
        """The transition, the deviations of the noise, and the mean and the deviations of the start."""
        hertz, q_a, q_nu, q_f, alpha_a, alpha_nu, p_f, p_phi = self._each(
            "frequencies", "q_a", "q_nu", "q_f", "alpha_a", "alpha_nu", "p_f", "p_phi"
        )
        zero, steady = 0 * hertz, (q_a / np.sqrt(1 - alpha_a**2), q_nu / np.sqrt(1 - alpha_nu**2))
        rows = (alpha_a, alpha_nu, zero + 1, zero + 1), (q_a, q_nu, q_f, zero), (zero, zero, hertz, zero)
        alpha, noise, mean, deviation = (np.column_stack(row).ravel() for row in (*rows, (*steady, p_f, p_phi)))
        transition, first = np.diag(alpha), np.arange(0, len(alpha), PER_FORMANT)
        transition[first + PHI, first + NU] = transition[first + PHI, first + F] = 2 * np.pi / self.sample_rate
        return transition, noise, mean, deviation


def half_power_width(frequencies: Doubles, power: Doubles) -> float:
    """The half-power bandwidth of the highest peak."""
    top = int(power.argmax())
    sides = (power[top::-1], frequencies[top::-1]), (power[top:], frequencies[top:])
    low, high = (np.interp(-power[top] / 2, -np.minimum.accumulate(side), hertz) for side, hertz in sides)
    return float(high - low)


def _information(mean: Doubles, variances: Doubles) -> Doubles:
    """E{∇h ∇hᵀ} for h = Σ a cos φ. Each a has zero mean, and is independent of the phases."""
    amplitudes, phases = np.arange(A, len(mean), PER_FORMANT), np.arange(PHI, len(mean), PER_FORMANT)
    cosine, double = (np.cos(n * mean[phases]) * np.exp(-(n**2) * variances[phases] / 2) for n in (1, 2))
    information = np.zeros((len(mean), len(mean)))
    information[np.ix_(amplitudes, amplitudes)] = np.outer(cosine, cosine)
    information[amplitudes, amplitudes] = (1 + double) / 2
    information[phases, phases] = variances[amplitudes] * (1 - double) / 2
    return information
