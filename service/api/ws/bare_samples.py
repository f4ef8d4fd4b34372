"""Bare samples from a client, with a warning if their bytes are the wrong way round."""

from voxmend.kernels.arrays import Samples
from voxmend.service.api.ws.connection import Replies
from voxmend.service.wire import pcm
from voxmend.service.wire.sample_stream import SampleStream

_WINDOW_BYTES = 1600
_MOST_WINDOWS = 600
_WARNING = "the audio's bytes look swapped: linear16 is little-endian as bare samples"


class BareSamples:
    """The first sound settles the matter. A lost byte looks just like swapped ones, so they are not swapped back."""

    def __init__(self, encoding: str, sample_rate: int) -> None:
        self.encoding, self._sample_rate = encoding, sample_rate
        self._stream = SampleStream(encoding, sample_rate)
        self._windows_left = _MOST_WINDOWS if encoding == "linear16" else 0
        self._held = b""

    def restart(self) -> None:
        """Forget any part of a sample or of a WAV header, so that a reply that was cut short cannot garble the next."""
        self._stream = SampleStream(self.encoding, self._sample_rate)

    def push(self, data: bytes) -> tuple[Samples, Replies]:
        samples = self._stream.push(data)
        if self._windows_left:
            self._held += pcm.encode(samples)
        while self._windows_left and len(self._held) >= _WINDOW_BYTES:
            order = pcm.byte_order_of(self._held[:_WINDOW_BYTES])
            self._held = self._held[_WINDOW_BYTES:]
            self._windows_left = self._windows_left - 1 if order is None else 0
            if order is pcm.NETWORK_ORDER:
                return samples, [{"type": "warning", "message": _WARNING}]
        return samples, []
