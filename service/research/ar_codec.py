"""Arildsen's encoder and decoder as streams, for any autoregressive source. Signals may have any scale."""

import math

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.jit import plain
from voxmend.kernels.predictive.erasure_kalman import decode, estimate
from voxmend.kernels.predictive.noise_feedback import encode_to_levels
from voxmend.service.research.ar_design import ARCoding
from voxmend.service.research.lloyd_max import lloyd_max
from voxmend.service.stream import checks


class AREncoder:
    def __init__(self, coding: ARCoding) -> None:
        self._coding, self._quantiser = coding, lloyd_max(coding.bits)
        self._levels = self._quantiser.levels * math.sqrt(coding.input_variance)
        self._signal = self._noise = np.zeros(max(len(coding.predictor), len(coding.feedback)))

    def push(self, samples: ArrayLike) -> Integers:
        """The quantiser's index for each sample. Nothing is held back."""
        piece, start, coding = checks.finite_doubles(samples), len(self._signal), self._coding
        signal, noise = np.append(self._signal, piece), np.append(self._noise, np.zeros(len(piece)))
        indices = encode_to_levels(
            signal, noise, start, coding.predictor, coding.feedback, self._levels, self._quantiser.gain
        )
        self._signal, self._noise = signal[len(piece) :].copy(), noise[len(piece) :].copy()
        return indices


class ARDecoder:
    """The Kalman decoder. Output sample n is the estimate of input sample n, from the indices up to `lag` after it."""

    def __init__(self, coding: ARCoding, lag: int = 0) -> None:
        self._belief, self._coder, self.lag = coding.new_belief(lag), coding.coder(), int(lag)
        self._levels = lloyd_max(coding.bits).levels * math.sqrt(coding.input_variance / coding.variance)
        self._scale = math.sqrt(coding.variance)
        self._held = 0  # samples that are in the state, and have not been returned

    def push(self, indices: ArrayLike, lost: ArrayLike | None = None) -> Doubles:
        """`lost` has a flag for each index, true where it was erased. Its value there is ignored."""
        values = np.asarray(indices)
        flags = np.zeros(values.shape, np.bool_) if lost is None else np.asarray(lost, np.bool_)
        if values.ndim != 1 or flags.shape != values.shape:
            raise ValueError(
                f"indices and lost must be lists of one length, not of shapes {values.shape}, {flags.shape}"
            )
        if not np.isin(values[~flags], np.arange(len(self._levels))).all():
            raise ValueError(f"indices must be whole numbers from 0 to {len(self._levels) - 1}, except where lost")
        z = np.full(len(values), np.nan)
        z[~flags] = self._levels[values[~flags].astype(np.int64)]
        estimates = decode(plain(self._belief), plain(self._coder), z, self.lag)[0][self.lag - self._held :]
        self._held = min(self._held + len(z), self.lag)
        return self._scale * estimates

    def flush(self) -> Doubles:
        """The last samples, each at the longest lag that there is."""
        held, self._held = self._held, 0
        return self._scale * np.array([estimate(self._belief, lag) for lag in reversed(range(held))], np.float64)
