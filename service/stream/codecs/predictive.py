"""The predictive codec, for links that lose packets. Each frame's samples are shared among the next few packets."""

import math
from dataclasses import dataclass, field

import numpy as np

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.dsp.vectors import peak
from voxmend.kernels.jit import Plain, plain, same_types
from voxmend.kernels.predictive import frame_analysis, frame_synthesis
from voxmend.kernels.predictive.erasure_kalman import new_belief
from voxmend.kernels.predictive.frame_model import FILTER_ORDER, FULL_SCALE, LINES, MAX_INTERLEAVE, Band
from voxmend.kernels.predictive.frame_packing import CEILINGS, TURNS, pack, unpack
from voxmend.service.models.predictive_tables import FRAMES_IN_SECOND, NARROW_RATE, ORDERS, WIDE_RATE, band_at
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.codec import Codec, FrameEncoder, ReceiveSettings
from voxmend.service.stream.codecs.rate_control import RateControl, loss_thresholds
from voxmend.service.stream.playout.decoding import CodedFrame, FrameDecoder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import coded

_CEILING_STEP_DB = 1.5
_LIMITS = [0.0] + [10 ** ((code + 1 - CEILINGS) * _CEILING_STEP_DB / 20) for code in range(1, CEILINGS)]
_RATES: dict[int, int] = {coded.Kind.PREDICTIVE_NARROW: NARROW_RATE, coded.Kind.PREDICTIVE_WIDE: WIDE_RATE}
_LOWEST_WIDE_INPUT_RATE = 12_000
# The lowest, the default and the highest, in kb/s.
_BITRATES = {NARROW_RATE: (24, 32, 48), WIDE_RATE: (40, 52, 80)}
# By kb/s: above each of these losses, a frame is spread over one more packet. Each packet repeats the side information,
# which a low rate can ill afford. They lie between where PESQ breaks even for scattered loss and for bursts.
_LOSS_THRESHOLDS = {
    NARROW_RATE: {24: (0.035, 0.15, 0.25), 32: (0.018, 0.065, 0.12), 48: (0.002, 0.025, 0.04)},
    WIDE_RATE: {40: (0.035, 0.09, 0.33), 52: (0.018, 0.055, 0.14), 80: (0.004, 0.025, 0.05)},
}
_HEADER_BITS = 8 * coded.OVERHEAD_BYTES + 21
_BITS_IN_LINE, _BITS_BESIDE_LINES = 2.6, 19
_unpack = same_types(unpack)
_synthesise_frame = same_types(frame_synthesis.synthesise_frame)


