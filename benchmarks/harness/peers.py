"""spandsp and libopus, driven through ctypes a packet a call."""

import ctypes
import ctypes.util
import importlib.util
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Flags, Samples

PACKET_MS = 20

# From opus_defines.h.
_APPLICATION_VOIP = 2048
_SIGNAL_VOICE = 3001
_SET_BITRATE = 4002
_SET_INBAND_FEC = 4012
_SET_PACKET_LOSS_PERCENT = 4014
_SET_SIGNAL = 4024
_GET_LOOKAHEAD = 4027
_SET_DRED_DURATION = 4050


@cache
def spandsp() -> ctypes.CDLL:
    name = ctypes.util.find_library("spandsp")
    if name is None:
        raise OSError("spandsp is not installed; on Debian run: apt-get install libspandsp2")
    library = ctypes.CDLL(name)
    library.plc_init.restype = ctypes.c_void_p
    library.plc_init.argtypes = library.plc_free.argtypes = [ctypes.c_void_p]
    library.plc_rx.argtypes = library.plc_fillin.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int]
    library.g726_init.restype = library.g722_encode_init.restype = ctypes.c_void_p
    library.g726_free.argtypes = [ctypes.c_void_p]
    library.g726_encode.argtypes = library.g726_decode.argtypes = [*[ctypes.c_void_p] * 3, ctypes.c_int]
    return library


@cache
def _opus() -> ctypes.CDLL:
    av = importlib.util.find_spec("av")
    bundled = sorted(Path(av.origin).parent.parent.glob("av.libs/libopus*")) if av and av.origin else []
    name = str(bundled[0]) if bundled else ctypes.util.find_library("opus")
    if name is None:
        raise OSError("libopus is not installed; run: pip install av")
    return load_opus(name)


def load_opus(name: str) -> ctypes.CDLL:
    library = ctypes.CDLL(name)
    pointer, integer = ctypes.c_void_p, ctypes.c_int
    library.opus_get_version_string.restype = ctypes.c_char_p
    library.opus_encoder_create.restype = library.opus_decoder_create.restype = pointer
    library.opus_encoder_destroy.argtypes = library.opus_decoder_destroy.argtypes = [pointer]
    library.opus_encode_float.argtypes = [pointer, pointer, integer, pointer, integer]
    library.opus_decode_float.argtypes = [pointer, ctypes.c_char_p, integer, pointer, integer, integer]
    return library


def _checked(result: int) -> int:
    if result < 0:
        raise RuntimeError(f"libopus failed with code {result}")
    return result


def require() -> None:
    """Fail now, and not minutes into a run, if a peer is missing."""
    spandsp()
    _opus()


def opus_version() -> str:
    return str(_opus().opus_get_version_string().decode())


def as_16_bits(samples: Samples) -> NDArray[np.int16]:
    return np.asarray(np.clip(np.rint(samples * 32768), -32768, 32767), np.int16)


def g726(samples: Samples, lost: Flags) -> Samples:
    """8 kHz audio through G.726 at 32 kb/s. The decoder skips lost packets, and spandsp conceals them."""
    library, size = spandsp(), 8 * PACKET_MS
    linear = unpacked = 0
    encoder, decoder = (library.g726_init(None, 32_000, linear, unpacked) for _ in range(2))
    pcm, codes = as_16_bits(samples), np.zeros(size, np.uint8)
    for packet, is_lost in zip(pcm.reshape(-1, size), lost, strict=False):
        library.g726_encode(encoder, codes.ctypes.data, packet.ctypes.data, size)
        if not is_lost:
            library.g726_decode(decoder, packet.ctypes.data, codes.ctypes.data, size)
    library.g726_free(encoder)
    library.g726_free(decoder)
    return spandsp_conceal(pcm.astype(np.float32) / np.float32(32768), lost)


