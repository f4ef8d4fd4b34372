"""The layout of an Opus packet (RFC 6716, section 3), which is the whole of its RTP payload (RFC 7587)."""

from typing import NamedTuple

from voxmend.service.wire.errors import PacketError

# Timestamps count at this rate, whatever the audio's.
CLOCK_RATE = 48_000
# The types that WebRTC gives to Opus and to its redundancy.
USUAL_TYPE, USUAL_RED_TYPE = 111, 63

# A frame's length in timestamp ticks, for each configuration: SILK, hybrid, then CELT.
_FRAME_TICKS = (480, 960, 1920, 2880) * 3 + (480, 960) * 2 + (120, 240, 480, 960) * 4
_FIRST_CELT_CONFIGURATION, _SILK_FRAME_TICKS = 16, 960
_MOST_FRAME_BYTES, _MOST_TICKS = 1275, 5760
_STEREO, _VARIABLE_SIZES, _PADDED = 0x04, 0x80, 0x40
_NOT_OPUS = "the payload is not an Opus packet; check encoding and payload_type, and that the stream is not encrypted"


class Layout(NamedTuple):
    frame_ticks: int
    frames: int
    first_start: int  # where the first frame's bytes are
    first_size: int


def ticks_of(payload: bytes) -> int:
    """The packet's duration in timestamp ticks. It raises PacketError if the packet is not valid."""
    if payload and not payload[0] & 3 and len(payload) <= 1 + _MOST_FRAME_BYTES:
        return _FRAME_TICKS[payload[0] >> 3]
    layout = parse(payload)
    return layout.frame_ticks * layout.frames


def parse(payload: bytes) -> Layout:
    """Check the packet against the seven rules of section 3.4."""
    try:
        start, sizes = _frame_sizes(payload)
    except IndexError:
        raise PacketError(_NOT_OPUS) from None
    ticks = _FRAME_TICKS[payload[0] >> 3]
    if not sizes or min(sizes) < 0 or max(sizes) > _MOST_FRAME_BYTES or len(sizes) * ticks > _MOST_TICKS:
        raise PacketError(_NOT_OPUS)
    return Layout(ticks, len(sizes), start, sizes[0])


def is_dtx(payload: bytes) -> bool:
    """Whether the packet holds no speech, and only says that the sender has fallen silent."""
    return len(payload) <= 2


def is_padded(payload: bytes) -> bool:
    """Whether the packet is one frame and padding, as at a constant bit rate."""
    return len(payload) > 2 and payload[0] & 3 == 3 and payload[1] == _PADDED | 1


def is_celt(payload: bytes) -> bool:
    """Whether the packet is CELT alone, and neither SILK nor hybrid."""
    return payload[0] >> 3 >= _FIRST_CELT_CONFIGURATION


def fec_ticks(payload: bytes) -> int:
    """The duration of the earlier audio that the packet's in-band FEC holds, or 0 if it has none (section 4.2.3)."""
    layout = parse(payload)
    if is_celt(payload) or layout.first_size < 2:
        return 0
    # Each channel opens with a voice activity bit for each 20 ms, and then the bit that says it has FEC.
    bits = max(layout.frame_ticks // _SILK_FRAME_TICKS, 1) + 1
    flags = 0x100 >> bits | (0x100 >> 2 * bits if payload[0] & _STEREO else 0)
    return layout.frame_ticks if payload[layout.first_start] & flags else 0


def _frame_sizes(payload: bytes) -> tuple[int, list[int]]:
    """Where the frames start, and their sizes. There are none, or a negative one, if they do not fit."""
    code, at, end = payload[0] & 3, 1, len(payload)
    count, is_variable = min(code + 1, 2), code == 2
    if code == 3:
        count, is_variable, at = payload[1] & 0x3F, bool(payload[1] & _VARIABLE_SIZES), 2
        more_padding = bool(payload[1] & _PADDED)
        while more_padding:
            more_padding, end, at = payload[at] == 255, end - min(payload[at], 254), at + 1
    if not count or not is_variable:
        return at, [] if not count or (end - at) % count else [(end - at) // count] * count
    sizes = []
    for _ in range(count - 1):
        is_long = payload[at] >= 252
        sizes.append(payload[at] + (4 * payload[at + 1] if is_long else 0))
        at += 1 + is_long
    return at, [*sizes, end - at - sum(sizes)]
