"""The RTP payloads of AMR and AMR-WB (RFC 4867), mono, in both packings. CRCs and interleaving are not read."""

from collections.abc import Callable
from typing import NamedTuple

from voxmend.service.wire.errors import PacketError

FRAME_MS = 20

_NO_DATA, _SPEECH_LOST = 15, 14
_MOST_FRAMES = 20
_REQUEST_BITS, _ENTRY_BITS = 4, 6
_ENTRY_MASK, _FOLLOWS, _IS_GOOD = 0x3F, 0x20, 0x01


class Variant(NamedTuple):
    name: str
    speech_bits: tuple[int, ...]  # for each mode; the next frame type is the silence descriptor (SID)
    other_bits: dict[int, int]


NARROW = Variant("AMR", (95, 103, 118, 134, 148, 159, 204, 244), {8: 39, _NO_DATA: 0})
WIDE = Variant("AMR-WB", (132, 177, 253, 285, 317, 365, 397, 461, 477), {9: 40, _SPEECH_LOST: 0, _NO_DATA: 0})


class AmrFrame(NamedTuple):
    stored: bytes  # in the storage format of section 5.3, which decoders take
    is_speech: bool
    is_damaged: bool


def parse(payload: bytes, variant: Variant, *, octet_aligned: bool, ignores_reserved: bool = False) -> list[AmrFrame]:
    """The frames in order. It raises PacketError unless they fill the payload exactly."""
    value, left = int.from_bytes(payload), 8 * len(payload)
    # Octet alignment pads the mode request and each entry with reserved bits.
    request_padding, entry_padding = (8 - _REQUEST_BITS, 8 - _ENTRY_BITS) if octet_aligned else (0, 0)
    left -= _REQUEST_BITS + request_padding
    reserved = value >> left & (1 << request_padding) - 1 if left > 0 else 0
    entries: list[int] = []
    entry = _FOLLOWS
    while entry & _FOLLOWS:
        left -= _ENTRY_BITS + entry_padding
        if left < 0 or len(entries) == _MOST_FRAMES:
            raise _fault(variant)
        reserved |= value >> left & (1 << entry_padding) - 1
        entry = value >> left + entry_padding & _ENTRY_MASK
        entries.append(entry)
    frames = []
    for entry in entries:
        kind = entry >> 1 & 0x0F
        is_speech = kind < len(variant.speech_bits)
        bits = variant.speech_bits[kind] if is_speech else variant.other_bits.get(kind)
        if bits is None or (left := left - bits) < 0:
            raise _fault(variant)
        padding = -bits % 8
        stored = (entry & ~_FOLLOWS) << 2 + bits | value >> left & (1 << bits) - 1
        is_damaged = not entry & _IS_GOOD if is_speech else kind == _SPEECH_LOST
        frames.append(AmrFrame((stored << padding).to_bytes(1 + (bits + padding) // 8), is_speech, is_damaged))
        left -= padding * octet_aligned
    if not 0 <= left < 8 or (reserved and not ignores_reserved):
        raise _fault(variant)
    return frames


def storer_like(
    payload: bytes, frames: list[AmrFrame], *, octet_aligned: bool
) -> Callable[[bytes], bytes | None] | None:
    """For a payload that is one good frame of speech, a quick way to store others of its size that start as it does."""
    stored = frames[0].stored
    entry, size = stored[:1], len(stored)
    # The bandwidth-efficient header has ten bits, so a shift by two puts the speech on a byte's boundary.
    shift, length = (0, len(payload)) if octet_aligned else (2, len(payload) + 1)
    header = (int.from_bytes(payload) << shift).to_bytes(length)[:2]

    def store(other: bytes) -> bytes | None:
        aligned = (int.from_bytes(other) << shift).to_bytes(length) if shift else other
        return entry + aligned[2 : size + 1] if aligned.startswith(header) else None

    return store if frames == [(store(payload), True, False)] else None


def _fault(variant: Variant) -> PacketError:
    return PacketError(
        f"the payload is not mono {variant.name} without CRCs or interleaving; check encoding and payload_type"
    )
