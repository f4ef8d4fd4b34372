"""What a payload type carries, and how its payloads become frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from voxmend.service.stream.codecs import interleaved
from voxmend.service.stream.codecs.codec import Codec, ReceiveSettings
from voxmend.service.stream.codecs.opus import unpack_red
from voxmend.service.stream.codecs.table import CODECS
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire import pcm
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import coded, opus, switched

# The encoding of an Encoder's payloads, each of which says what codec it is in.
CODED = "voxmend"


@dataclass(frozen=True)
class PayloadFormat:
    payload_type: int
    encoding: str
    sample_rate: int  # 0 for PCM whose rate is not known yet
    is_interleaved: bool = False
    inner_type: int | None = None  # if this type is RED, the type of the Opus inside
    is_little_endian: bool = False  # linear16 that is sent so, against RFC 3551

    @classmethod
    def standard(cls, payload_type: int, encoding: str, output_rate: int | None, pcm_rate: int = 0) -> "PayloadFormat":
        """PCM is at `pcm_rate`. Any other codec has its own rate, or for Opus the one that suits the output."""
        audio_rate = CODECS[encoding].audio_rate
        return cls(payload_type, encoding, audio_rate(output_rate or opus.CLOCK_RATE) if audio_rate else pcm_rate)

    @property
    def name(self) -> str:
        return f"{self.encoding}/{self.sample_rate}"

    @property
    def clock_rate(self) -> int:
        return (self.encoding != CODED and CODECS[self.encoding].clock_rate) or self.sample_rate

    @property
    def byte_order(self) -> np.dtype[np.int16]:
        return pcm.LITTLE_ENDIAN if self.is_little_endian else pcm.NETWORK_ORDER

    @cached_property
    def is_pcm(self) -> bool:
        """Whether its payloads are bare samples."""
        return self.encoding in pcm.ENCODINGS and not self.is_interleaved

    @cached_property
    def is_bare(self) -> bool:
        """Whether its payloads are a standard codec's, with nothing around them."""
        return self.encoding != CODED and not self.is_interleaved and self.inner_type is None

    @cached_property
    def has_fixed_bitrate(self) -> bool:
        """Whether its payloads usually keep one size."""
        return self.is_bare and self.encoding != "opus"

    @cached_property
    def settings(self) -> ReceiveSettings:
        """The second argument of `unpack`, unless a Decoder has its own."""
        return ReceiveSettings(self.sample_rate, "optimal", switched.MAX_LAG_MS)

    @cached_property
    def unpack(self) -> Callable[[bytes, ReceiveSettings], Sequence[Frame]]:
        """Gives a payload's frames, oldest first, placed relative to its packet, or raises PacketError."""
        if self.encoding == CODED:
            return _unpack_coded
        if self.is_interleaved:
            return interleaved.unpack
        if (inner_type := self.inner_type) is not None:
            return lambda payload, settings: unpack_red(payload, inner_type, settings)
        return _unpack_little_endian if self.is_little_endian else CODECS[self.encoding].unpack

    def require(self) -> None:
        """Load the library that decodes it, or raise StreamError with the remedy."""
        if self.encoding != CODED:
            CODECS[self.encoding].require()


@cache
def _our_codecs() -> list[Codec]:
    from voxmend.service.stream.codecs.sent_table import OUR_CODECS  # They are a sixth of the time that imports take.

    return OUR_CODECS


def _unpack_coded(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    envelope = coded.parse(payload)
    for codec in _our_codecs():
        if codec.recognises and codec.recognises(envelope):
            return codec.unpack(payload, settings)
    raise PacketError(f"the payload is of kind {envelope.kind}, which this voxmend cannot decode; upgrade it")


def _unpack_little_endian(payload: bytes, settings: ReceiveSettings) -> Sequence[Frame]:
    return (Frame(0, 0, settings.decode_pcm(payload, "linear16", pcm.LITTLE_ENDIAN), settings.sample_rate),)
