"""Audio files, read and written a block at a time."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service import interrupts
from voxmend.service.files.audio_sources import AudioSource, RawFormat, Undecodable, Unsuitable
from voxmend.service.files.channels import ChannelCheck
from voxmend.service.files.whole_file import whole_file

# The bits of each kind of sample that is written as whole numbers.
SAMPLE_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}

_OUTPUT_FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF"}
_FLOATS = ("FLOAT", "DOUBLE")
_MOST_BLOCKS_TO_JUDGE = 64
_MOST_WAV_BYTES = 4_000_000_000
_PROBE_BYTES = 1 << 16

_Integers = np.typing.NDArray[np.int16 | np.int32]


class AudioReader:
    """Reads an audio file.

    Iterating gives mono blocks, with the channels averaged. Errors call the file `name`. Its rate must be within
    `rates`. `raw` describes it if it has no header. With a `channel`, from 1, it has only that one.
    `length` may be missing, or an estimate. `warnings` is whole once the file has been read.
    """

    def __init__(
        self,
        source: BinaryIO,
        name: str,
        rates: tuple[int, int],
        raw: RawFormat | None = None,
        channel: int | None = None,
    ) -> None:
        self._name = name
        self._source = _open_source(source, name, raw)
        self.sample_rate, channels = self._source.sample_rate, self._source.channels
        self.length, self.subtype = self._source.length, self._source.subtype
        # The spans, in samples, that the container says are missing. It grows as the file is read.
        self.gaps = self._source.gaps
        fault = None
        if not rates[0] <= self.sample_rate <= rates[1]:
            fault = f"is at {self.sample_rate} Hz; resample it to between {rates[0]} and {rates[1]}"
        elif channel is not None and not 1 <= channel <= channels:
            fault = f"has no channel {channel}; give a channel from 1 to {channels}"
        if fault:
            self._source.close()
            raise ValueError(f"{name} {fault}")
        self._columns = slice(None) if channel is None else slice(channel - 1, channel)
        self.channels = channels if channel is None else 1
        self._check = ChannelCheck(self.channels)
        self._channels_were = "each was kept apart"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._source.close()

    def __iter__(self) -> Iterator[Samples]:
        blocks, opening = self.blocks(), list[Doubles]()
        while self.channels > 1 and len(opening) < _MOST_BLOCKS_TO_JUDGE and (block := next(blocks, None)) is not None:
            opening.append(block)
        used = 1 if self._check.do_cancel else self.channels
        self._channels_were = "they were averaged" if used > 1 else "only the first was used"
        for block in chain(opening, blocks):
            yield np.asarray(block[:, :used].mean(axis=1), np.float32)

    @property
    def channels_differ(self) -> bool:
        return self._check.do_differ

    @property
    def decoding_warnings(self) -> list[str]:
        return [f"{self._name} {warning}" for warning in self._source.warnings]

    @property
    def warnings(self) -> list[str]:
        found = self.decoding_warnings
        if fault := "cancel" if self._check.do_cancel else "differ" if self._check.do_differ else None:
            found.append(f"{self._name} has channels that {fault}, and {self._channels_were}; --channel picks one")
        return found

    def blocks(self) -> Iterator[Doubles]:
        """Yield blocks with a column for each channel, and every sample exact."""
        is_empty = True
        try:
            for block in self._source.blocks():
                interrupts.check()
                is_empty = False
                self._check.add(block := block[:, self._columns])
                yield block
        except Undecodable as error:
            raise ValueError(f"{self._name} is damaged: {error}") from None
        if is_empty:
            raise ValueError(f"{self._name} holds no audio")


def _open_source(file: BinaryIO, name: str, raw: RawFormat | None) -> AudioSource:
    try:
        return AudioSource(file, raw)
    except Unsuitable as error:
        raise ValueError(f"{name} {error}") from None
    except Undecodable:
        raise ValueError(
            f"{name} is not audio that can be read here, such as WAV, FLAC, MP3, M4A or WebM; "
            "if it is bare samples, give its rate and encoding, and otherwise try: ffmpeg -i FILE out.wav"
        ) from None


def open_audio(
    path: Path, rates: tuple[int, int], raw: RawFormat | None = None, channel: int | None = None
) -> AudioReader:
    with path.open("rb", buffering=0) as source:
        return AudioReader(source, repr(str(path)), rates, raw, channel)


class _CannotWrite(OSError):
    pass


Write = Callable[[Samples | Doubles], None]


@contextmanager
def audio_writer(path: Path, sample_rate: int, like: AudioReader | None = None, channels: int = 1) -> Iterator[Write]:
    """Yield a function that appends samples. The file appears at `path` only once it is whole.

    It is 16-bit with `channels`, or has the channels and the precision of the file that it is `like`.
    """
    file_format = _OUTPUT_FORMATS.get(path.suffix.lower())
    if file_format is None:
        raise ValueError(f"cannot write {str(path)!r}; end its name with one of {', '.join(_OUTPUT_FORMATS)}")
    try:
        with whole_file(path) as target, write_audio(target, file_format, sample_rate, like, channels) as write:
            yield write
    except _CannotWrite as error:
        raise ValueError(f"cannot write {str(path)!r}: {error.strerror}. Is the disk full?") from None


@contextmanager
def write_audio(
    target: BinaryIO, file_format: str, sample_rate: int, like: AudioReader | None, channels: int = 1
) -> Iterator[Write]:
    import soundfile  # Only a command that writes audio waits for this.

    channels, subtype = (like.channels, _lossless_subtype(like.subtype, file_format)) if like else (channels, "PCM_16")
    sample_bytes = SAMPLE_BITS.get(subtype, 32 if subtype == "FLOAT" else 64) // 8
    if file_format == "WAV" and like and (like.length or 0) * channels * sample_bytes > _MOST_WAV_BYTES:
        file_format = "RF64"
    with _as_os_error(target):
        file = soundfile.SoundFile(
            target.fileno(), "w", sample_rate, channels, subtype, format=file_format, closefd=False
        )

    def write(samples: Samples | Doubles) -> None:
        with _as_os_error(target):
            file.write(samples if subtype in _FLOATS else _whole(samples, SAMPLE_BITS[subtype]))

    try:
        yield write
    finally:
        with _as_os_error(target):
            file.close()


@contextmanager
def _as_os_error(target: BinaryIO) -> Iterator[None]:
    """libsndfile does not pass on the system's reason, so another write finds it out. A short write is an assertion."""
    import soundfile

    try:
        yield
    except (soundfile.LibsndfileError, AssertionError) as error:
        try:
            os.write(target.fileno(), bytes(_PROBE_BYTES))
        except OSError as cause:
            raise _CannotWrite(cause.errno, cause.strerror) from None
        raise _CannotWrite(errno.EIO, str(error) or "a write fell short") from None


def _lossless_subtype(subtype: str, file_format: str) -> str:
    """The format's nearest sample type. Lossy codecs decode to floats, apart from the telephone ones."""
    import soundfile

    is_wide = subtype in (*_FLOATS, "PCM_24", "PCM_32")
    choices = [subtype, *(["FLOAT", "PCM_24"] if is_wide else ["PCM_16"])]
    return next(choice for choice in choices if soundfile.check_format(file_format, choice))


def _whole(samples: Samples | Doubles, bits: int) -> _Integers:
    """The samples as integers. They are rounded here, since libsndfile reads and writes floats at different scales."""
    half = 1 << bits - 1
    levels = samples * (np.float32(half) if bits <= 24 else np.float64(half))  # Single precision holds 24 bits exactly.
    np.rint(levels, out=levels).clip(-half, half - 1, out=levels)
    whole: _Integers = levels.astype(np.int16 if bits <= 16 else np.int32)
    whole <<= 8 * whole.itemsize - bits
    return whole
