"""Samples to bytes and back, in each encoding."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.dsp.pcm import from_byte_pairs, from_codes, to_byte_pairs, to_codes
from voxmend.kernels.jit import same_types
from voxmend.service.wire import g711, rtp
from voxmend.service.wire.errors import PacketError

Encoding = Literal["linear16", "mulaw", "alaw"]
ENCODINGS: tuple[Encoding, ...] = get_args(Encoding)
BYTES_PER_SAMPLE = {"linear16": 2, "mulaw": 1, "alaw": 1}

# linear16 is big-endian inside RTP and little-endian everywhere else.
NETWORK_ORDER = np.dtype(">i2")
LITTLE_ENDIAN = np.dtype("<i2")
_HIGH_BYTE = {NETWORK_ORDER: 0, LITTLE_ENDIAN: 1}

_FULL_SCALE = 32768
_STEP = np.float32(1 / _FULL_SCALE)
_SAMPLE_OF_CODE = {law: levels * _STEP for law, levels in g711.LEVEL_OF_CODE.items()}
_SAMPLE, _BYTE = np.dtype(np.float32), np.dtype(np.uint8)
_from_codes, _from_byte_pairs = same_types(from_codes), same_types(from_byte_pairs)
# Sound steps from sample to sample by far less than its swapped form does.
_LEAST_ROUGHNESS_RATIO = 4
# A few loud values may seem smooth by chance. The faint hiss of a pause has few too, and does not.
_LEAST_TELLING_VALUES = 16
_FAINT_LEVEL = 64


def encode(samples: Samples, encoding: str = "linear16", order: np.dtype[np.int16] = LITTLE_ENDIAN) -> bytes:
    """Round to the encoding's levels. Samples beyond full scale are clipped."""
    x = np.ascontiguousarray(samples, _SAMPLE).ravel()
    return _encode_into(np.empty(len(x) * BYTES_PER_SAMPLE[encoding], _BYTE), encoding, order, x)


def packet_encoder(encoding: str, order: np.dtype[np.int16], count: int) -> Callable[[Samples], bytes]:
    """As `encode`, in half the time, for one stream's arrays of `count` samples."""
    return partial(_encode_into, np.empty(count * BYTES_PER_SAMPLE[encoding], _BYTE), encoding, order)


def _encode_into(data: NDArray[np.uint8], encoding: str, order: np.dtype[np.int16], samples: Samples) -> bytes:
    if encoding == "linear16":
        to_byte_pairs(samples, _HIGH_BYTE[order], data)
    else:
        to_codes(samples, g711.CODE_OF_LEVEL[encoding], data)
    return data.tobytes()


def decode(data: bytes, encoding: str = "linear16", order: np.dtype[np.int16] = LITTLE_ENDIAN) -> Samples:
    """This uses no kernel, so that a report on a capture need not load Numba."""
    if encoding != "linear16":
        return _SAMPLE_OF_CODE[encoding].take(np.frombuffer(data, _BYTE))
    if len(data) % 2:
        raise PacketError(f"{len(data)} bytes are not a whole number of linear16 samples; check encoding")
    return np.frombuffer(data, order) * _STEP


def decode_packet(data: bytes, encoding: str, order: np.dtype[np.int16]) -> Samples:
    """As `decode`, by a kernel. For one packet that takes half as long, which is a tenth of a receiver's time."""
    count, rest = divmod(len(data), BYTES_PER_SAMPLE[encoding])
    if rest:
        return decode(data, encoding, order)  # It says what is wrong.
    return packet_decoder(encoding, order, count)(data)


@lru_cache(maxsize=64)
def packet_decoder(encoding: str, order: np.dtype[np.int16], count: int) -> Callable[[bytes], Samples]:
    """Decodes the first `count` samples of the bytes that it is given, which must hold that many."""
    fill: Callable[..., None] = _from_byte_pairs if encoding == "linear16" else _from_codes
    key = _HIGH_BYTE[order] if encoding == "linear16" else _SAMPLE_OF_CODE[encoding]

    def decode_one(data: bytes) -> Samples:
        samples = np.empty(count, _SAMPLE)
        fill(data, key, samples)
        return samples

    return decode_one


def byte_order_of(data: bytes) -> np.dtype[np.int16] | None:
    """The order in which 16-bit audio is clearly the smoother. Silence, square waves and 8-bit sound give None."""
    if len(data) < 4 or not data.strip(b"\0"):
        return None
    big, little = _in_both_orders(data)
    big_step, little_step = (np.abs(np.diff(levels)).max() for levels in (big, little))
    if max(big_step, little_step) <= _LEAST_ROUGHNESS_RATIO * min(big_step, little_step):
        return None
    smoother = big if big_step < little_step else little
    is_faint = 0 < -smoother.min() < _FAINT_LEVEL > smoother.max()
    uses_both_bytes = (big & 0x7F).any() and (little & 0x7F).any()
    if not uses_both_bytes or not (is_faint or len(np.unique(big)) >= _LEAST_TELLING_VALUES):
        return None
    return NETWORK_ORDER if smoother is big else LITTLE_ENDIAN


def roughness_of(data: bytes) -> float:
    """The mean step between 16-bit samples, in whichever byte order makes it the smaller."""
    return min(float(np.abs(np.diff(levels)).sum()) / max(len(levels) - 1, 1) for levels in _in_both_orders(data))


def _in_both_orders(data: bytes) -> list[Integers]:
    return [np.frombuffer(data, order, len(data) // 2).astype(np.int64) for order in (NETWORK_ORDER, LITTLE_ENDIAN)]


def warm_up() -> None:
    for encoding in ENCODINGS:
        decode_packet(encode(np.zeros(2, np.float32), encoding), encoding, LITTLE_ENDIAN)
        encode(np.frombuffer(bytes(4), np.float32), encoding)  # A read-only array is a type of its own.


def longest_packet_ms(encoding: str, sample_rate: int) -> int:
    """The longest usual packet that no network will fragment."""
    most_ms = 1000 * (rtp.MAX_DATAGRAM_BYTES - rtp.HEADER_BYTES) / (sample_rate * BYTES_PER_SAMPLE[encoding])
    return next(ms for ms in (20, 10, 5) if ms < most_ms)
