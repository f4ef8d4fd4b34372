"""Bare samples in pieces of any size, perhaps behind a WAV header that nobody took off."""

import re
import struct
from typing import Literal, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm
from voxmend.service.wire.errors import StreamError

SampleEncoding = Literal["linear16", "float32", "mulaw", "alaw"]

_BYTES_PER_SAMPLE = {**pcm.BYTES_PER_SAMPLE, "float32": 4, "linear24": 3}
# By the format tag and the bits in a sample.
_WAV_ENCODINGS = {(1, 16): "linear16", (1, 24): "linear24", (3, 32): "float32", (6, 8): "alaw", (7, 8): "mulaw"}
_EXTENSIBLE = 0xFFFE
_SIGNATURES = (b"RIFF", b"RF64", b"RIFX")
_RIFF_BYTES = 12
# A header within the audio, and the start of one at the end of what has come.
_HEADER = re.compile(rb"RIFF.{4}WAVE", re.DOTALL)
_HEADER_START = re.compile(rb"RI(?:F(?:F.{0,7})?)?\Z", re.DOTALL)
_CHUNK, _FORMAT = struct.Struct("<4sI"), struct.Struct("<HHIIHH")
_DS64 = struct.Struct("<8xQ")
_TRAILERS = (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"smpl", b"JUNK", b"junk", b"iXML", b"_PMX", b"PEAK")
_MOST_FORMAT_BYTES, _MOST_SKIPPED_BYTES = 1024, 16 << 20


class _Layout(NamedTuple):
    encoding: str
    channels: int = 1

    @property
    def frame_bytes(self) -> int:
        return _BYTES_PER_SAMPLE[self.encoding] * self.channels


class SampleStream:
    """Decodes bare samples that arrive in pieces.

    A WAV header overrides `encoding`, and its channels are averaged. Its rate must be `sample_rate`.
    """

    def __init__(self, encoding: str, sample_rate: int) -> None:
        self._layout, self.sample_rate = _Layout(encoding), sample_rate
        self._held = b""
        self._skip = 0  # bytes of a chunk that is not audio
        self._in_header = self._has_header = self._has_format = False
        # Bytes of audio before the next place where a header or chunk may begin; None if there is no such place.
        self._audio_left: int | None = 0
        self._long_size = 0  # of the audio, as RF64 states it
        self._padding = 0  # after audio of an odd length

    def push(self, data: bytes) -> Samples:
        rest = memoryview(self._held + data)
        pieces: list[Samples] = []
        while used := self._read(rest, pieces):
            rest = rest[used:]
        self._held = bytes(rest)
        return pieces[0] if len(pieces) == 1 else np.concatenate([np.zeros(0, np.float32), *pieces])

    def _read(self, data: memoryview, pieces: list[Samples]) -> int:
        """Take one step, and return the bytes used: none if more are needed."""
        if self._skip:
            used = min(self._skip, len(data))
            self._skip -= used
            return used
        if self._in_header:
            return self._read_chunk(data)
        if self._audio_left == 0 and (not_audio := self._read_boundary(data)) is not None:
            return not_audio
        used = len(data) if self._audio_left is None else min(len(data), self._audio_left)
        # Some senders put a header on every chunk, with no true length in it.
        header = _HEADER.search(data, 0, used + _RIFF_BYTES) or (
            self._has_header and _HEADER_START.search(data[1 - _RIFF_BYTES :])
        )
        if header and len(header[0]) == _RIFF_BYTES and header.start() < min(used, self._layout.frame_bytes):
            self._in_header = self._has_header = True
            return header.end()
        if header:
            used = min(used, header.start() if len(header[0]) == _RIFF_BYTES else len(data) - len(header[0]))
        used -= used % self._layout.frame_bytes
        if used:
            pieces.append(_decode(bytes(data[:used]), self._layout))
            self._audio_left = None if self._audio_left is None else self._audio_left - used
        return used

    def _read_boundary(self, data: memoryview) -> int | None:
        """Returns None if audio follows. Writers that stream cannot know its length, and often state a wrong one."""
        if self._padding and len(data):
            self._padding = 0
            if not data[0]:
                return 1
        start = bytes(data[:_RIFF_BYTES])
        if any(name.startswith(start[:4]) for name in _SIGNATURES) and b"WAVE".startswith(start[8:]):
            if len(start) < _RIFF_BYTES:
                return 0
            if start.startswith(b"RIFX"):
                raise StreamError("this WAV is big-endian (RIFX); send an ordinary WAV, or bare little-endian samples")
            self._in_header = self._has_header = True
            return _RIFF_BYTES
        if self._has_header and any(name.startswith(start[:4]) for name in _TRAILERS):
            return self._read_chunk(data)
        self._audio_left = None
        return None

    def _read_chunk(self, data: memoryview) -> int:
        if len(data) < _CHUNK.size:
            return 0
        name, size = _CHUNK.unpack_from(data)
        if name == b"ds64" and len(data) < _CHUNK.size + _DS64.size:
            return 0
        if name == b"ds64":
            (self._long_size,) = _DS64.unpack_from(data, _CHUNK.size)
        if name == b"data":
            size, self._long_size = self._long_size or size, 0
            if not self._has_format:
                raise StreamError("the WAV header has no fmt chunk before its data; send a whole header, or none")
            self._in_header, self._padding = False, size % 2
            self._audio_left = None if size % self._layout.frame_bytes else size
            return _CHUNK.size
        if size > _MOST_SKIPPED_BYTES or (name == b"fmt " and not _FORMAT.size <= size <= _MOST_FORMAT_BYTES):
            raise StreamError(f"the WAV header is damaged: its {name!r} chunk claims {size} bytes; send bare samples")
        if name == b"fmt ":
            if len(data) < _CHUNK.size + size:
                return 0
            self._read_format(bytes(data[_CHUNK.size : _CHUNK.size + size]))
        self._skip = size + size % 2
        return _CHUNK.size

    def _read_format(self, chunk: bytes) -> None:
        tag, channels, rate, _, _, bits = _FORMAT.unpack_from(chunk)
        if tag == _EXTENSIBLE:
            tag = int.from_bytes(chunk[24:26], "little")
        if (tag, bits) not in _WAV_ENCODINGS or not channels:
            raise StreamError(
                f"this WAV has {channels} channels of {bits}-bit format {tag}; send 16- or 24-bit PCM, float32 or G.711"
            )
        if rate != self.sample_rate:
            raise StreamError(f"the WAV header says {rate} Hz, not {self.sample_rate}; set sample_rate={rate}")
        self._layout, self._has_format = _Layout(_WAV_ENCODINGS[tag, bits], channels), True


def _decode(data: bytes, layout: _Layout) -> Samples:
    if layout.encoding == "float32":
        samples = np.frombuffer(data, "<f4").astype(np.float32)
        samples[~np.isfinite(samples)] = 0
    elif layout.encoding == "linear24":
        widened = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0)))
        samples = widened.view("<i4").ravel().astype(np.float32) / np.float32(2**31)
    else:
        samples = pcm.decode(data, layout.encoding)
    return (
        samples
        if layout.channels == 1
        else np.asarray((samples / layout.channels).reshape(-1, layout.channels).sum(axis=1))
    )
