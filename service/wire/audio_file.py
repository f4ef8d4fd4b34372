"""Audio files, read and written a block at a time."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
import soundfile

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm
from voxmend.service.wire.whole_file import whole_file

_BLOCK_FRAMES = 1 << 15
_UNKNOWN_LENGTH = 1 << 40
_OUTPUT_FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF"}


class AudioReader:
    """A file as mono blocks. Channels are averaged. Errors call it `name`, and its rate must be within `rates`."""

    def __init__(self, source: BinaryIO, name: str, rates: tuple[int, int]) -> None:
        self._name = name
        try:
            # By its descriptor, so that libsndfile goes by the content and not by the name.
            self._file = soundfile.SoundFile(os.dup(source.fileno()))
        except soundfile.LibsndfileError:
            raise ValueError(
                f"{name} is not audio that can be read here, such as WAV, FLAC or MP3; "
                "convert it with: ffmpeg -i FILE out.wav"
            ) from None
        self.sample_rate: int = self._file.samplerate
        self.length: int | None = self._file.frames if self._file.frames < _UNKNOWN_LENGTH else None
        if not rates[0] <= self.sample_rate <= rates[1]:
            self._file.close()
            raise ValueError(f"{name} is at {self.sample_rate} Hz; resample it to between {rates[0]} and {rates[1]}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[Samples]:
        block = self._read()
        if not len(block):
            raise ValueError(f"{self._name} holds no audio")
        while len(block):
            yield block
            block = self._read()

    def _read(self) -> Samples:
        try:
            block = self._file.read(_BLOCK_FRAMES, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise ValueError(f"{self._name} is damaged: {error.error_string}") from None
        return np.asarray(block.mean(axis=1), np.float32)


def open_audio(path: Path, rates: tuple[int, int]) -> AudioReader:
    with path.open("rb") as source:
        return AudioReader(source, repr(str(path)), rates)


@contextmanager
def audio_writer(path: Path, sample_rate: int) -> Iterator[Callable[[Samples], None]]:
    """Yield a function that appends samples. The 16-bit file appears at `path` only once it is whole."""
    file_format = _OUTPUT_FORMATS.get(path.suffix.lower())
    if file_format is None:
        raise ValueError(f"cannot write {str(path)!r}; end its name with one of {', '.join(_OUTPUT_FORMATS)}")
    try:
        with (
            whole_file(path) as target,
            soundfile.SoundFile(
                target.fileno(), "w", sample_rate, 1, "PCM_16", format=file_format, closefd=False
            ) as file,
        ):
            yield lambda samples: file.write(np.frombuffer(pcm.encode(samples), pcm.LITTLE_ENDIAN))
    except soundfile.LibsndfileError as error:
        raise ValueError(f"cannot write {str(path)!r}: {error.error_string} Is the disk full?") from None
