"""The two libraries that decode files. Both go by the content, and give blocks of shape (samples, channels)."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from voxmend.kernels.arrays import Doubles

RAW_SUBTYPES = {"linear16": "PCM_16", "mulaw": "ULAW", "alaw": "ALAW", "float32": "FLOAT"}

_BLOCK_VALUES = 1 << 15
_UNKNOWN_LENGTH = 1 << 40
# FFmpeg also reads playlists, which would make it open other files and addresses.
_CONTAINERS = "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpegts,ogg,w64,wav,wv"
_SUBTYPES = {"s16": "PCM_16", "s32": "PCM_32", "u8": "PCM_U8", "dbl": "DOUBLE"}


class RawFormat(NamedTuple):
    """The format of mono samples with no header."""

    sample_rate: int
    encoding: str


class Undecodable(Exception):
    """A file cannot be decoded. The message is the library's own."""


class SoundfileSource:
    def __init__(self, file: BinaryIO, raw: RawFormat | None = None) -> None:
        layout = (raw.sample_rate, 1, RAW_SUBTYPES[raw.encoding], "LITTLE", "RAW") if raw else ()
        try:
            # By its descriptor, so that libsndfile never sees the name.
            self._file = soundfile.SoundFile(os.dup(file.fileno()), "r", *layout)
        except soundfile.LibsndfileError as error:
            raise Undecodable(error.error_string) from None
        self.sample_rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.subtype: str = self._file.subtype
        self.length: int | None = self._file.frames if self._file.frames < _UNKNOWN_LENGTH else None

    def blocks(self) -> Iterator[Doubles]:
        try:
            while len(block := self._file.read(_BLOCK_VALUES // self.channels, always_2d=True)):
                yield block
        except soundfile.LibsndfileError as error:
            raise Undecodable(error.error_string) from None

    def close(self) -> None:
        self._file.close()


class FfmpegSource:
    def __init__(self, file: BinaryIO) -> None:
        import av  # Slow to load, and most files do not need it.

        self._file = os.fdopen(os.dup(file.fileno()), "rb")
        try:
            self._file.seek(0)
            options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
            # Before PyAV 19, a tag that is not UTF-8 is an error unless this is given. From 19 on, giving it is one.
            lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
            self._container = av.open(self._file, "r", container_options=options, **lenient)
        except (av.FFmpegError, OSError, ValueError) as error:
            self._file.close()
            raise Undecodable(str(error)) from None
        stream = self._stream = next(iter(self._container.streams.audio), None)
        codec = None if stream is None else stream.codec_context
        self.sample_rate: int = codec.sample_rate if codec else 0
        self.channels: int = codec.layout.nb_channels if codec else 0
        self.subtype = _SUBTYPES.get(codec.format.packed.name, "FLOAT") if codec and codec.format else "FLOAT"
        duration = self._container.duration
        self.length = round(duration * self.sample_rate / av.time_base) if duration and duration > 0 else None

    def blocks(self) -> Iterator[Doubles]:
        """Yield the decoded audio.

        A packet that cannot be decoded, such as the last of a recording that was cut off, is left out.
        """
        import av

        if self._stream is None or not self.channels:
            return
        # Packed samples, at the first rate and layout even if the stream changes them.
        wanted = "dbl", self._stream.codec_context.layout, self.sample_rate
        converter, form, pieces = av.AudioResampler(*wanted), None, []
        try:
            for packet in self._container.demux(self._stream):
                with suppress(av.InvalidDataError):
                    for frame in packet.decode():
                        if form != (form := (frame.format.name, frame.layout.name, frame.sample_rate)):
                            converter = av.AudioResampler(*wanted)
                        pieces += [out.to_ndarray().reshape(-1, self.channels) for out in converter.resample(frame)]
                if sum(piece.size for piece in pieces) >= _BLOCK_VALUES:
                    yield np.concatenate(pieces, dtype=np.float64)
                    pieces = []
        except av.FFmpegError as error:
            raise Undecodable(error.strerror) from None
        if pieces:
            yield np.concatenate(pieces, dtype=np.float64)

    def close(self) -> None:
        self._container.close()
        self._file.close()
