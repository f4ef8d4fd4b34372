"""Formants, voicing and pitch from a whole recording, judged from both sides."""

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import sanitise
from voxmend.kernels.formants.formant_features import AFTER, BEFORE, HOP
from voxmend.kernels.formants.smoothing import finish_frames, gather, new_evidence, smooth
from voxmend.kernels.formants.spectrum import RATE
from voxmend.kernels.formants.tracking import FRAME, Frames
from voxmend.kernels.jit import plain
from voxmend.kernels.loading import need
from voxmend.kernels.voicing.voice_quality import REACH
from voxmend.service.stream import checks
from voxmend.service.stream.formants import quality_meter
from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ, new_models, new_states
from voxmend.service.stream.resampler import Resampler

# A long recording is judged a block at a time, with this much of its neighbours, so that memory stays the same.
_BLOCK_FRAMES, _MARGIN_FRAMES = 3000, 500
_PIECE_SAMPLES = 1 << 16


class FormantSmoother:
    """As a FormantTracker, but frames come up to 35 s late, and `flush` ends the recording."""

    def __init__(
        self,
        sample_rate: int,
        *,
        pitch_floor: float = PITCH_FLOOR_HZ,
        pitch_ceiling: float = PITCH_CEILING_HZ,
        voice_quality: bool = False,
    ) -> None:
        self.sample_rate = checks.integer("sample_rate", sample_rate, *checks.SAMPLE_RATES)
        self._resampler = Resampler(self.sample_rate, RATE)
        self._models = new_models(self.sample_rate, pitch_floor, pitch_ceiling)
        self._gathering = new_states()
        self._next = -1  # That frame is never given, but its step takes the spectrum of frame 0.
        self._held = [np.zeros(BEFORE + HOP, np.float32)]  # from BEFORE the next frame's centre
        self._received = 0
        self._evidence, self._behind = plain(new_evidence(0)), 0  # It starts this many frames before the next.
        self._voice_quality = voice_quality
        need((_warm_up,), *[(quality_meter.warm_up,)] * bool(voice_quality))

    def push(self, samples: ArrayLike) -> Frames:
        x, blocks = checks.mono_floats(samples), [np.zeros(0, quality_meter.frame_type(self._voice_quality))]
        self._received += len(x)
        for start in range(0, len(x), _PIECE_SAMPLES):
            self._held.append(self._resampler.push(sanitise(x[start : start + _PIECE_SAMPLES])))
            if sum(map(len, self._held)) >= BEFORE + (_BLOCK_FRAMES + _MARGIN_FRAMES) * HOP + AFTER:
                blocks.append(self._give(_BLOCK_FRAMES, _MARGIN_FRAMES))
        return np.concatenate(blocks, dtype=blocks[0].dtype)

    def flush(self) -> Frames:
        self._held.append(self._resampler.push(np.zeros(self.sample_rate // 20, np.float32)))
        return self._give(-(-self._received * (RATE // HOP) // self.sample_rate) - self._next, 0)

    def _give(self, count: int, ahead: int) -> Frames:
        x: Samples = np.concatenate(self._held)
        gathered = len(self._evidence[0]) - self._behind
        new = plain(new_evidence(count + ahead - gathered))
        gather(self._gathering, self._models, x[gathered * HOP :], new)
        evidence = tuple(map(np.concatenate, zip(self._evidence, new, strict=True)))
        frames = np.empty(len(evidence[0]), FRAME)
        smooth(new_states(), self._models, evidence, frames)
        frames = frames[self._behind : self._behind + count]
        finish_frames(x, frames)
        frames["time"] = np.arange(self._next, self._next + count) / (RATE // HOP)
        if self._voice_quality:
            frames = quality_meter.with_quality(x[BEFORE - REACH :], frames)

        first_kept = max(self._behind + count - _MARGIN_FRAMES, 0)
        self._evidence, self._behind = tuple(rows[first_kept:].copy() for rows in evidence), _MARGIN_FRAMES
        self._held, self._next = [x[count * HOP :].copy()], self._next + count
        return frames[frames["time"] >= 0]


def track_formants(
    samples: ArrayLike,
    sample_rate: int,
    *,
    pitch_floor: float = PITCH_FLOOR_HZ,
    pitch_ceiling: float = PITCH_CEILING_HZ,
    voice_quality: bool = False,
) -> Frames:
    """The frames of a whole recording, as a FormantTracker gives them, but smoothed from both sides."""
    smoother = FormantSmoother(
        sample_rate, pitch_floor=pitch_floor, pitch_ceiling=pitch_ceiling, voice_quality=voice_quality
    )
    return np.concatenate((smoother.push(samples), smoother.flush()), dtype=quality_meter.frame_type(voice_quality))


def _warm_up() -> None:
    track_formants([0.0], RATE)
