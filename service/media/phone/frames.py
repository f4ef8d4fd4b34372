"""The caller's audio, cut into frames, on its way to a reader that may be slow."""

import logging

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.media.unread import Unread

_MOST_UNREAD_S = 30


class Frames:
    def __init__(self, sample_rate: int, length: int) -> None:
        self.unread = Unread[Samples](max(_MOST_UNREAD_S * sample_rate // length, 1))
        self._length = length
        self._rest = np.zeros(0, np.float32)

    def put(self, samples: Samples) -> None:
        held = np.concatenate((self._rest, samples)) if len(self._rest) else samples
        while len(held) >= self._length:
            self.unread.put(held[: self._length])
            held = held[self._length :]
            if self.unread.dropped == 1:
                logging.getLogger("voxmend").warning(
                    "A call's frames have been left unread for %d s, so the oldest are being dropped. "
                    "Read them with 'async for frame in call', in a task that waits for nothing else.",
                    _MOST_UNREAD_S,
                )
        self._rest = held

    def end(self) -> None:
        """The last frame is completed with silence."""
        self.put(np.zeros(-len(self._rest) % self._length, np.float32))
        self.unread.end()
