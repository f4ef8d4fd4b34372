"""Finding all the audio in a file. A reader alone would stop where the first header says that it ends.

That is too early in files that were joined with `cat`, and in one whose recorder was killed before it wrote the length.
"""

import io
import os
import re
import struct
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from typing import Any, BinaryIO, Literal, NamedTuple

# Each part takes milliseconds to open. WAVs of one format are a single part, however many.
MOST_PARTS = 1000

_READ_BYTES = 1 << 20
_FLAC_START, _PATTERN_BYTES = re.compile(rb"fLaC[\0\x80]\0\0\x22"), 16
# The files that are made of chunks, and their byte order.
_CHUNKED: dict[bytes, Literal["little", "big"]] = {b"RIFF": "little", b"RF64": "little", b"RIFX": "big", b"FORM": "big"}
_AUDIO_CHUNKS = b"data", b"SSND"
_W64_DATA = b"data\xf3\xac\xd3\x11"
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_TAGS = b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 "
_UNKNOWN_SIZE = 0xFFFF_FFFF
# By WAV's format tag and its bits for a sample.
_AU_ENCODINGS = {(7, 8): 1, (1, 16): 3, (1, 24): 4, (1, 32): 5, (3, 32): 6, (3, 64): 7, (6, 8): 27}
_EXTENSIBLE = 0xFFFE
# A file has a few chunks, and this bounds the search in one that is damaged.
_MOST_CHUNKS = 1000
# Less than this after a file's stated end may be padding.
_PADDING_BYTES = 4096