class PredictiveEncoder(FrameEncoder):
    """Makes payloads from frames. Its arrays have a row for each of the last frames, the newest first."""

    payload_type = 121

    def __init__(self, band: Band, bitrate: int) -> None:
        self._band, self._length = plain(band), band.frame_samples
        self.sample_rate, self.bitrate = self._length * FRAMES_IN_SECOND, bitrate
        is_narrow = self.sample_rate == NARROW_RATE
        self._kind = coded.Kind.PREDICTIVE_NARROW if is_narrow else coded.Kind.PREDICTIVE_WIDE
        self._thresholds = loss_thresholds(bitrate, _LOSS_THRESHOLDS[self.sample_rate])
        self._rate_control = RateControl(bitrate / FRAMES_IN_SECOND, self._length)
        self._side_bits = _BITS_BESIDE_LINES + _BITS_IN_LINE * (len(band.field_tables) - LINES)
        self._window = frame_analysis.analysis_window(self._length)
        self._signal, self._noise = np.zeros(2 * self._length), np.zeros(2 * self._length)
        self._turn = TURNS - 1
        self._interleaves = np.zeros(MAX_INTERLEAVE, np.int64)
        self._sides = np.zeros((MAX_INTERLEAVE, len(band.field_tables)), np.int64)
        self._multiples = np.zeros((MAX_INTERLEAVE, self._length), np.float32)
        self._peaks = [0.0] * MAX_INTERLEAVE
        self._last_length = 0

    def held_frames(self, expected_loss: float) -> int:
        return 1 + sum(expected_loss > threshold for threshold in self._thresholds)

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        self._advance(peak(frame))
        interleave = self._interleaves[0] = self.held_frames(expected_loss)
        self._sides[0], self._multiples[0] = self.encode(frame, interleave)
        return self._payload(0 if len(frame) < self._length else -1)

    def flush(self) -> list[bytes]:
        payloads: list[bytes] = []
        while (self._interleaves[:-1] > np.arange(1, MAX_INTERLEAVE)).any():
            self._advance(0.0)
            payloads.append(self._payload(len(payloads) + 1))
        return payloads

    def _advance(self, frame_peak: float) -> None:
        self._turn = (self._turn + 1) % TURNS
        for rows in (self._interleaves, self._sides, self._multiples):
            rows[1:] = rows[:-1]
        self._interleaves[0] = 0
        self._peaks = [frame_peak, *self._peaks[:-1]]

    def encode(self, frame: Samples, interleave: int) -> tuple[Integers, Integers]:
        """The next frame's side information, and its samples as multiples of the step."""
        signal, noise, length = self._signal, self._noise, self._length
        for array in (signal, noise):
            array[:length] = array[self._last_length : self._last_length + length]
        self._last_length = len(frame)
        signal[length : length + len(frame)] = frame * FULL_SCALE
        signal[length + len(frame) :] = 0
        side, level_db = frame_analysis.describe(self._band, signal, self._window, interleave)
        step_db, most_bits = self._rate_control.plan(level_db, _HEADER_BITS + interleave * self._side_bits)
        multiples, bits = frame_analysis.quantise(
            self._band, signal, noise, side, interleave, step_db, most_bits - _HEADER_BITS
        )
        self._rate_control.spend(bits + _HEADER_BITS)
        return side, multiples

    def _payload(self, idle: int) -> bytes:
        interleaves = self._interleaves.tolist()
        highest = max(self._peaks[age] for age in range(MAX_INTERLEAVE) if interleaves[age] > age)
        steps_down = math.floor(-20 * math.log10(highest) / _CEILING_STEP_DB) if highest else CEILINGS
        ceiling = min(max(CEILINGS - 1 - steps_down, 0), CEILINGS - 1)
        shares = ceiling, self._turn, idle, self._last_length, self._interleaves, self._sides, self._multiples
        return coded.serialize(coded.Envelope(self._kind, idle >= 0, pack(self._band, shares).tobytes()))


