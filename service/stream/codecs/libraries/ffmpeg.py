"""FFmpeg's mono decoders, through PyAV, one payload at a time."""

from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.wire.errors import StreamError

_STEP = np.float32(1 / 32768)


@cache
def load(name: str) -> ModuleType:
    """PyAV, if it has this decoder."""
    try:
        import av  # Slow to load.

        av.Codec(name, "r")
    except (ImportError, OSError, ValueError) as error:
        raise StreamError(
            f"{name} needs PyAV with FFmpeg's decoder for it, which did not load ({error!r}); "
            "run: pip install --force-reinstall --only-binary av av"
        ) from None
    return av


class FfmpegDecoder:
    def __init__(self, name: str, sample_rate: int) -> None:
        self._av = load(name)
        self._context: Any = self._av.CodecContext.create(name, "r")
        self._context.sample_rate, self._context.layout = sample_rate, "mono"

    def decode(self, data: bytes, count: int) -> Samples:
        """The `count` samples of whole frames. Any that FFmpeg refuses are left as zeros."""
        samples, done = np.zeros(count, np.float32), 0
        try:
            for frame in self._context.decode(self._av.Packet(data)):
                is_float = frame.format.bytes == 4
                piece: Any = np.frombuffer(frame.planes[0], np.float32 if is_float else np.int16, frame.samples)
                piece = piece[: count - done]
                samples[done : done + len(piece)] = np.nan_to_num(piece).clip(-1, 1) if is_float else piece * _STEP
                done += len(piece)
        except self._av.FFmpegError:
            pass
        return samples
