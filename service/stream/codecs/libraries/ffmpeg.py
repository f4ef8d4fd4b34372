"""FFmpeg's mono decoders and its G.722 encoder, through PyAV, one payload at a time."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.pcm import copy_within_scale
from voxmend.service.wire import pcm
from voxmend.service.wire.errors import StreamError

_SAMPLE, _LEVEL = np.dtype(np.float32), np.dtype(np.int16)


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


def preload() -> None:
    """Load PyAV and the kernel before a stream starts, since that takes several packets' time."""
    with suppress(StreamError):  # It is reported to the stream that needs it.
        load("g722")
    copy_within_scale(np.frombuffer(bytes(4), _SAMPLE), np.empty(1, _SAMPLE))


class FfmpegDecoder:
    def __init__(self, name: str, sample_rate: int) -> None:
        self._av = load(name)
        self._context: Any = self._av.CodecContext.create(name, "r")
        self._context.sample_rate, self._context.layout = sample_rate, "mono"
        # FFmpeg tells the type and the count of its samples only with a frame.
        self._count = 0
        self._convert: Callable[[bytes], Samples]

    def decode(self, data: bytes, count: int) -> Samples:
        """The `count` samples of one or more of the codec's frames, or zeros if FFmpeg refuses them."""
        try:
            frames = self._context.decode(self._av.Packet(data))
        except self._av.FFmpegError:
            frames = []
        if len(frames) == 1:
            return self._samples_of(frames[0], count)
        pieces = [self._samples_of(frame, count // len(frames)) for frame in frames]
        return np.concatenate(pieces) if pieces else np.zeros(count, _SAMPLE)

    def _samples_of(self, frame: Any, count: int) -> Samples:
        if frame.samples != count:
            return np.zeros(count, _SAMPLE)
        if count != self._count:
            is_float = frame.format.bytes == _SAMPLE.itemsize
            self._count = count
            self._convert = partial(_from_floats, count) if is_float else pcm.packet_decoder("linear16", _LEVEL, count)
        return self._convert(bytes(frame.planes[0]))


def _from_floats(count: int, plane: bytes) -> Samples:
    samples = np.empty(count, _SAMPLE)
    copy_within_scale(np.frombuffer(plane, _SAMPLE), samples)
    return samples


class G722Encoder:
    def __init__(self) -> None:
        self._av = load("g722")
        self._context: Any = self._av.CodecContext.create("g722", "w")
        self._context.sample_rate = 16_000
        self._context.layout = "mono"
        self._context.format = "s16"

    def encode(self, samples: Samples) -> bytes:
        """The payload of 20 ms, which is FFmpeg's own frame, so that it holds nothing back."""
        levels = np.frombuffer(pcm.encode(samples, order=_LEVEL), _LEVEL)
        frame = self._av.AudioFrame.from_ndarray(levels[None], format="s16", layout="mono")
        frame.sample_rate = self._context.sample_rate
        return b"".join(bytes(packet) for packet in self._context.encode(frame))
