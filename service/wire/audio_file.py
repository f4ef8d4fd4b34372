"""Audio files, read and written a block at a time."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm

_BLOCK_FRAMES = 1 << 15
_OUTPUT_FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF"}


class AudioReader:
    """A file as mono blocks. Channels are averaged."""

    def __init__(self, path: Path) -> None:
        self._name = repr(str(path))
        with path.open("rb"):  # The system's own error says more than libsndfile's.
            pass
        try:
            self._file = soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path)
        except (soundfile.LibsndfileError, TypeError):
            raise ValueError(
                f"{self._name} is not audio that can be read here, such as WAV, FLAC or MP3; "
                "convert it with: ffmpeg -i FILE out.wav"
            ) from None
        self.sample_rate: int = self._file.samplerate
        self.length: int = self._file.frames

    def __iter__(self) -> Iterator[Samples]:
        with self._file:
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


@contextmanager
def audio_writer(path: Path, sample_rate: int) -> Iterator[Callable[[Samples], None]]:
    """Yield a function that appends samples. The 16-bit file appears at `path` only once it is whole."""
    file_format = _OUTPUT_FORMATS.get(path.suffix.lower())
    if file_format is None:
        raise ValueError(f"cannot write {str(path)!r}; end its name with one of {', '.join(_OUTPUT_FORMATS)}")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {str(path)!r}; make its folder first")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with (
            partial.open("w+b") as target,
            soundfile.SoundFile(
                target.fileno(), "w", sample_rate, 1, "PCM_16", format=file_format, closefd=False
            ) as file,
        ):
            yield lambda samples: file.write(np.frombuffer(pcm.encode(samples), pcm.LITTLE_ENDIAN))
        partial.replace(path)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"cannot write {str(path)!r}: {error.error_string} Is the disk full?") from None
    finally:
        partial.unlink(missing_ok=True)
