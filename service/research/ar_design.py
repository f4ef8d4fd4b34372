"""Arildsen's coder for a stationary autoregressive source, and the design of its two filters for a lossy channel."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles, Flags
from voxmend.kernels.dsp.linear_prediction import model_autocorrelation, reflections_of
from voxmend.kernels.jit import plain
from voxmend.kernels.predictive.erasure_kalman import Belief, Coder, decode, new_belief
from voxmend.service.models.gilbert_elliott import draw_losses
from voxmend.service.research.lloyd_max import lloyd_max

MAX_ORDER = 255

_DESIGN_FLAGS, _DESIGN_EVENTS, _MOST_DESIGN_FLAGS = 4000, 20, 20_000
# The filter runs in float32, so its slopes are taken over a wide step.
_SLOPE_STEP = 2e-3
_MOST_ITERATIONS = 60
_MOST_FED_BACK = 0.9


@dataclass(frozen=True, eq=False)
class ARCoding:
    """The source s(n) = Σ source[i]·s(n − 1 − i) + r(n), where r has this `variance`, and an encoder for it.

    `predictor` and `feedback` are the taps of P and F, of any orders. The quantiser is Lloyd-Max, with `bits` a sample.
    """

    source: Doubles
    predictor: Doubles
    feedback: Doubles
    bits: int = 4
    variance: float = 1.0
    input_variance: float = field(init=False)  # the quantiser's

    def __post_init__(self) -> None:
        for name in ("source", "predictor", "feedback"):
            object.__setattr__(self, name, _taps(name, getattr(self, name)))
        if not 0 < self.variance < math.inf:
            raise ValueError(f"variance must be a positive number, not {self.variance!r}")
        fed_back = lloyd_max(self.bits).noise_share * float(self.feedback @ self.feedback)
        if fed_back >= 1:
            raise ValueError("feedback is so strong that the quantiser's noise would grow; weaken it, or add bits")
        object.__setattr__(self, "input_variance", self.variance * self._prediction_error() / (1 - fed_back))

    def coder(self) -> Coder:
        """As the Kalman kernel takes it: scaled so that r has unit variance."""
        quantiser = lloyd_max(self.bits)
        noise_variance = quantiser.noise_share * self.input_variance / self.variance
        return Coder(self.source, self.predictor, self.feedback, quantiser.gain, noise_variance)

    def new_belief(self, lag: int) -> Belief:
        if lag not in range(MAX_ORDER + 1):
            raise ValueError(f"lag must be a whole number from 0 to {MAX_ORDER}, not {lag!r}")
        return new_belief(max(len(self.source), len(self.predictor), int(lag)), len(self.feedback))

    def expected_error(self, lost: Flags, lag: int = 0) -> float:
        """The decoder's mean squared error under these losses, by its own covariance. It needs no signal."""
        z = np.where(lost, np.nan, 0.0)
        return self.variance * float(decode(plain(self.new_belief(lag)), plain(self.coder()), z, int(lag))[1].mean())

    def _prediction_error(self) -> float:
        """The variance of (1 − P)s, over that of r."""
        reflections = reflections_of(np.append(1, -self.source))
        if not (np.abs(reflections) < 1).all():
            raise ValueError("source is not stable; check the signs: s(n) = Σ source[i]·s(n − 1 − i) + r(n)")
        taps = np.append(1, -self.predictor)
        r = model_autocorrelation(reflections, len(taps) - 1) / np.prod(1 - reflections**2)
        return float(np.correlate(taps, taps, "full") @ np.append(r[:0:-1], r))


def design_coding(
    source: ArrayLike,
    loss: float,
    *,
    burst: float | None = None,
    bits: int = 4,
    lag: int = 0,
    predictor_order: int | None = None,
    feedback_order: int | None = None,
    variance: float = 1.0,
    seed: int = 0,
) -> ARCoding:
    """The filters that give the least error at this smoothing `lag`, when a share `loss` of the samples is erased.

    Erasures are independent, or come in Gilbert–Elliott runs of `burst` on average. The orders default to the source's.
    """
    from scipy.optimize import minimize  # Slow to import, and streams never need it.

    if not 0 <= loss <= 1:
        raise ValueError(f"loss must be a number from 0 to 1, not {loss!r}")
    alpha = _taps("source", source)
    orders = [len(alpha) if order is None else order for order in (predictor_order, feedback_order)]
    if any(order not in range(MAX_ORDER + 1) for order in orders):
        raise ValueError(f"predictor_order and feedback_order must be whole numbers from 0 to {MAX_ORDER}")
    bare = ARCoding(alpha, np.zeros(orders[0]), np.zeros(orders[1]), bits, variance)
    count = min(max(_DESIGN_FLAGS, _DESIGN_EVENTS * (burst or 1) / (loss or 1)), _MOST_DESIGN_FLAGS)
    lost = draw_losses(loss, burst, int(count), seed)
    most_feedback = math.sqrt(_MOST_FED_BACK / lloyd_max(bits).noise_share)

    def with_taps(taps: Doubles) -> ARCoding:
        predictor, feedback = np.split(taps, orders[:1])
        scale = most_feedback / max(float(np.linalg.norm(feedback)), most_feedback)
        return replace(bare, predictor=predictor, feedback=scale * feedback)

    def cost(taps: Doubles) -> float:
        return math.log(with_taps(taps).expected_error(lost, lag))

    def slopes(taps: Doubles) -> Doubles:
        steps = _SLOPE_STEP * np.eye(len(taps))
        return np.array([(cost(taps + step) - cost(taps - step)) / (2 * _SLOPE_STEP) for step in steps])

    if not sum(orders):
        return bare
    # Halfway between ordinary DPCM, which suits no loss, and no prediction at all.
    start = 0.5 * np.concatenate([np.pad(alpha, (0, order))[:order] for order in orders])
    return with_taps(minimize(cost, start, jac=slopes, method="L-BFGS-B", options={"maxiter": _MOST_ITERATIONS}).x)


def _taps(name: str, value: ArrayLike) -> Doubles:
    taps = np.array(value, np.float64)
    if taps.ndim != 1 or len(taps) > MAX_ORDER or not np.isfinite(taps).all():
        raise ValueError(f"{name} must be a list of at most {MAX_ORDER} finite numbers")
    return taps
