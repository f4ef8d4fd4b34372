"""The formants of a whole recording, for the command line and for uploads."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import BinaryIO

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.formants.tracking import Frames
from voxmend.service.files import formant_files, formant_plot
from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ
from voxmend.service.stream.formants.quality_meter import frame_type
from voxmend.service.stream.formants.smoother import FormantSmoother
from voxmend.service.stream.formants.tracker import FormantTracker

_FRAMES_IN_BLOCK = 1000


def check_format(file_format: str, voice_quality: bool) -> None:
    if voice_quality and file_format not in ("csv", "json"):
        raise ValueError(f"the {file_format} format has no place for voice quality; choose csv or json")


class FormantAnalysis:
    """Tracks a whole recording.

    Frames go to `store`, a scratch file, so that memory does not depend on the recording's length.
    """

    def __init__(
        self,
        blocks: Iterable[Samples],
        sample_rate: int,
        store: BinaryIO,
        progress: Callable[[int], object],
        *,
        smooth: bool = True,
        whisper: bool = False,
        pitch_range_hz: tuple[float, float] = (PITCH_FLOOR_HZ, PITCH_CEILING_HZ),
        look_ahead_ms: float = 0,
        voice_quality: bool = False,
    ) -> None:
        self._sample_rate, self._store = sample_rate, store
        self._opening: list[Samples] = []  # for the plot
        self._length = 0
        self._frame_type = frame_type(voice_quality)
        floor_hz, ceiling_hz = pitch_range_hz
        make = FormantSmoother if smooth else partial(FormantTracker, look_ahead_ms=look_ahead_ms)
        tracker = make(sample_rate, pitch_floor=floor_hz, pitch_ceiling=ceiling_hz, voice_quality=voice_quality)
        for block in blocks:
            if (room := formant_plot.MOST_SECONDS * sample_rate - self._length) > 0:
                self._opening.append(block[:room])
            self._length += len(block)
            store.write(tracker.push(block).tobytes())
            progress(len(block))
        store.write(tracker.flush().tobytes())
        self.frame_count = store.tell() // self._frame_type.itemsize
        self.is_any_voiced = any(frames["voiced"].any() for frames in self._blocks(_FRAMES_IN_BLOCK))
        peaks = (float(frames["amplitude"].max()) for frames in self._blocks(_FRAMES_IN_BLOCK) if whisper)
        self._whisper_amplitude = formant_files.WHISPER_SHARE * max(peaks, default=0) or math.inf

    def write(self, file_format: str, target: BinaryIO) -> None:
        writer = formant_files.WRITERS[file_format]
        for text in writer(self._blocks(_FRAMES_IN_BLOCK), self.frame_count, self._whisper_amplitude):
            target.write(text.encode())

    def plot(self, title: str, target: BinaryIO) -> None:
        opening = np.concatenate(self._opening)
        if len(opening) < self._length:
            title = f"{title} (the first {formant_plot.MOST_SECONDS} s)"
        frames = next(self._blocks(round(formant_plot.MOST_SECONDS / formant_files.STEP_S)))
        shown = formant_files.has_formants(frames, self._whisper_amplitude)
        formant_plot.draw(opening, self._sample_rate, frames, shown, title, target)

    def _blocks(self, size: int) -> Iterator[Frames]:
        self._store.seek(0)
        while data := self._store.read(size * self._frame_type.itemsize):
            yield np.frombuffer(data, self._frame_type)
