"""The payloads of the switched coders and of amfm, as bits or as soft symbols. See docs/reference/formats.md."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import coded

FRAME_SAMPLES = 160
# The furthest that a decoder of soft symbols looks ahead.
MAX_LAG_MS = 20
BITS_PAYLOAD_TYPE, SYMBOLS_PAYLOAD_TYPE = 122, 123
# For each codec: the bits of a frame, and how many of the first are the predictors' indices.
FRAME_BITS = {"switched-dpcm": (680, 20), "switched-celp": (200, 28), "switched-vocoder": (32, 14), "amfm": (688, 0)}

_CODEC_OF_BITS = {bits: codec for codec, (bits, _) in FRAME_BITS.items()}
_KINDS = coded.Kind.SWITCHED_BITS, coded.Kind.SWITCHED_SYMBOLS
_FRAMES_IN_SECOND = 50
_WRONG_LENGTH = "the switched payload's length fits none of the coders"
_SYMBOL = np.dtype(">f2")


class SwitchedPayload(NamedTuple):
    codec: str
    length: int  # in samples
    symbols: Doubles  # +1 for a 0, and −1 for a 1
    is_soft: bool


def serialize(payload: SwitchedPayload) -> bytes:
    is_short = payload.length < FRAME_SAMPLES
    with np.errstate(over="ignore"):
        bits = payload.symbols.astype(_SYMBOL) if payload.is_soft else np.packbits(payload.symbols < 0)
    kind = coded.Kind.SWITCHED_SYMBOLS if payload.is_soft else coded.Kind.SWITCHED_BITS
    return coded.serialize(coded.Envelope(kind, is_short, bytes([payload.length] * is_short) + bits.tobytes()))


def bitrate_of(codec: str) -> int:
    """The bit rate of a codec's payloads, in b/s."""
    return (FRAME_BITS[codec][0] + 8 * coded.OVERHEAD_BYTES) * _FRAMES_IN_SECOND


def codec_of(envelope: coded.Envelope) -> str | None:
    """The codec whose frames have this payload's length, or None for a payload of another kind."""
    if envelope.kind not in _KINDS:
        return None
    size = len(envelope.body) - envelope.flag
    bits, odd = divmod(size, _SYMBOL.itemsize) if envelope.kind == coded.Kind.SWITCHED_SYMBOLS else (8 * size, 0)
    if odd or bits not in _CODEC_OF_BITS:
        raise PacketError(_WRONG_LENGTH)
    return _CODEC_OF_BITS[bits]


def parse(envelope: coded.Envelope) -> SwitchedPayload:
    is_soft, body = envelope.kind == coded.Kind.SWITCHED_SYMBOLS, envelope.body[envelope.flag :]
    codec, length = codec_of(envelope), envelope.body[0] if envelope.flag else FRAME_SAMPLES
    if codec is None or not 0 < length <= FRAME_SAMPLES:
        raise PacketError(_WRONG_LENGTH)
    if is_soft:
        with np.errstate(invalid="ignore"):  # Some NaNs signal.
            return SwitchedPayload(codec, length, np.frombuffer(body, _SYMBOL).astype(np.float64), True)
    return SwitchedPayload(codec, length, 1.0 - 2.0 * np.unpackbits(np.frombuffer(body, np.uint8)), False)


def payload_of(packet: rtp.RtpPacket) -> SwitchedPayload:
    envelope = coded.parse(packet.payload) if coded.is_ours(packet.payload) else None
    if envelope is None or envelope.kind not in _KINDS:
        raise PacketError(f"only these codecs' packets have symbols: {', '.join(FRAME_BITS)}")
    return parse(envelope)


def symbols_of(packet: bytes) -> Doubles:
    """What to modulate for a switched coder's packet: +1 for each 0 bit, and −1 for each 1."""
    return payload_of(rtp.parse(packet)).symbols


def with_symbols(packet: bytes, symbols: ArrayLike) -> bytes:
    """The packet, with what a demodulator received in place of its bits. Scale them so that a clean one is ±1."""
    header = rtp.parse(packet)
    payload, values = payload_of(header), np.asarray(symbols, np.float64)
    if values.shape != payload.symbols.shape:
        raise ValueError(f"symbols must have the shape {payload.symbols.shape} for {payload.codec}, not {values.shape}")
    payload_type = SYMBOLS_PAYLOAD_TYPE if header.payload_type == BITS_PAYLOAD_TYPE else header.payload_type
    data = serialize(payload._replace(symbols=values, is_soft=True))
    return rtp.serialize(header._replace(payload_type=payload_type, payload=data))
