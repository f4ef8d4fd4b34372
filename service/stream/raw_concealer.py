"""The receiver for callers who have bare samples, and know where the gaps are."""

import math

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.bridge import CONTEXT_MS
from voxmend.service.stream import checks
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.mender import JOIN_MS
from voxmend.service.stream.receiver import Delay, Receiver

# Loss is counted in packets of this length.
_NOMINAL_PACKET_MS = 20


class RawConcealer(Receiver):
    """A Concealer without RTP: `push` the audio that arrived, and report each gap with `lost`."""

    def __init__(
        self, sample_rate: int, *, delay_ms: Delay = 40, max_gap_ms: float = 10_000, method: str = "auto"
    ) -> None:
        super().__init__(sample_rate, delay_ms, max_gap_ms, method)
        # Audio after a gap is cut into equal frames that add up to the delay, so the fill cannot depend on the pieces.
        window_ms = max(self.delay_ms, JOIN_MS)
        self._frame_length = math.ceil(self._samples(window_ms) / math.ceil(window_ms / CONTEXT_MS))
        self._playout.fix_frame_length(self._frame_length)
        self._held = np.zeros(0, np.float32)
        self._position = self._sequence = 0
        self._follows_gap = False

    def push(self, samples: ArrayLike, now: float | None = None) -> Samples:
        """Take mono floats in ±1, and return whatever audio is ready."""
        piece = checks.samples(samples)
        self._set_time(now)
        self._received += bool(len(piece))
        self._held = np.concatenate((self._held, piece))
        while len(self._held):
            needs_frames = self._live or self._follows_gap or self._playout.buffer.frames
            count = self._frame_length if needs_frames else len(self._held)
            if len(self._held) < count:
                break
            self._send(count)
        return self._take_output()

    def lost(self, ms: float, now: float | None = None) -> Samples:
        """Report that the next `ms` of audio will not come, and return whatever audio is ready."""
        most_ms = self._playout.milliseconds(self._max_gap)
        count = self._samples(checks.number("the ms lost, which max_gap_ms limits,", ms, 0, most_ms))
        self._set_time(now)
        if count:
            # For a stream that opens with a gap, an empty frame marks the start.
            if len(self._held) or not self._position:
                self._send(len(self._held))
            self._position += count
            self._sequence += math.ceil(ms / _NOMINAL_PACKET_MS)
            self._follows_gap, self._playout.is_sender_silent = True, False
            if not self._live:
                self._playout.note_time(self._position - self._frame_length)
                self._playout.release(self._output)
        return self._take_output()

    def flush(self) -> Samples:
        if len(self._held) or self._follows_gap:
            self._send(len(self._held))
        return super().flush()

    def _send(self, count: int) -> None:
        frame = Frame(self._sequence, self._position, self._held[:count].copy())
        self._held = self._held[count:]
        self._sequence += 1
        self._position += count
        self._follows_gap = False
        if not self._add([frame], frame.start, self._now, opens_stream=True):
            self._late += 1
