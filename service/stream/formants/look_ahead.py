"""Holding live frames back, so that their voicing and pitch can be judged with what follows."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.formants.tracking import FRAME, Frames
from voxmend.kernels.jit import plain
from voxmend.kernels.voicing.pitch_candidates import CANDIDATES
from voxmend.kernels.voicing.pitch_hmm import decide_late, new_pitch_state


class LookAhead:
    def __init__(self, lag_frames: int) -> None:
        self._lag = lag_frames
        self._state = plain(new_pitch_state())
        self._frames = np.zeros(0, FRAME)
        self._candidates = np.zeros((0, CANDIDATES, 2), np.float32)

    def push(self, frames: Frames, candidates: Samples, logits: Samples) -> Frames:
        """Take frames with their candidates and logits, and return those that have waited long enough."""
        frames = np.concatenate((self._frames, frames), dtype=FRAME)
        candidates = np.concatenate((self._candidates, candidates))
        count = max(len(frames) - self._lag, 0)
        ready = frames[:count]
        self._frames = frames[count:].copy()
        self._candidates = candidates[count:].copy()
        if count:
            pitches_hz, voicing = np.empty((2, count))
            decide_late(self._state, candidates, logits[-count:], pitches_hz, voicing)
            ready["voiced"] = pitches_hz > 0
            ready["pitch"] = pitches_hz
            ready["voicing"] = voicing
        return ready


def warm_up() -> None:
    LookAhead(0).push(np.zeros(1, FRAME), np.zeros((1, CANDIDATES, 2), np.float32), np.zeros((1, 1), np.float32))
