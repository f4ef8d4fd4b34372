"""The receiver for callers who have bare samples, and know where the gaps are."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import loading_together
from voxmend.kernels.plc.bridge import CONTEXT_MS
from voxmend.service.stream import checks
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS
from voxmend.service.stream.playout.receiver import Receiver
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.register.jitter import Jitter
from voxmend.service.stream.register.loss_map import LossMap
from voxmend.service.stream.settings import RTP_SETTINGS, ReceiverSettings

# Loss is counted in packets of this length.
_NOMINAL_PACKET_MS = 20


class RawConcealer(Receiver):
    """A Concealer without RTP: `push` the audio that arrived, and report each gap with `lost`.

    Its settings are those of a Concealer that are not about RTP, and its other members mean what a Concealer's do.
    """

    def __init__(self, sample_rate: int, **given: Any) -> None:
        rate = checks.sample_rate(sample_rate)
        settings = ReceiverSettings.without(RTP_SETTINGS, given)
        # Audio after a gap is cut into equal frames that add up to the delay, so the fill cannot depend on the pieces.
        window_ms = max(settings.first_delay_ms, JOIN_MS)
        self._frame_length = math.ceil(round(window_ms * rate / 1000) / math.ceil(window_ms / CONTEXT_MS))
        with loading_together():
            super().__init__(rate, settings, rate, self._frame_length)
        self._loss_map = LossMap(rate)
        self._jitter = Jitter()
        self._held = np.zeros(0, np.float32)
        self._position = 0  # of the first sample that is held
        self._number = 0  # of the next frame, as if each were a packet
        self._pieces = 0
        self._follows_gap = False

    @property
    def stats(self) -> Stats:
        return replace(self._playout.stats, packets_received=self._pieces, jitter_ms=1000 * self._jitter.seconds)

    def push(self, samples: ArrayLike, now: float | None = None, *, more_waiting: bool = False) -> Samples:
        """Take mono floats in ±1, and return whatever audio is ready."""
        piece = checks.samples(samples)
        playout = self._playout
        playout.set_time(now, more_waiting)
        self._pieces += bool(len(piece))
        self._held = np.concatenate((self._held, piece))
        while len(self._held):
            needs_frames = playout.clock.needs_time or self._follows_gap or not playout.is_empty
            count = self._frame_length if needs_frames else len(self._held)
            if len(self._held) < count:
                break
            self._send(count)
        return playout.output.take()

    def lost(self, ms: float, now: float | None = None) -> Samples:
        """Report that the next `ms` of audio will not come, and return whatever audio is ready."""
        playout = self._playout
        checks.number("the ms lost, which max_gap_ms limits,", ms, 0, playout.settings.max_gap_ms)
        count = round(ms * self.sample_rate / 1000)
        playout.set_time(now)
        if count:
            # For a stream that opens with a gap, an empty frame marks the start.
            if len(self._held) or not self._position:
                self._send(len(self._held))
            self._position += count
            self._number += math.ceil(ms / _NOMINAL_PACKET_MS)
            self._follows_gap = True
            playout.note_loss(self._position, self._position - self._frame_length)
        return playout.output.take()

    def flush(self) -> Samples:
        if len(self._held) or self._follows_gap:
            self._send(len(self._held))
        return self._playout.flush()

    def _send(self, count: int) -> None:
        frame = Frame(self._number, self._position, self._held[:count].copy(), self.sample_rate)
        self._held = self._held[count:]
        self._number += 1
        self._position += count
        self._follows_gap = False
        playout = self._playout
        if playout.clock.needs_time:
            self._jitter.note(playout.now - frame.start / self.sample_rate)
        playout.add([frame], self._loss_map, frame.start, playout.now, marker=not playout.clock.needs_time)
