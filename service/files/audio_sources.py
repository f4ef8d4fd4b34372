"""Decoding a file with FFmpeg, which goes by its content, into blocks of shape (samples, channels)."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from tempfile import TemporaryFile
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.service import interrupts
from voxmend.service.files.joined import MOST_PARTS, Part, find_parts, has_header

# FFmpeg's name for bare samples in each encoding.
RAW_FORMATS = {"linear16": "s16le", "mulaw": "mulaw", "alaw": "alaw", "float32": "f32le"}
MOST_CHANNELS = 32
# Silence that may be put in for the gaps in a file's times, in all. More than this is a wrong time.
MOST_SILENCE_H = 6

_BLOCK_VALUES = 1 << 15
_OPTIONS = {
    # FFmpeg also reads playlists, which would make it open other files and addresses.
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,avr,caf,eac3,flac,flv,ircam,matroska,mov,mp3,mpegts,"
    "nistsphere,ogg,voc,w64,wav,wv," + ",".join(RAW_FORMATS.values()),
    "protocol_whitelist": "none",
    # For WAV: `find_parts` has found where the audio ends. Large packets are quicker.
    "ignore_length": "1",
    "max_size": "65536",
}
# The kind of sample, by libsndfile's name: for these codecs, or else for the decoder's own samples.
_CODEC_SUBTYPES = {
    "pcm_mulaw": "ULAW",
    "pcm_alaw": "ALAW",
    "pcm_s8": "PCM_S8",
    "pcm_s32le": "PCM_32",
    "pcm_s32be": "PCM_32",
}
_SUBTYPES = {"s16": "PCM_16", "s32": "PCM_24", "u8": "PCM_U8", "dbl": "DOUBLE"}
# These have no timestamps of their own.
_UNTIMED_CONTAINERS = ("mp3", "aac", "ac3", "eac3", "amr", "wav", "w64", "aiff", "au", *RAW_FORMATS.values())
# A gap in the timestamps is at least this share of a packet, and this long. Recorders' timestamps wander by less.
_LEAST_GAP_SHARE, _LEAST_GAP_S = 0.6, 0.008
# A longer gap is a pause in the recording, and no loss to conceal.
_LONGEST_LOSS_S = 60
# A track that never reaches −40 dBFS gives way to one that is louder.
_AUDIBLE_PEAK = 0.01
# libsndfile writes this kind of WAV in one bit order, and FFmpeg would read it in the other, as noise.
_G721_TAG = "\x40\0\0\0"
_OPUS_RATES = (8000, 12_000, 16_000, 24_000, 48_000)


class RawFormat(NamedTuple):
    """The format of mono samples with no header."""

    sample_rate: int
    encoding: str


class Undecodable(Exception):
    """A file cannot be decoded. The message is the library's own."""


class Unsuitable(Exception):
    """A file has no audio, or is beyond a limit. The message follows its name."""


