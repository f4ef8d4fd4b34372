"""Adding the voice quality to frames, once their pitch and formants are final."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.formants.formant_features import HOP
from voxmend.kernels.formants.tracking import FRAME, Frames
from voxmend.kernels.voicing.voice_quality import QUALITY_FRAME, REACH, measure_quality


def frame_type(voice_quality: bool) -> np.dtype[np.void]:
    return QUALITY_FRAME if voice_quality else FRAME


def with_quality(x: Samples, frames: Frames) -> Frames:
    """The frames with the added fields. `x` is at 16 kHz, and the first frame's centre is at x[REACH]."""
    measured = np.empty(len(frames), QUALITY_FRAME)
    measure_quality(x, frames, measured)
    return measured


class QualityMeter:
    """Holds the samples of the frames that are still to come. The first frame is the one before the stream's start."""

    def __init__(self) -> None:
        self._held = np.zeros(REACH + HOP, np.float32)

    def push(self, new: Samples, frames: Frames) -> Frames:
        """Take the next samples at 16 kHz and the next frames, and return those frames with the added fields."""
        x = np.concatenate((self._held, new))
        self._held = x[len(frames) * HOP :].copy()
        return with_quality(x, frames)


def warm_up() -> None:
    QualityMeter().push(np.zeros(REACH, np.float32), np.zeros(1, FRAME))