def g722_payloads(samples: Samples) -> list[bytes]:
    library, size = spandsp(), 16 * PACKET_MS
    encoder, codes = ctypes.c_void_p(library.g722_encode_init(None, 64_000, 0)), ctypes.create_string_buffer(size // 2)
    payloads = []
    for packet in as_16_bits(samples).reshape(-1, size):
        library.g722_encode(encoder, codes, packet.tobytes(), size)
        payloads.append(codes.raw)
    library.g722_encode_free(encoder)
    return payloads


def gsm_payloads(samples: Samples) -> list[bytes]:
    library, size, rtp_packing = spandsp(), 8 * PACKET_MS, 2
    library.gsm0610_init.restype = ctypes.c_void_p
    encoder, codes = ctypes.c_void_p(library.gsm0610_init(None, rtp_packing)), ctypes.create_string_buffer(33)
    payloads = []
    for packet in as_16_bits(samples).reshape(-1, size):
        library.gsm0610_encode(encoder, codes, packet.tobytes(), size)
        payloads.append(codes.raw)
    library.gsm0610_free(encoder)
    return payloads


def amr_frames(samples: Samples) -> list[bytes]:
    """At 12.2 kb/s, in the storage format."""
    library, size, mode = ctypes.CDLL(ctypes.util.find_library("opencore-amrnb")), 8 * PACKET_MS, 7
    library.Encoder_Interface_init.restype = ctypes.c_void_p
    encoder, codes = ctypes.c_void_p(library.Encoder_Interface_init(0)), ctypes.create_string_buffer(32)
    frames = []
    for packet in as_16_bits(samples).reshape(-1, size):
        library.Encoder_Interface_Encode(encoder, mode, ctypes.create_string_buffer(packet.tobytes()), codes, 0)
        frames.append(codes.raw)
    library.Encoder_Interface_exit(encoder)
    return frames


def spandsp_conceal(samples: Samples, lost: Flags) -> Samples:
    """Conceal 8 kHz audio, where `lost` has a flag for each 20 ms packet."""
    library, size = spandsp(), 8 * PACKET_MS
    pcm = as_16_bits(samples)
    state = library.plc_init(None)
    for index, start in enumerate(range(0, len(pcm), size)):
        packet = pcm[start : start + size]
        if lost[index]:
            packet[:] = 0
        (library.plc_fillin if lost[index] else library.plc_rx)(state, packet.ctypes.data, len(packet))
    library.plc_free(state)
    return pcm.astype(np.float32) / np.float32(32768)


class OpusStream:
    """A clip coded in VoIP mode with the voice hint, 20 ms frames and the default complexity.

    `dred_ms` needs a `library` that has DRED.
    """

    def __init__(
        self,
        samples: Samples,
        sample_rate: int,
        *,
        bitrate: int = 64_000,
        fec: bool = False,
        dred_ms: int = 0,
        library: ctypes.CDLL | None = None,
    ) -> None:
        library = library or _opus()
        self._sample_rate, self._fec, self._length = sample_rate, fec, len(samples)
        self._size = sample_rate * PACKET_MS // 1000
        encoder = ctypes.c_void_p(library.opus_encoder_create(sample_rate, 1, _APPLICATION_VOIP, None))
        settings = {_SET_BITRATE: bitrate, _SET_SIGNAL: _SIGNAL_VOICE}
        if fec:  # With no loss hint, Opus sends no FEC.
            settings |= {_SET_INBAND_FEC: 1, _SET_PACKET_LOSS_PERCENT: 20}
        if dred_ms:
            settings[_SET_DRED_DURATION] = dred_ms // 10
        for request, value in settings.items():
            _checked(library.opus_encoder_ctl(encoder, request, value))
        lookahead = ctypes.c_int()
        _checked(library.opus_encoder_ctl(encoder, _GET_LOOKAHEAD, ctypes.byref(lookahead)))
        self._lookahead = lookahead.value

        frames = -(-(len(samples) + self._lookahead) // self._size)
        padded = np.pad(samples, (0, frames * self._size - len(samples))).reshape(frames, self._size)
        payload = ctypes.create_string_buffer(1500)
        self.packets: list[bytes] = []
        addresses, encode = [frame.ctypes.data for frame in padded], library.opus_encode_float
        started = time.perf_counter()
        for address in addresses:
            size = _checked(encode(encoder, address, self._size, payload, len(payload)))
            self.packets.append(payload.raw[:size])
        self.encoding_s = time.perf_counter() - started
        library.opus_encoder_destroy(encoder)

    def decode(self, lost: Flags) -> tuple[Samples, float]:
        """The audio, aligned with the input, and the seconds spent in the decoder's calls."""
        library = _opus()
        arrived = self.arrived(lost)
        output = np.zeros((len(arrived), self._size), np.float32)
        decoder = library.opus_decoder_create(self._sample_rate, 1, None)
        calls = [
            (decoder, packet, len(packet or b""), frame.ctypes.data, self._size, use_fec)
            for frame, (packet, use_fec) in zip(output, self._sources(arrived), strict=True)
        ]
        decode = library.opus_decode_float
        started = time.perf_counter()
        results = [decode(*call) for call in calls]
        elapsed_s = time.perf_counter() - started
        library.opus_decoder_destroy(decoder)
        _checked(min(results))
        return self.aligned(output.ravel()), elapsed_s

    def arrived(self, lost: Flags) -> list[bytes | None]:
        return [None if index < len(lost) and lost[index] else packet for index, packet in enumerate(self.packets)]

    def aligned(self, decoded: Samples) -> Samples:
        """The decoder's output without the codec's own delay."""
        return decoded[self._lookahead : self._lookahead + self._length]

    def _sources(self, arrived: Sequence[bytes | None]) -> list[tuple[bytes | None, bool]]:
        """For each frame, the packet to decode it from and whether that is the next packet's FEC."""
        return [
            (following, True) if packet is None and following is not None and self._fec else (packet, False)
            for packet, following in zip(arrived, [*arrived[1:], None], strict=True)
        ]