class AudioSource:
    """Reads one audio track. `gaps` gets the spans of silence that stand for losses, where timestamps show those."""

    def __init__(self, file: BinaryIO, raw: RawFormat | None) -> None:
        self.warnings: list[str] = []
        self._stack = ExitStack()
        try:
            self._open(file, raw)
        except BaseException:
            self.close()
            raise

    def blocks(self) -> Iterator[Doubles]:
        pieces, size = [], 0
        for piece in self._pieces():
            pieces.append(piece)
            if (size := size + piece.size) >= _BLOCK_VALUES:
                yield np.concatenate(pieces, dtype=np.float64)
                pieces, size = [], 0
        if pieces:
            yield np.concatenate(pieces, dtype=np.float64)

    def close(self) -> None:
        self._stack.close()

    def _open(self, file: BinaryIO, raw: RawFormat | None) -> None:
        import av  # It is slow to load, and a capture does not need it.

        own: BinaryIO
        if file.seekable():
            file.flush()
            own = self._stack.enter_context(os.fdopen(os.dup(file.fileno()), "rb"))
        else:  # Containers are read out of order.
            shutil.copyfileobj(file, own := self._stack.enter_context(TemporaryFile()))  # noqa: SIM115
        if not own.seek(0, os.SEEK_END):
            raise Unsuitable("holds no audio: an empty file is not audio")
        self._format: str | None = None
        self._options = _OPTIONS
        if has_header(own):  # FFmpeg would search a WAV's first seconds for other codecs, which takes 10 ms.
            self._options = _OPTIONS | {"max_probe_packets": "1"}
        elif raw:
            self._format = RAW_FORMATS[raw.encoding]
            self._options = _OPTIONS | {"sample_rate": str(raw.sample_rate)}
        self._parts, unread_bytes = find_parts(own)
        if len(self._parts) > MOST_PARTS:
            raise Unsuitable(
                f"is over {MOST_PARTS} files joined; join them with FFmpeg's concat, or as WAVs of one format"
            )
        if unread_bytes:
            self.warnings.append(f"has {unread_bytes} bytes beyond its last chunk, which were not read")
        self._container = self._stack.enter_context(self._container_of(self._parts[0]))
        self._track = self._choose_track()
        codec = self._container.streams.audio[self._track].codec_context
        if not codec or not codec.layout.nb_channels:
            raise Unsuitable("holds no audio")
        if codec.name == "g726" and codec.codec_tag == _G721_TAG:
            raise Unsuitable("is G.721, whose bit order a WAV does not state; convert it with sndfile-convert -pcm16")
        self._layout = codec.layout
        self.channels: int = codec.layout.nb_channels
        if self.channels > MOST_CHANNELS:
            raise Unsuitable(f"has {self.channels} channels, and the limit is {MOST_CHANNELS}; split it")
        self._coded_rate = codec.sample_rate
        self.sample_rate: int = _wanted_rate(codec, self._container.format.name)
        self.subtype = _CODEC_SUBTYPES.get(codec.name) or _SUBTYPES.get(
            codec.format and codec.format.packed.name, "FLOAT"
        )
        self.gaps: list[tuple[int, int]] | None = None if self._container.format.name in _UNTIMED_CONTAINERS else []
        duration = max(self._container.duration or 0, 0) * (len(self._parts) == 1)
        self.length: int | None = round(duration * self.sample_rate / av.time_base) or None

    def _container_of(self, part: Part) -> Any:
        import av

        part.seek(0)
        # Before PyAV 19, a tag that is not UTF-8 is an error unless this is given. From 19 on, giving it is one.
        lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
        try:
            return av.open(part, "r", self._format, container_options=self._options, **lenient)
        except (av.FFmpegError, OSError, ValueError) as error:
            raise Undecodable(str(error)) from None

    def _choose_track(self) -> int:
        """The default one, unless it is silent."""
        import av

        tracks = self._container.streams.audio
        if len(tracks) < 2:
            if not tracks:
                raise Unsuitable("holds no audio")
            return 0
        peaks = {}
        for track in sorted(
            range(len(tracks)), key=lambda n: not tracks[n].disposition & av.stream.Disposition.default
        ):
            peaks[track] = self._peak_of(track) if tracks[track].codec_context else -1
            if peaks[track] >= _AUDIBLE_PEAK:
                break
        chosen = max(peaks, key=peaks.__getitem__)
        if len(peaks) < len(tracks):
            self.warnings.append(f"has {len(tracks)} audio tracks; only number {chosen + 1} was read")
        self._container = self._stack.enter_context(self._container_of(self._parts[0]))
        return chosen

    def _peak_of(self, track: int) -> float:
        """It reads only until the track is known to be audible."""
        import av

        peak, converter = 0.0, av.AudioResampler("dbl")
        with self._container_of(self._parts[0]) as container, suppress(Undecodable, ValueError):
            for frame in _decode(container, track, []):
                interrupts.check()
                peak = max([peak, *(np.abs(one.to_ndarray()).max() for one in converter.resample(frame))])
                if peak >= _AUDIBLE_PEAK:
                    break
        return peak

    def _frames(self) -> Iterator[Any]:
        yield from _decode(self._container, self._track, self.warnings)
        for number, part in enumerate(self._parts[1:], 2):
            with self._container_of(part) as container:
                codecs = [track.codec_context for track in container.streams.audio]
                if [codec and (codec.sample_rate, codec.channels) for codec in codecs] != [
                    (self._coded_rate, self.channels)
                ]:
                    raise Undecodable(
                        f"it is several files joined, and number {number} has another rate or other channels"
                    )
                yield from _decode(container, 0, self.warnings)

    def _pieces(self) -> Iterator[Doubles]:
        import av

        # Packed samples, at the first rate and layout even if the stream changes them.
        wanted = "dbl", self._layout, self.sample_rate
        converter, form = av.AudioResampler(*wanted), None
        position, clock = 0, _Clock()
        for frame in chain(self._frames(), [None]):
            count = round(clock.gap_s_before(frame) * self.sample_rate) if frame and self.gaps is not None else 0
            last_form, form = form, frame and (frame.format.name, frame.layout.name, frame.sample_rate)
            if last_form and (count or form != last_form):
                for piece in self._converted(converter, None):  # It holds some samples back.
                    position += len(piece)
                    yield piece
                converter = av.AudioResampler(*wanted)
            if 0 < count <= _LONGEST_LOSS_S * self.sample_rate and self.gaps is not None:
                self.gaps.append((position, position + count))
            for done in range(0, count, step := _BLOCK_VALUES // self.channels + 1):
                yield np.zeros((min(step, count - done), self.channels))
            position += count
            for piece in self._converted(converter, frame) if frame else ():
                position += len(piece)
                yield piece
        if clock.left_out_s:
            self.warnings.append(f"has over {MOST_SILENCE_H} h of gaps in time; {clock.left_out_s:.0f} s were left out")

    def _converted(self, converter: Any, frame: Any) -> list[Doubles]:
        frames = filter(None, converter.resample(frame))
        return [np.asarray(one.to_ndarray(), np.float64).reshape(-1, self.channels) for one in frames]


def _wanted_rate(codec: Any, container: str) -> int:
    """FFmpeg decodes all Opus at 48 kHz. An Ogg file's header has the rate that went in (RFC 7845)."""
    stated = int.from_bytes(codec.extradata[12:16], "little") if (codec.name, container) == ("opus", "ogg") else 0
    return next((rate for rate in _OPUS_RATES if rate >= stated > 0), codec.sample_rate)


def _decode(container: Any, track: int, warnings: list[str]) -> Iterator[Any]:
    """A packet that cannot be decoded, such as the last of a recording that was cut off, is left out."""
    import av

    bad_packets, bad_s = 0, 0.0
    try:
        for packet in container.demux(container.streams.audio[track]):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                bad_packets += 1
                bad_s += float((packet.duration or 0) * (packet.time_base or 0))
    except av.FFmpegError as error:
        raise Undecodable(error.strerror) from None
    if bad_packets:
        warnings.append(f"has {bad_packets} packets, of about {1000 * bad_s:.0f} ms, that cannot be decoded")


class _Clock:
    """Follows a track's timestamps. A gap shows both against the packet before and against the audio so far."""

    def __init__(self) -> None:
        self._last_end: float | None = None
        self._lag_s = 0.0  # how far the timestamps are ahead of the audio
        self._silent_s = self.left_out_s = 0.0

    def gap_s_before(self, frame: Any) -> float:
        duration_s = frame.samples / frame.sample_rate
        last_end, self._last_end = self._last_end, None if frame.time is None else frame.time + duration_s
        if last_end is None or frame.time is None or not duration_s:
            return 0
        step_s, least_s = frame.time - last_end, max(_LEAST_GAP_SHARE * duration_s, _LEAST_GAP_S)
        # A joined file's timestamps start again, and a recorder's clock drifts.
        self._lag_s = max(0.99 * self._lag_s + step_s, -least_s)
        if min(step_s, self._lag_s) < least_s:
            return 0
        whole_s = round(step_s / duration_s) * duration_s
        gap_s: float = whole_s if abs(step_s - whole_s) < _LEAST_GAP_S / 2 else step_s
        self._lag_s -= gap_s
        if self._silent_s + gap_s > 3600 * MOST_SILENCE_H:
            self.left_out_s += gap_s
            return 0
        self._silent_s += gap_s
        return gap_s
