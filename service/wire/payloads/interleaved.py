"""Our payload for interleaved samples. docs/reference/formats.md gives it bit by bit."""

import struct
from typing import NamedTuple

from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.pcm import BYTES_PER_SAMPLE, ENCODINGS

DEFAULT_PAYLOAD_TYPE = 120
VERSION = 1
MAX_INTERLEAVE = 8
MAX_GROUP_SAMPLES = 0xFFFF
MODEL_BYTES = 12

_HEADER = struct.Struct("!BBH")
_HAS_MODEL = 0x10
# Code 0 stands for any other rate.
RATES = (0, 8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000)


class InterleavedPayload(NamedTuple):
    encoding: str
    interleave: int
    phase: int  # it carries samples phase, phase + interleave, … of its group
    group_samples: int
    model: bytes  # empty without side information
    audio: bytes


def samples_before(phase: int, interleave: int, group_samples: int) -> int:
    """The samples in a group's earlier packets, which is how far this packet is stamped after the group's start."""
    each, extra = divmod(group_samples, interleave)
    return phase * each + min(phase, extra)


def serialize(payload: InterleavedPayload, sample_rate: int) -> bytes:
    first = VERSION << 5 | (_HAS_MODEL if payload.model else 0) | _rate_code(sample_rate)
    second = ENCODINGS.index(payload.encoding) << 6 | (payload.interleave - 1) << 3 | payload.phase
    return _HEADER.pack(first, second, payload.group_samples) + payload.model + payload.audio


def stated_rate(data: bytes) -> int:
    """The sample rate that a payload states, or 0 if it is not one of the usual rates."""
    return RATES[data[0] & 0x0F] if data and data[0] & 0x0F < len(RATES) else 0


def parse(data: bytes, sample_rate: int) -> InterleavedPayload:
    if len(data) <= _HEADER.size:
        raise PacketError("the interleaved payload is too short to hold audio")
    first, second, group_samples = _HEADER.unpack_from(data)
    if first >> 5 != VERSION:
        raise PacketError(f"the interleaved payload has version {first >> 5}, and this voxmend reads version {VERSION}")
    rate_code, encoding_code = first & 0x0F, second >> 6
    interleave, phase = (second >> 3 & 7) + 1, second & 7
    if rate_code >= len(RATES) or encoding_code >= len(ENCODINGS) or not phase < interleave <= group_samples:
        raise PacketError("the interleaved payload's header is corrupt")

    encoding = ENCODINGS[encoding_code]
    audio_start = _HEADER.size + (MODEL_BYTES if first & _HAS_MODEL else 0)
    expected = audio_start + len(range(phase, group_samples, interleave)) * BYTES_PER_SAMPLE[encoding]
    if len(data) != expected:
        raise PacketError(f"the interleaved payload has {len(data)} bytes, where its header promises {expected}")
    if rate_code != _rate_code(sample_rate):
        sent = RATES[rate_code] or "the sender's rate"
        raise PacketError(f"the interleaved audio is not at {sample_rate} Hz; set sample_rate to {sent}")
    model, audio = data[_HEADER.size : audio_start], data[audio_start:]
    return InterleavedPayload(encoding, interleave, phase, group_samples, model, audio)


def _rate_code(sample_rate: int) -> int:
    return RATES.index(sample_rate) if sample_rate in RATES else 0