@dataclass(slots=True)
class PredictiveFrame(CodedFrame):
    """A frame spread over consecutive packets, each of which also starts one. `samples` are multiples of the step."""

    side: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    first_phase: int = 0  # of the samples in its first packet
    limit: float = 1.0  # no sample of the input was larger
    is_last: bool = False  # so that its later packets start no frames

    @property
    def own_packets(self) -> int:
        return self.packets if self.is_last else 1

    def losses(self, first_number: int) -> list[bool]:
        """A stream's first packet holds parts of frames from before it, whose packets were never missed."""
        return [] if self.sequence < first_number else Frame.losses(self, first_number)

    def stamp(self, phase: int) -> int:
        return self.start + phase * (self.sample_rate // FRAMES_IN_SECOND)

    def merge(self, other: Frame) -> bool:
        if not isinstance(other, PredictiveFrame) or not Frame.merge(self, other):
            return False
        if other.sequence < self.sequence:
            self.sequence = other.sequence
        if other.limit < self.limit:
            self.limit = other.limit
        self.is_last |= other.is_last
        return True

    def new_decoder(self) -> FrameDecoder:
        return PredictiveDecoder(self.sample_rate)

    def received(self, horizon: int) -> Plain:
        """The fields of frame_synthesis.Received, from the packets stamped up to `horizon`."""
        count = self.packets
        in_reach = (horizon - self.start) * FRAMES_IN_SECOND // self.sample_rate + 1
        usable = (1 << (count if in_reach > count else in_reach)) - 1 if in_reach > 0 else 0
        turned = (~self.absent & usable) << self.first_phase
        return self.side, count, self.samples, (turned | turned >> count) & (1 << count) - 1


def unpack_frames(payload: bytes, settings: ReceiveSettings) -> list[PredictiveFrame]:
    envelope = coded.envelope_of(payload)
    rate = _RATES[envelope.kind]
    is_whole, shares = _unpack(tuple(band_at(rate)), np.frombuffer(envelope.body, np.uint8), envelope.flag)
    ceiling, turn, idle, last_length, interleaves, sides, multiples = shares
    length, limit, frames = rate // FRAMES_IN_SECOND, _LIMITS[ceiling], []
    # A packet after the last frame is stamped with that frame's end.
    shift = idle * length - last_length if idle > 0 else 0
    for age, count in enumerate(interleaves.tolist()):
        if count:
            is_last = age == idle
            values = multiples[age, :last_length] if is_last else multiples[age]
            absent, first_phase = (1 << count) - 1 - (1 << age), (turn - age) * (1 - length) % count
            frames.append(
                PredictiveFrame(
                    -age, shift - age * length, values, rate, count, absent, b"", "predictive",
                    sides[age], first_phase, limit, is_last,
                )
            )  # fmt: skip
    if not is_whole or not frames:
        raise PacketError("the predictive payload's length does not match its content")
    return frames[::-1]


class PredictiveDecoder(FrameDecoder):
    def __init__(self, rate: int) -> None:
        self._rate, self._band = rate, plain(band_at(rate))
        self._belief = plain(new_belief(max(ORDERS[rate], FILTER_ORDER), FILTER_ORDER))
        self._past = np.zeros(rate // FRAMES_IN_SECOND)
        self._is_tracking = False

    def resume(self, past: Samples, concealed: int) -> None:
        self._past[:] = past[-len(self._past) :] * FULL_SCALE
        self._is_tracking = False

    def decode(self, frame: CodedFrame, following: CodedFrame | None, horizon: int) -> Samples:
        assert isinstance(frame, PredictiveFrame)
        if not frame.limit:
            self._past[:], self._is_tracking = 0, False
            return np.zeros(len(frame.samples), np.float32)
        received = frame.received(horizon)
        # A whole frame does not wait, so what has come of the next would be a matter of chance.
        ahead = following.received(horizon) if frame.absent and isinstance(following, PredictiveFrame) else None
        if not self._is_tracking:
            frame_synthesis.resume(self._band, self._belief, received, self._past)
        samples, self._is_tracking = _synthesise_frame(
            self._band, self._belief, received, ahead or (*received[:-1], 0), self._past, frame.limit
        )
        return samples

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        return PredictiveDecoder(self._rate).decode(frame, None, horizon)


def _new_encoder(input_rate: int, bitrate: float | None) -> PredictiveEncoder:
    rate = WIDE_RATE if input_rate >= _LOWEST_WIDE_INPUT_RATE else NARROW_RATE
    low, default, high = _BITRATES[rate]
    band = "narrow band (input below 12 kHz)" if rate == NARROW_RATE else "wide band (input from 12 kHz up)"
    return PredictiveEncoder(band_at(rate), checks.bitrate(default if bitrate is None else bitrate, low, high, band))


def _rehearse_encoder() -> None:
    PredictiveEncoder(band_at(NARROW_RATE), 32_000).push(np.ones(160, np.float32), 0)


def _rehearse_decoder() -> None:
    band = band_at(NARROW_RATE)
    _unpack(tuple(band), np.frombuffer(bytes(8), np.uint8), False)
    side = np.zeros(len(band.field_tables), np.int64)
    frame = PredictiveFrame(0, 0, np.zeros(band.frame_samples, np.float32), NARROW_RATE, side=side)
    PredictiveDecoder(NARROW_RATE).decode(frame, None, 0)


PREDICTIVE = Codec(
    "predictive",
    unpack_frames,
    recognises=lambda envelope: envelope.kind in _RATES,
    new_encoder=_new_encoder,
    encoder_rehearsals=((_rehearse_encoder,),),
    decoder_rehearsals=((_rehearse_decoder,),),
)