class Part(io.RawIOBase):
    """A file that is made of pieces. Each is a range of the bytes of `file`, or bytes of its own."""

    def __init__(self, file: BinaryIO, pieces: Sequence[range | bytes]) -> None:
        self._file = file
        self._pieces = pieces
        self._starts = list(accumulate(map(len, pieces), initial=0))
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._starts[-1])[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        done = 0
        while done < len(buffer) and self._at < self._starts[-1]:
            index = bisect(self._starts, self._at) - 1
            piece = self._pieces[index][self._at - self._starts[index] :][: len(buffer) - done]
            if not (data := piece if isinstance(piece, bytes) else _read(self._file, piece.start, len(piece))):
                break
            buffer[done : done + len(data)] = data
            done += len(data)
            self._at += len(data)
        return done


class _Recording(NamedTuple):
    """One WAV or AIFF file."""

    header: range  # up to its audio
    audio: range
    end: int
    layout: bytes | None  # a WAV's format; its audio may be appended to another's of the same


def has_header(file: BinaryIO) -> bool:
    """Whether it starts as one of the usual files does, and so is not bare samples."""
    return _read(file, 0, 4) in (*_CHUNKED, b"fLaC", b"OggS", b"riff", b".snd", b"caff", b"NIST")


def find_parts(file: BinaryIO) -> tuple[list[Part], int]:
    """The files to read, one after another; and the count of bytes after the last that are not understood."""
    size = file.seek(0, os.SEEK_END)
    if _read(file, 0, 4) == b"fLaC":
        bounds = sorted({0, *_occurrences(file, _FLAC_START), size})
        return [Part(file, [range(*span)]) for span in pairwise(bounds)], 0
    if (opening := _read(file, 0, _PADDING_BYTES)).startswith(b"riff") and (at := opening.find(_W64_DATA) + 16) >= 16:
        # Wave64 that was written to a pipe states an endless length, which FFmpeg refuses.
        length = min(int.from_bytes(opening[at : at + 8], "little"), size - at + 16)
        return [Part(file, [range(at), length.to_bytes(8, "little"), range(at + 8, size)])], 0
    recordings: list[_Recording] = []
    end = 0
    while found := _recording_at(file, end, size) or (
        end and _recording_at(file, end - 1, size)
    ):  # It may be unpadded.
        recordings.append(found)
        end = found.end
    if not recordings:
        return [Part(file, [range(size)])], 0
    groups = groupby(recordings, lambda one: one.layout or one.header)
    unread = size - end if size - end > _PADDING_BYTES and not _read(file, end, 8).startswith(_TAGS) else 0
    return [_as_one(file, list(group)) for _, group in groups], unread


def _as_one(file: BinaryIO, recordings: list[_Recording]) -> Part:
    """The first one's header and the audio of them all, with the true length."""
    header, audio = recordings[0].header, [one.audio for one in recordings]
    magic, size = _read(file, header.start, 4), sum(map(len, audio))
    if magic == b"RIFX" and (au_header := _as_au(recordings[0].layout or b"")):
        return Part(file, [au_header, *audio])
    order = _CHUNKED[magic]
    whole, own = (min(count, _UNKNOWN_SIZE).to_bytes(4, order) for count in (len(header) - 8 + size, size))
    return Part(file, [header[:4], whole, header[8:-4], own, *audio])


def _as_au(layout: bytes) -> bytes | None:
    """FFmpeg takes a big-endian WAV's samples for little-endian ones. An AU file holds just the same samples."""
    tag, channels, rate, bits = struct.unpack_from(">HHI6xH", layout.ljust(16, b"\0"))
    encoding = _AU_ENCODINGS.get((int.from_bytes(layout[24:28]) if tag == _EXTENSIBLE else tag, bits))
    return struct.pack(">4s5I", b".snd", 24, _UNKNOWN_SIZE, encoding, rate, channels) if encoding else None


def _recording_at(file: BinaryIO, start: int, size: int) -> _Recording | None:
    opening = _read(file, start, 12)
    if opening[:4] not in _CHUNKED or opening[8:] not in (b"WAVE", b"AIFF", b"AIFC"):
        return None
    order = _CHUNKED[opening[:4]]
    chunks = {}
    for name, body in _chunks(file, start + 12, order):
        chunks[name] = body
        if name in _AUDIO_CHUNKS:
            break
    else:
        return None
    if name == b"SSND" and b"COMM" not in chunks:  # It follows the audio, so the file was finished.
        return None
    if b"ds64" in chunks:
        body = range(body.start, body.start + int.from_bytes(_read(file, chunks[b"ds64"].start + 8, 8), order))
    end = body.stop + (body.stop - body.start) % 2
    if body.stop >= size or _is_more_audio(file, body, size, order):
        body, end = range(body.start, size), size
    for following, chunk in _chunks(file, end, order):
        if following in _CHUNKED or chunk.stop > size:
            break
        end = chunk.stop + len(chunk) % 2
    layout = _read(file, chunks[b"fmt "].start, 40)[: len(chunks[b"fmt "])] if b"fmt " in chunks else None
    if layout and body.stop < size:  # Half a sample would shift all that are joined on.
        body = body[: len(body) - len(body) % (int.from_bytes(layout[12:14], order) or 1)]
    return _Recording(range(start, body.start), body, end, layout)


def _is_more_audio(file: BinaryIO, audio: range, size: int, order: Literal["little", "big"]) -> bool:
    """Whether what follows the stated audio is no chunk, tag, padding or other file."""
    for at in {audio.stop, audio.stop + len(audio) % 2}:
        following = _read(file, at, 8)
        fits = _CHUNK_NAME.match(following) and at + 8 + int.from_bytes(following[4:], order) <= size
        if fits or following.startswith((*_CHUNKED, *_TAGS)):
            return False
    rest = size - audio.stop
    return not audio or rest > _PADDING_BYTES or (rest > 8 and any(_read(file, audio.stop, rest)))


def _chunks(file: BinaryIO, at: int, order: Literal["little", "big"]) -> Iterator[tuple[bytes, range]]:
    """Each one's name, and the place of its body."""
    for _ in range(_MOST_CHUNKS):
        if len(header := _read(file, at, 8)) < 8 or not _CHUNK_NAME.match(header):
            return
        body = range(at + 8, at + 8 + int.from_bytes(header[4:], order))
        yield header[:4], body
        at = body.stop + len(body) % 2


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)


def _occurrences(file: BinaryIO, pattern: re.Pattern[bytes]) -> Iterator[int]:
    for offset in range(0, file.seek(0, os.SEEK_END), _READ_BYTES):
        data = _read(file, offset, _READ_BYTES + _PATTERN_BYTES)
        yield from (offset + match.start() for match in pattern.finditer(data) if match.start() < _READ_BYTES)
