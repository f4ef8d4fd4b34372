"""Mixing a call's two directions into stereo, by their arrival times."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.files.stereo_scratch import StereoScratch
from voxmend.service.jobs.captures.true_times import at_true_times
from voxmend.service.stream.resampler import Resampler

_BLOCK_S = 4


class ChannelWriter:
    """Puts one stream's audio into its channel of a call's recording, which starts at `start` and has `call_rate`.

    Each part waits in `scratch`, a temporary file, until it is known how its sender's clock ran.
    """

    def __init__(
        self, recording: StereoScratch, channel: int, start: float, call_rate: int, stream_rate: int, scratch: BinaryIO
    ) -> None:
        self._recording = recording
        self._channel = channel
        self._start = start
        self._call_rate = call_rate
        self._stream_rate = stream_rate
        self._scratch = scratch

    def write(self, samples: Samples) -> None:
        self._scratch.write(samples.tobytes())

    def place(self, time: float, lags_s: Doubles | None) -> None:
        """What was written starts at this time on the capture's clock. `lags_s` are its Drift's."""
        position = max(round((time - self._start) * self._call_rate), 0)
        resampler = Resampler(self._stream_rate, self._call_rate)
        blocks = self._take_blocks()
        for block in blocks if lags_s is None else at_true_times(blocks, self._stream_rate, lags_s):
            samples = resampler.push(block)
            self._recording.add(samples, self._channel, position)
            position += len(samples)

    def _take_blocks(self) -> Iterator[Samples]:
        self._scratch.seek(0)
        while data := self._scratch.read(_BLOCK_S * self._stream_rate * np.float32().itemsize):
            yield np.frombuffer(bytearray(data), np.float32)
        self._scratch.seek(0)
        self._scratch.truncate()
