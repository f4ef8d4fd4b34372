"""The caller's audio, cut into frames, on its way to a reader that may be slow."""

import logging

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.media.unread import Unread

_MOST_UNREAD_S = 30
_SAMPLE = np.dtype(np.float32)


class Frames:
    def __init__(self, sample_rate: int, length: int) -> None:
        self.unread = Unread[Samples](max(_MOST_UNREAD_S * sample_rate // length, 1))
        self._frame_bytes = length * _SAMPLE.itemsize
        self._rest = bytearray()  # Bytes are joined and cut in half the time that arrays are.

    def put(self, samples: Samples) -> None:
        self._rest += samples.tobytes()
        while len(self._rest) >= self._frame_bytes:
            self.unread.put(np.frombuffer(self._rest[: self._frame_bytes], _SAMPLE))
            del self._rest[: self._frame_bytes]
            if self.unread.dropped == 1:
                logging.getLogger("voxmend").warning(
                    "A call's frames have been left unread for %d s, so the oldest are being dropped. "
                    "Read them with 'async for frame in call', in a task that waits for nothing else.",
                    _MOST_UNREAD_S,
                )

    def end(self) -> None:
        """The last frame is completed with silence."""
        self.put(np.zeros(-len(self._rest) % self._frame_bytes // _SAMPLE.itemsize, _SAMPLE))
        self.unread.end()
