"""Opus (RFC 7587), with its in-band FEC, DTX, and RED (RFC 2198). What none of them recovers is concealed as PCM is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.codec import Codec, FrameEncoder, ReceiveSettings
from voxmend.service.stream.codecs.libraries import libopus
from voxmend.service.stream.codecs.rate_control import loss_thresholds
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder, placeholder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import opus, red

_NAME = "opus"
_SHORTEST_FRAMES_IN_SECOND, _FRAMES_IN_SECOND = 400, 50
# In kb/s, copies included. The defaults are those of the predictive codec, for narrow band and for wider.
_LOWEST_BITRATE, _HIGHEST_BITRATE, _NARROW_BITRATE, _WIDE_BITRATE = 6, 128, 32, 52
# By kb/s: above each of these losses, a packet repeats one more frame. Below the first, in-band FEC sounds better. At
# low rates it beats one copy at any loss, and at the lowest it beats two.
_NARROW_THRESHOLDS = {16: (1.0, 1.0), 20: (0.6, 0.6), 32: (0.07, 0.12), 64: (0.015, 0.025)}
_WIDE_THRESHOLDS = {
    20: (1.0, 1.0),
    26: (0.32, 0.32),
    32: (0.27, 0.27),
    40: (0.1, 0.135),
    52: (0.04, 0.075),
    96: (0.015, 0.025),
}
# Told of more than the first loss, libopus will narrow the band to make room for FEC. That pays only above the second.
_LOSS_THAT_KEEPS_BAND, _LOSS_WORTH_BAND = 0.05, 0.08
_RED_HEADER_BITRATE = 4 * 8 * _FRAMES_IN_SECOND


def opus_rate(sample_rate: int) -> int:
    """The lowest rate of libopus's that loses nothing of `sample_rate`."""
    return next((rate for rate in libopus.SAMPLE_RATES if rate >= sample_rate), opus.CLOCK_RATE)


@dataclass(slots=True)
class OpusFrame(CodedFrame):
    """A packet's audio, or a copy of it from a later packet."""

    is_self_contained: ClassVar[bool] = True
    clock_rate: ClassVar[int] = opus.CLOCK_RATE

    codec: str = _NAME
    payload: bytes = b""
    from_fec: bool = False  # it is the FEC in the next frame's payload
    redundant: Sequence[red.Block] = ()
    decoded: Samples | None = None  # set if it was decoded early, to conceal a gap from both sides

    def new_decoder(self) -> FrameDecoder:
        return _Decoder(self.sample_rate)

    def copies(self) -> Sequence[Frame]:
        """RED's blocks, and then the FEC in the oldest payload that there is."""
        copies, oldest = [], self
        for block in sorted(self.redundant, key=lambda block: block.offset):
            oldest = self._copy(block.payload, self.start - self._samples(block.offset), opus.ticks_of(block.payload))
            copies.append(oldest)
        if ticks := opus.fec_ticks(oldest.payload):
            copies.append(self._copy(oldest.payload, oldest.start - self._samples(ticks), ticks, from_fec=True))
        return copies

    def merge(self, other: Frame) -> bool:
        """A copy gives way to the packet itself, and FEC gives way to a whole copy."""
        if not isinstance(other, OpusFrame) or (other.start, other.end) != (self.start, self.end):
            return False
        if (other.is_copy, other.from_fec) >= (self.is_copy, self.from_fec):
            return False
        self.payload = other.payload
        self.is_copy = other.is_copy
        self.from_fec = other.from_fec
        self.starts_silence = other.starts_silence
        return True

    def _copy(self, payload: bytes, start: int, ticks: int, *, from_fec: bool = False) -> "OpusFrame":
        samples = placeholder(self._samples(ticks))
        return OpusFrame(0, start, samples, self.sample_rate, is_copy=True, payload=payload, from_fec=from_fec)

    def _samples(self, ticks: int) -> int:
        return ticks * self.sample_rate // opus.CLOCK_RATE


