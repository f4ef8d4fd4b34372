"""libopus, mono, through ctypes. FFmpeg cannot be asked for Opus's FEC or concealment."""

import ctypes
import ctypes.util
import importlib.util
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm
from voxmend.service.wire.errors import StreamError

SAMPLE_RATES = (8000, 12_000, 16_000, 24_000, 48_000)

# From opus_defines.h.
_APPLICATION_VOIP, _SIGNAL_VOICE = 2048, 3001
_SET_BITRATE, _SET_INBAND_FEC, _SET_PACKET_LOSS_PERCENT, _SET_SIGNAL, _GET_LOOKAHEAD = 4002, 4012, 4014, 4024, 4027
_LONGEST_PACKET_MS = 120
_NATIVE_ORDER = np.dtype(np.int16)
# Where PyAV's wheels keep their libraries, on Linux and Windows and on macOS.
_BESIDE_PYAV = ("../av.libs/*opus*", ".dylibs/*opus*")


@cache
def load() -> ctypes.CDLL:
    """PyAV's copy, which is recent and the same on every machine, or else the system's."""
    for name in _library_names():
        with suppress(OSError):
            return ctypes.CDLL(name)
    raise StreamError("Opus needs libopus, and none was found; install your system's, such as Debian's libopus0")


def _library_names() -> Iterator[str]:
    pyav = importlib.util.find_spec("av")  # Importing it would load all of FFmpeg.
    for folder in (pyav and pyav.submodule_search_locations) or ():
        for pattern in _BESIDE_PYAV:
            yield from map(str, sorted(Path(folder).glob(pattern)))
    if name := ctypes.util.find_library("opus"):
        yield name


def _function(name: str) -> Any:
    """A function with no declared types, which is quicker to call. Pointers must be passed as ctypes objects."""
    return load()[name]


class OpusDecoder:
    """Its state lives in a buffer that Python owns, so nothing needs freeing. Stereo packets are mixed down."""

    def __init__(self, sample_rate: int) -> None:
        self._state = ctypes.create_string_buffer(_function("opus_decoder_get_size")(1))
        _checked(_function("opus_decoder_init")(self._state, sample_rate, 1))
        self._decode = _function("opus_decode")
        self._buffer = (ctypes.c_int16 * (sample_rate * _LONGEST_PACKET_MS // 1000))()
        self._levels = memoryview(self._buffer).cast("B")
        self.most_samples = len(self._buffer)

    def decode(self, payload: bytes, count: int, *, from_fec: bool = False) -> Samples:
        """`count` samples, a multiple of 2.5 ms. With no payload, or one that libopus refuses, they are concealed."""
        if self._decode(self._state, payload, len(payload), self._buffer, count, from_fec) != count:
            _checked(self._decode(self._state, None, 0, self._buffer, count, 0))
        return pcm.decode_packet(self._levels[: 2 * count].tobytes(), "linear16", _NATIVE_ORDER)


class OpusEncoder:
    def __init__(self, sample_rate: int, most_bytes: int) -> None:
        self._state = ctypes.create_string_buffer(_function("opus_encoder_get_size")(1))
        _checked(_function("opus_encoder_init")(self._state, sample_rate, 1, _APPLICATION_VOIP))
        self._encode, self._control = _function("opus_encode_float"), _function("opus_encoder_ctl")
        # Some processors pass a function's variable arguments in another way, so the fixed ones must be declared.
        self._control.argtypes = ctypes.c_void_p, ctypes.c_int
        self._payload = ctypes.create_string_buffer(most_bytes)
        _checked(self._control(self._state, _SET_SIGNAL, _SIGNAL_VOICE))
        _checked(self._control(self._state, _GET_LOOKAHEAD, ctypes.byref(look_ahead := ctypes.c_int())))
        self.look_ahead = look_ahead.value

    def configure(self, bitrate: int, fec_loss_percent: int) -> None:
        settings = {_SET_BITRATE: bitrate, _SET_INBAND_FEC: fec_loss_percent > 0}
        for request, value in (settings | {_SET_PACKET_LOSS_PERCENT: fec_loss_percent}).items():
            _checked(self._control(self._state, request, int(value)))

    def encode(self, frame: Samples) -> bytes:
        size = _checked(self._encode(self._state, frame.tobytes(), len(frame), self._payload, len(self._payload)))
        return self._payload.raw[:size]


def _checked(result: int) -> int:
    if result < 0:
        raise RuntimeError(f"libopus failed with code {result}")
    return result
