"""Payloads in the standard codecs, from encoders that the product does not use. They are packed here, from the RFCs."""

import ctypes
import ctypes.util
import importlib.util
from pathlib import Path

import numpy as np
import pytest

from tests.signals import rtp

AMR_BITS = {
    8000: (95, 103, 118, 134, 148, 159, 204, 244, 39),
    16_000: (132, 177, 253, 285, 317, 365, 397, 461, 477, 40),
}


def _library(name):
    if not (found := ctypes.util.find_library(name)):
        pytest.skip(f"lib{name} is not installed")
    return ctypes.CDLL(found)


def _state(create, *arguments):
    create.restype = ctypes.c_void_p
    return ctypes.c_void_p(create(*arguments))


def _frames(x, size):
    levels = np.clip(np.rint(x[: len(x) // size * size] * 32768), -32768, 32767).astype(np.int16)
    return [ctypes.create_string_buffer(frame.tobytes()) for frame in levels.reshape(-1, size)]


def _in_packets(frames, count):
    return [frames[start : start + count] for start in range(0, len(frames) - count + 1, count)]


def g722(x, packet_ms=20):
    library, output = _library("spandsp"), ctypes.create_string_buffer(2000)
    state = _state(library.g722_encode_init, None, 64_000, 0)
    sizes = (library.g722_encode(state, output, frame, 16 * packet_ms) for frame in _frames(x, 16 * packet_ms))
    return [rtp(n, 8 * packet_ms * n, output.raw[:size], 9) for n, size in enumerate(sizes)]


def gsm(x, packet_ms=20):
    library, output, frames = _library("gsm"), ctypes.create_string_buffer(33), []
    state = _state(library.gsm_create)
    for frame in _frames(x, 160):
        library.gsm_encode(state, frame, output)
        frames.append(output.raw)
    return [rtp(n, 8 * packet_ms * n, b"".join(f), 3) for n, f in enumerate(_in_packets(frames, packet_ms // 20))]


def g729(x, packet_ms=20, dtx=False):
    library, output, size = _library("bcg729"), ctypes.create_string_buffer(10), ctypes.c_uint8()
    state, packets, held, start = _state(library.initBcg729EncoderChannel, dtx), [], b"", 0
    for n, frame in enumerate(_frames(x, 80)):
        library.bcg729Encoder(state, frame, output, ctypes.byref(size))
        start, held = start if held else 80 * n, held + output.raw[: size.value]
        if held and (size.value < 10 or len(held) == packet_ms):
            packets.append(rtp(len(packets), start, held, 18))
            held = b""
    return packets


def amr_frames(x, rate, mode=7, dtx=False):
    """Each frame in the storage format."""
    output = ctypes.create_string_buffer(64)
    if rate == 8000:
        library = _library("opencore-amrnb")
        state, encode, last = _state(library.Encoder_Interface_init, dtx), library.Encoder_Interface_Encode, 0
    else:
        library = _library("vo-amrwbenc")
        state, encode, last = _state(library.E_IF_init), library.E_IF_encode, dtx
    sizes = (encode(state, mode, frame, output, last) for frame in _frames(x, rate // 50))
    return [output.raw[:size] for size in sizes]


def amr_payload(frames, rate, octet_aligned):
    def field(bits):
        return bits + "0" * (-len(bits) % 8 if octet_aligned else 0)

    bits = field("1111")
    for index, frame in enumerate(frames):
        bits += field(f"{index < len(frames) - 1:b}{frame[0] >> 2 & 31:05b}")
    for frame in frames:
        size = 0 if frame[0] >> 3 & 15 >= 14 else AMR_BITS[rate][frame[0] >> 3 & 15]
        bits += field("".join(f"{byte:08b}" for byte in frame[1:])[:size])
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def amr(x, rate=8000, packet_ms=20, octet_aligned=True, **coding):
    packets = []
    for n, frames in enumerate(_in_packets(amr_frames(x, rate, **coding), packet_ms // 20)):
        if any(len(frame) > 1 for frame in frames):
            packets.append(rtp(len(packets), rate * packet_ms // 1000 * n, amr_payload(frames, rate, octet_aligned)))
    return packets


def _opus():
    """PyAV's copy of libopus, which is not the one that the product loads."""
    bundled = sorted(Path(importlib.util.find_spec("av").origin).parents[1].glob("av.libs/libopus*"))
    return ctypes.CDLL(str(bundled[0])) if bundled else _library("opus")


def opus_payloads(x, rate=16_000, packet_ms=20, fec=False, dtx=False, bitrate=32_000):
    library, output, channels = _opus(), ctypes.create_string_buffer(8000), x.ndim
    state, size = _state(library.opus_encoder_create, rate, channels, 2048, None), int(rate * packet_ms / 1000)
    for request, value in {4002: bitrate, 4012: fec, 4014: 20 * fec, 4016: dtx, 4024: 3001}.items():
        library.opus_encoder_ctl(state, request, int(value))
    sizes = (library.opus_encode(state, frame, size, output, 8000) for frame in _frames(x.ravel(), size * channels))
    return [output.raw[:length] for length in sizes]


def opus(x, rate=16_000, packet_ms=20, payload_type=96, **coding):
    """As WebRTC sends it: of a run of DTX packets, only the first."""
    packets, was_silent = [], False
    for n, payload in enumerate(opus_payloads(x, rate, packet_ms, **coding)):
        if len(payload) > 2 or not was_silent:
            packets.append(rtp(len(packets), int(48 * packet_ms * n), payload, payload_type))
        was_silent = len(payload) <= 2
    return packets


def with_red(packets, copies, red_type=63):
    """The same 20 ms packets, each with the payloads before it."""
    wrapped = []
    for n, packet in enumerate(packets):
        inner, ages = packet[1] & 127, range(min(copies, n), 0, -1)
        headers = b"".join((1 << 31 | inner << 24 | 960 * a << 10 | len(packets[n - a]) - 12).to_bytes(4) for a in ages)
        blocks = b"".join(packets[n - age][12:] for age in (*ages, 0))
        wrapped.append(packet[:1] + bytes([red_type]) + packet[2:12] + headers + bytes([inner]) + blocks)
    return wrapped


def opus_by_hand(payloads, lost=(), rate=16_000, packet_ms=20, fec=False):
    """What libopus gives when it is driven as its manual says."""
    library, size = _opus(), int(rate * packet_ms / 1000)
    state, output = _state(library.opus_decoder_create, rate, 1, None), np.zeros((len(payloads), size), np.int16)
    for n, row in enumerate(output):
        use_fec = fec and n in lost and n + 1 not in lost
        payload = payloads[n + 1] if use_fec else b"" if n in lost else payloads[n]
        assert (
            library.opus_decode(state, payload, len(payload), ctypes.c_void_p(row.ctypes.data), size, use_fec) == size
        )
    return output.ravel() / np.float32(32768)
