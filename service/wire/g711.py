"""G.711 µ-law and A-law, as tables between codes and 16-bit levels."""

import numpy as np
from numpy.typing import NDArray

_MULAW_BIAS = 0x84
_MULAW_INVERTED_BITS, _ALAW_INVERTED_BITS = 0xFF, 0x55
_SIGN = 0x80

# Both laws are a sign, a segment of 3 bits and a step of 4 bits.
_CODES = np.arange(256)
# Every 16-bit level, at the index of its bit pattern.
_LEVELS = np.arange(1 << 16, dtype=np.uint16).view(np.int16).astype(np.int32)


def _bit_length(values: NDArray[np.int32]) -> NDArray[np.int32]:
    exponents: NDArray[np.int32] = np.frexp(values)[1]
    return exponents


def _expand_mulaw() -> NDArray[np.int16]:
    code = _CODES ^ _MULAW_INVERTED_BITS
    magnitude = ((((code & 0x0F) << 3) + _MULAW_BIAS) << (code >> 4 & 7)) - _MULAW_BIAS
    return np.asarray(np.where(code & _SIGN, -magnitude, magnitude), np.int16)


def _compress_mulaw() -> NDArray[np.uint8]:
    biased = np.minimum(np.abs(_LEVELS) + _MULAW_BIAS, 0x7FFF)
    segment = _bit_length(biased) - 8
    code = np.where(_LEVELS < 0, _SIGN, 0) | segment << 4 | biased >> (segment + 3) & 0x0F
    return np.asarray(code ^ _MULAW_INVERTED_BITS, np.uint8)


def _expand_alaw() -> NDArray[np.int16]:
    code = _CODES ^ _ALAW_INVERTED_BITS
    segment, middle_of_step = code >> 4 & 7, ((code & 0x0F) << 4) + 8
    magnitude = np.where(segment == 0, middle_of_step, (middle_of_step + 0x100) << np.maximum(segment - 1, 0))
    return np.where(code & _SIGN, magnitude, -magnitude).astype(np.int16)


def _compress_alaw() -> NDArray[np.uint8]:
    magnitude = np.where(_LEVELS < 0, ~_LEVELS, _LEVELS)
    segment = np.maximum(_bit_length(magnitude) - 8, 0)
    code = np.where(_LEVELS < 0, 0, _SIGN) | segment << 4 | magnitude >> (np.maximum(segment, 1) + 3) & 0x0F
    return np.asarray(code ^ _ALAW_INVERTED_BITS, np.uint8)


LEVEL_OF_CODE = {"mulaw": _expand_mulaw(), "alaw": _expand_alaw()}
CODE_OF_LEVEL = {"mulaw": _compress_mulaw(), "alaw": _compress_alaw()}
