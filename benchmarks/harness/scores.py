"""Measures of quality."""

from functools import cache
from typing import Any

import numpy as np
import onnxruntime
from pesq import pesq
from speechmos import plcmos

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm

PLCMOS_RATE = 16_000


def pesq_score(clean: Samples, output: Samples, sample_rate: int) -> float:
    """Narrow band at 8 kHz, and wide band at 16. Every system is heard at 16 bits."""
    return float(pesq(sample_rate, clean, pcm.decode(pcm.encode(output)), "nb" if sample_rate == 8000 else "wb"))


def score(clean: Samples, output: Samples, sample_rate: int) -> dict[str, float]:
    """PESQ, PLCMOS at 16 kHz, and SNR where the two are aligned."""
    output = pcm.decode(pcm.encode(output))
    scores = {"PESQ": pesq_score(clean, output, sample_rate)}
    if sample_rate == PLCMOS_RATE:
        scores["PLCMOS"] = plcmos_score(output)
    if len(output) == len(clean):
        scores["SNR dB"] = float(10 * np.log10(np.sum(clean**2) / (np.sum((clean - output) ** 2) + 1e-12)))
    return scores


def plcmos_score(output: Samples) -> float:
    """At 16 kHz and 16 bits. It needs no reference, so the output may be of any length."""
    np.random.seed(0)  # PLCMOS draws its raters from NumPy's global generator.
    return float(_plcmos().get_mos(pcm.decode(pcm.encode(output))))


@cache
def _plcmos() -> Any:
    model = plcmos.PLCMOS()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # There is already a process for each core.
    model.session = onnxruntime.InferenceSession(model.model_path, options)
    return model
