"""DESA-1: amplitude and frequency from Teager's energy operator (Lu–Doerschuk, equations 1.7–1.9)."""

import math

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.dsp.vectors import dot
from voxmend.kernels.jit import kernel

# An estimate uses this many filtered samples on each side.
REACH = 2


@kernel
def _teager(before: float, at: float, after: float) -> float:
    return at * at - before * after


@kernel
def desa(x: Doubles, band_pass: Doubles, amplitude: Doubles, radians: Doubles, energy: Doubles) -> None:
    """Demodulate one band. Output k belongs to x[k + REACH + len(band_pass) // 2], and is zero where undefined."""
    y = np.empty(len(amplitude) + 2 * REACH)
    for k in range(len(y)):
        y[k] = dot(band_pass, x[k:])
    for k in range(len(amplitude)):
        z = (y[k + 1] - y[k], y[k + 2] - y[k + 1], y[k + 3] - y[k + 2], y[k + 4] - y[k + 3])  # (1.7)
        energy[k] = _teager(y[k + 1], y[k + 2], y[k + 3])
        cos = 1 - (_teager(z[0], z[1], z[2]) + _teager(z[1], z[2], z[3])) / (4 * energy[k])
        is_defined = energy[k] > 0 and abs(cos) < 1
        radians[k] = math.acos(cos) if is_defined else 0  # (1.8)
        amplitude[k] = math.sqrt(energy[k] / (1 - cos * cos)) if is_defined else 0  # (1.9)
