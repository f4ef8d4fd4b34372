"""The limits on the processors' arguments, and errors that state them."""

from collections.abc import Collection
from contextlib import suppress
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from voxmend.kernels.arrays import Doubles, Samples

SAMPLE_RATES = (8000, 96_000)
DELAYS_MS = (0, 2000)
MAX_GAPS_MS = (20, 60_000)


def number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low} to {high}, not {value!r}")
    return float(value)


def integer(name: str, value: object, low: int, high: int) -> int:
    checked = number(name, value, low, high)
    if not checked.is_integer():
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(checked)


def sample_rate(value: object) -> int:
    return integer("sample_rate", value, *SAMPLE_RATES)


def choice(name: str, value: str, options: Collection[str]) -> str:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return value


def bitrate(value: float, low_kbps: int, high_kbps: int, condition: str) -> int:
    """A bit rate in b/s, which may have been given in kb/s."""
    for unit in (1, 1000):
        with suppress(ValueError):
            return round(number("bitrate", value, low_kbps * 1000 // unit, high_kbps * 1000 // unit) * unit)
    raise ValueError(f"bitrate must be from {low_kbps}000 to {high_kbps}000 b/s in {condition}, not {value!r}")


def mono_floats(value: ArrayLike) -> Samples:
    """The samples as float32, with any NaN and infinity left in."""
    array = _mono(value)
    if array.dtype != np.float32:
        with np.errstate(over="ignore"):
            return array.astype(np.float32)
    return array if array.flags.carray else array.copy()  # Any other kind would compile the kernels again.


def samples(value: ArrayLike) -> Samples:
    return np.asarray(np.clip(_finite(_mono(value)), -1, 1), np.float32)


def finite_doubles(value: ArrayLike) -> Doubles:
    return _finite(_mono(value)).astype(np.float64)


def _mono(value: ArrayLike) -> NDArray[np.floating]:
    array = np.asarray(value)
    if array.ndim != 1:
        raise ValueError(f"samples must be mono, in one dimension, not of shape {array.shape}; average the channels")
    if array.dtype.kind != "f":
        raise ValueError(f"samples must be floats in ±1, not {array.dtype}; divide 16-bit values by 32768")
    return array


def _finite(array: NDArray[np.floating]) -> NDArray[np.floating]:
    if not np.isfinite(array).all():
        raise ValueError("samples hold NaN or infinity; replace them, for example with numpy.nan_to_num")
    return array
