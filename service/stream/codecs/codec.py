"""The interface of a codec."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import WarmUp
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import pcm
from voxmend.service.wire.payloads.coded import Envelope


@dataclass(slots=True)
class ReceiveSettings:
    """What a receiver knows that a payload does not say."""

    sample_rate: int
    # For the switched codecs' soft symbols.
    decoder: str = "hard"
    lag_ms: float = 0.0
    noise_variance: float | None = None  # on the index bits; None to learn it
    amr_is_octet_aligned: bool = True  # the packing that last fitted
    # A receiver has loaded its kernels, and gives the quicker `pcm.decode_packet`.
    decode_pcm: Callable[[bytes, str, np.dtype[np.int16]], Samples] = pcm.decode


# Gives the part of a payload that its decoder takes, or None if the payload needs a closer look.
BlockOf = Callable[[bytes], bytes | None]


def whole_payloads(payload: bytes, settings: ReceiveSettings) -> BlockOf:
    return bytes


class FrameEncoder(Protocol):
    """One codec's encoder for one stream. It takes frames of 20 ms at `sample_rate`."""

    sample_rate: int
    bitrate: int  # of the payloads, in b/s
    payload_type: int  # the default
    clock_rate: int = 0  # of the timestamps, if that is not `sample_rate`
    look_ahead: int = 0  # the samples by which the codec delays its audio

    def copies(self, expected_loss: float) -> int:
        """The number of earlier payloads that each packet should repeat, by RED."""
        return 0

    def held_frames(self, expected_loss: float) -> int:
        """The number of packets from a sample's own to the last that is needed to play it."""

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        """The payload that starts this frame. Only the last frame before a `flush` may be short."""

    def flush(self) -> list[bytes]:
        """The payloads that are still to be sent."""


@dataclass(frozen=True)
class Codec:
    """A row of the codec table."""

    name: str  # as users give it, in `encoding` or `codec`
    # A payload's frames, oldest first, placed relative to its packet. It raises PacketError if the payload is bad.
    unpack: Callable[[bytes, ReceiveSettings], Sequence[Frame]]
    # A standard codec, which a Concealer takes, has a name in SDP, and any static payload types with their rates.
    sdp_name: str | None = None
    static_types: Mapping[int, int] = field(default_factory=dict)
    # The rate at which it decodes for a receiver's sample rate. Only the encodings of wire/pcm.py have none.
    audio_rate: Callable[[int], int] | None = None
    clock_rate: int = 0  # of its timestamps, if that is not its sample rate
    # Bare samples, or a codec with a RunDecoder, can take the fast path. This reads payloads that are like this one.
    blocks_like: Callable[[bytes, ReceiveSettings], BlockOf | None] = lambda payload, settings: None
    # Loads the library that decodes it, or raises StreamError with the remedy.
    require: Callable[[], object] = lambda: None
    # One of ours, which a Decoder takes, is told by its payload.
    recognises: Callable[[Envelope], bool] | None = None
    # Called with the input's sample rate and the bit rate asked for, if an Encoder offers this codec.
    new_encoder: Callable[[int, float | None], FrameEncoder] | None = None
    # Those that reach its own kernels, if it has any.
    encoder_warm_ups: Sequence[WarmUp] = ()
    decoder_warm_ups: Sequence[WarmUp] = ()
