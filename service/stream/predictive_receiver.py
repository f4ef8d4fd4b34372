"""The predictive codec's frames: gathering their shares from packets, and decoding what was gathered."""

from dataclasses import dataclass, field

import numpy as np

from voxmend.kernels import frame_synthesis
from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.erasure_kalman import new_belief
from voxmend.kernels.frame_model import FILTER_ORDER, FULL_SCALE
from voxmend.kernels.frame_packing import CEILINGS, unpack
from voxmend.kernels.jit import Plain, plain
from voxmend.service.models.predictive_tables import FRAMES_IN_SECOND, NARROW_RATE, ORDERS, WIDE_RATE, band_at
from voxmend.service.stream.coded_frame import CodedFrame, FrameDecoder
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.predictive_sender import CEILING_STEP_DB
from voxmend.service.wire import coded
from voxmend.service.wire.errors import PacketError

_LIMITS = [0.0] + [10 ** ((code + 1 - CEILINGS) * CEILING_STEP_DB / 20) for code in range(1, CEILINGS)]


@dataclass(slots=True)
class PredictiveFrame(CodedFrame):
    """Its packets are consecutive, and each also starts a frame of its own. `samples` are multiples of the step."""

    side: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    first_phase: int = 0  # of the samples in its first packet
    limit: float = 1.0  # no sample of the input was larger
    is_last: bool = False  # so that its later packets start no frames

    @property
    def sequences(self) -> int:
        return self.packets if self.is_last else 1

    def losses(self) -> list[bool]:
        return Frame.losses(self) if self.is_expected else []

    def stamp(self, phase: int) -> int:
        return self.start + phase * (self.clock_rate // FRAMES_IN_SECOND)

    def merge(self, other: Frame) -> bool:
        if not isinstance(other, PredictiveFrame) or not Frame.merge(self, other):
            return False
        self.sequence = min(self.sequence, other.sequence)
        self.limit = min(self.limit, other.limit)
        self.is_last |= other.is_last
        return True

    def new_decoder(self) -> FrameDecoder:
        return PredictiveDecoder(self.clock_rate)

    def received(self, horizon: int) -> Plain:
        """The fields of frame_synthesis.Received, from the packets stamped up to `horizon`."""
        count = self.packets
        in_reach = min(max((horizon - self.start) * FRAMES_IN_SECOND // self.clock_rate + 1, 0), count)
        turned = (~self.absent & (1 << in_reach) - 1) << self.first_phase
        return self.side, count, self.samples, (turned | turned >> count) & (1 << count) - 1


def unpack_frames(envelope: coded.Envelope) -> list[CodedFrame]:
    """Oldest first, and placed relative to the packet."""
    rate = NARROW_RATE if envelope.kind == coded.Kind.PREDICTIVE_NARROW else WIDE_RATE
    is_whole, shares = unpack(tuple(band_at(rate)), np.frombuffer(envelope.body, np.uint8), envelope.flag)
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
                    -age, shift - age * length, values, count, absent, b"", False, "predictive", rate, True,
                    sides[age], first_phase, limit, is_last,
                )
            )  # fmt: skip
    if not is_whole or not frames:
        raise PacketError("the predictive payload's length does not match its content")
    return [*reversed(frames)]


class PredictiveDecoder:
    def __init__(self, rate: int) -> None:
        self._rate, self._band = rate, plain(band_at(rate))
        self._belief = plain(new_belief(max(ORDERS[rate], FILTER_ORDER), FILTER_ORDER))
        self._past = np.zeros(rate // FRAMES_IN_SECOND)
        self._is_tracking = False

    def resume(self, past: Samples, missed: int) -> None:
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
        samples, self._is_tracking = frame_synthesis.synthesise_frame(
            self._band, self._belief, received, ahead or (*received[:-1], 0), self._past, frame.limit
        )
        return samples

    def preview(self, frame: CodedFrame, horizon: int) -> Samples:
        return PredictiveDecoder(self._rate).decode(frame, None, horizon)