class _Decoder(FrameDecoder):
    recovery_ms = 2.5

    def __init__(self, sample_rate: int) -> None:
        self._libopus = libopus.OpusDecoder(sample_rate)
        self._shortest = sample_rate // _SHORTEST_FRAMES_IN_SECOND
        self.comfort_noise = self._conceal
        self._follows_gap = False

    def resume(self, past: Samples, concealed: int) -> None:
        self._follows_gap = True

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        assert isinstance(frame, OpusFrame)
        if self._follows_gap:
            self._follows_gap = False
            # SILK recovers more gently if it knows of the loss. CELT would lower its energies, and come back too quiet.
            if frame.decoded is None and not opus.is_celt(frame.payload):
                self._conceal(len(frame.samples))
        if frame.decoded is not None:
            return frame.decoded
        return self._libopus.decode(frame.payload, len(frame.samples), from_fec=frame.from_fec)

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        """The decoding itself, which the frame keeps."""
        assert isinstance(frame, OpusFrame)
        self._follows_gap = True
        frame.decoded = self.decode(frame, None, horizon)
        return frame.decoded

    def _conceal(self, count: int) -> Samples:
        whole, most = -(-count // self._shortest) * self._shortest, self._libopus.most_samples
        pieces = [self._libopus.decode(b"", min(most, whole - done)) for done in range(0, whole, most)]
        return np.concatenate(pieces)[:count]


def _unpack(payload: bytes, settings: ReceiveSettings) -> Sequence[OpusFrame]:
    rate = settings.sample_rate
    frame = OpusFrame(0, 0, placeholder(opus.ticks_of(payload) * rate // opus.CLOCK_RATE), rate)
    frame.payload = payload
    frame.starts_silence = opus.is_dtx(payload)
    return (frame,)


def unpack_red(payload: bytes, payload_type: int, settings: ReceiveSettings) -> Sequence[Frame]:
    """The frame in a RED payload whose own block is Opus of this payload type."""
    *copies, own = red.parse(payload)
    if own.payload_type != payload_type:
        raise PacketError(f"the payload is RED around type {own.payload_type}, not {payload_type}")
    frames = _unpack(own.payload, settings)
    frames[0].redundant = [
        block
        for block in copies
        if block.payload_type == payload_type and block.payload and opus.ticks_of(block.payload) <= block.offset
    ]
    return frames


def type_inside_red(payload: bytes) -> int | None:
    """The payload type of the Opus inside, if the payload is plainly RED: its last copy ends where its own starts."""
    try:
        *copies, own = red.parse(payload)
        is_red = copies and copies[-1][:2] == (own.payload_type, opus.ticks_of(copies[-1].payload))
    except PacketError:
        return None
    return own.payload_type if is_red else None


class OpusEncoder(FrameEncoder):
    """Shares its bit rate between each frame and its copies."""

    payload_type, clock_rate = opus.USUAL_TYPE, opus.CLOCK_RATE

    def __init__(self, input_rate: int, bitrate: float | None) -> None:
        self.sample_rate = opus_rate(input_rate)
        self._is_narrow = self.sample_rate == libopus.SAMPLE_RATES[0]
        if bitrate is None:
            bitrate = _NARROW_BITRATE if self._is_narrow else _WIDE_BITRATE
        self.bitrate = checks.bitrate(bitrate, _LOWEST_BITRATE, _HIGHEST_BITRATE, "Opus")
        self._thresholds = loss_thresholds(self.bitrate, _NARROW_THRESHOLDS if self._is_narrow else _WIDE_THRESHOLDS)
        self._libopus = libopus.OpusEncoder(self.sample_rate, red.MOST_BLOCK_BYTES)
        self.look_ahead = self._libopus.look_ahead
        self._configured_for: float | None = None

    def copies(self, expected_loss: float) -> int:
        return sum(expected_loss > threshold for threshold in self._thresholds)

    def held_frames(self, expected_loss: float) -> int:
        return 1 + max(self.copies(expected_loss), expected_loss > 0)

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        if expected_loss != self._configured_for:
            self._configured_for, copies = expected_loss, self.copies(expected_loss)
            bitrate = (self.bitrate - copies * _RED_HEADER_BITRATE) // (copies + 1)
            if not self._is_narrow and expected_loss <= _LOSS_WORTH_BAND:
                expected_loss = min(expected_loss, _LOSS_THAT_KEEPS_BAND)
            self._libopus.configure(bitrate, 0 if copies else int(np.ceil(100 * expected_loss)))
        return self._libopus.encode(frame)

    def flush(self) -> list[bytes]:
        return []


OPUS = Codec(
    _NAME,
    _unpack,
    sdp_name="opus",
    audio_rate=opus_rate,
    clock_rate=opus.CLOCK_RATE,
    require=libopus.load,
    new_encoder=OpusEncoder,
)
