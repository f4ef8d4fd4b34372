"""The predictive codec's payloads, from frames of audio."""

import math

import numpy as np

from voxmend.kernels import frame_analysis
from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.frame_model import FULL_SCALE, LINES, MAX_INTERLEAVE, Band
from voxmend.kernels.frame_packing import CEILINGS, TURNS, pack
from voxmend.kernels.jit import plain
from voxmend.kernels.vectors import peak
from voxmend.service.models.predictive_tables import FRAMES_IN_SECOND, NARROW_RATE
from voxmend.service.stream.rate_control import RateControl
from voxmend.service.wire import coded

CEILING_STEP_DB = 1.5
# Above each of these losses, a frame is spread over one more packet. The last waits until it is worth 20 ms of delay.
_LOSS_THRESHOLDS = (0.005, 0.05, 0.25)
_HEADER_BITS = 8 * coded.OVERHEAD_BYTES + 21
_BITS_IN_LINE, _BITS_BESIDE_LINES = 2.6, 19


def interleave_for(expected_loss: float) -> int:
    return 1 + sum(expected_loss > threshold for threshold in _LOSS_THRESHOLDS)


class PredictiveSender:
    """The arrays have a row for each of the last frames, the newest first."""

    def __init__(self, band: Band, bitrate: int) -> None:
        self._band, self._length = plain(band), band.frame_samples
        is_narrow = self._length * FRAMES_IN_SECOND == NARROW_RATE
        self._kind = coded.Kind.PREDICTIVE_NARROW if is_narrow else coded.Kind.PREDICTIVE_WIDE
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
        """From a sample's frame to the last packet that holds a share of it."""
        return interleave_for(expected_loss)

    def push(self, frame: Samples, expected_loss: float) -> bytes:
        """The payload that starts this frame. Only the last before a `flush` may be short."""
        self._advance(peak(frame))
        interleave = self._interleaves[0] = interleave_for(expected_loss)
        self._sides[0], self._multiples[0] = self.encode(frame, interleave)
        return self._payload(0 if len(frame) < self._length else -1)

    def flush(self) -> list[bytes]:
        """Payloads for the shares that are still to be sent."""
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
        steps_down = math.floor(-20 * math.log10(highest) / CEILING_STEP_DB) if highest else CEILINGS
        ceiling = min(max(CEILINGS - 1 - steps_down, 0), CEILINGS - 1)
        shares = ceiling, self._turn, idle, self._last_length, self._interleaves, self._sides, self._multiples
        return coded.serialize(coded.Envelope(self._kind, idle >= 0, pack(self._band, shares).tobytes()))
