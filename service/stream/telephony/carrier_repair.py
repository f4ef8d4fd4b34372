"""Filling the gaps in a carrier's media stream, and leaving all else in it as it was."""

import math
from bisect import insort
from collections import deque
from dataclasses import asdict, replace

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.playout.gap_filler import GapFiller
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.playout.reports import Stats, total
from voxmend.service.stream.register.jitter import Jitter
from voxmend.service.stream.settings import DEFAULT_SETTINGS, ReceiverSettings
from voxmend.service.stream.telephony.gap_finder import MAX_GAP_MS, PACKET_MS, GapFinder
from voxmend.service.wire import pcm
from voxmend.service.wire.carriers import messages
from voxmend.service.wire.carriers.carrier import Carrier
from voxmend.service.wire.carriers.messages import Media
from voxmend.service.wire.carriers.table import CARRIERS

REORDER_MS = 40

_MOST_TRACKS, _MOST_WAITING, _MOST_AUDIO_BYTES = 4, 16, 1 << 16
_REMEMBERED_MESSAGES = 256
# With no chunk missing, a longer gap is the caller's silence. Its fill would only hold up the next word.
_LONGEST_UNNUMBERED_FILL_MS = 300


class _Track:
    def __init__(self, carrier: Carrier, encoding: str, sample_rate: int, settings: ReceiverSettings) -> None:
        self._carrier = carrier
        self._encoding = encoding
        self._rate = sample_rate
        self._filler = GapFiller(sample_rate, settings.method)
        self._order: np.dtype[np.int16] | None = pcm.LITTLE_ENDIAN if carrier.is_little_endian else None
        self._gaps = GapFinder(settings.max_gap_ms)
        self._last: Media | None = None
        self._extra_chunks = 0  # that fills have added to the carrier's count
        self._waiting: list[Media] = []
        self._recent_stamps_ms: deque[int] = deque(maxlen=_REMEMBERED_MESSAGES)
        self._duplicates = 0
        self._jitter = Jitter()
        self.log = PlayoutLog(sample_rate)
        self.due = math.inf

    @property
    def stats(self) -> Stats:
        stats = self.log.stats(self._rate)
        return replace(stats, packets_duplicate=self._duplicates, jitter_ms=1000 * self._jitter.seconds)

    def push(self, media: Media, now: float) -> list[str]:
        if any(self._repeats(media, held) for held in (self._last, *self._waiting) if held):
            is_duplicate = media.timestamp_ms in self._recent_stamps_ms
            self._duplicates += is_duplicate
            self.log.packets_late += not is_duplicate
            return []
        self._recent_stamps_ms.append(media.timestamp_ms)
        self._jitter.note(now - media.timestamp_ms / 1000)
        insort(self._waiting, media, key=lambda one: (one.chunk or 0, one.timestamp_ms))
        return self.release(now)

    def release(self, now: float) -> list[str]:
        texts = []
        while self._waiting and (now >= self.due or self._can_go()):
            texts += self._forward(self._waiting.pop(0))
        self.due = min(self.due, now + REORDER_MS / 1000) if self._waiting else math.inf
        return texts

    def _repeats(self, media: Media, earlier: Media) -> bool:
        """Whether `media` is a duplicate or late: its time has gone to `earlier`, or to the concealment before that."""
        behind_ms = earlier.timestamp_ms - media.timestamp_ms
        is_newer = media.chunk is not None and earlier.chunk is not None and media.chunk > earlier.chunk
        return not is_newer and 0 <= behind_ms <= (MAX_GAP_MS if earlier is self._last else 0)

    def _can_go(self) -> bool:
        first, last = self._waiting[0], self._last
        if self._carrier.keeps_order or len(self._waiting) > _MOST_WAITING:
            return True
        expected_chunk = 1 if last is None else None if last.chunk is None else last.chunk + 1
        if (first.chunk is not None and first.chunk == expected_chunk) or (last and not self._gap_ms(first)):
            return True
        return self._waiting[-1].timestamp_ms >= first.timestamp_ms + REORDER_MS

    def _end_ms(self, media: Media) -> float:
        return media.timestamp_ms + 1000 * len(media.audio) / pcm.BYTES_PER_SAMPLE[self._encoding] / self._rate

    def _gap_ms(self, media: Media) -> int:
        skipped = self._chunks_skipped(media) or 0
        if not self._carrier.stamps_time_of_day:
            return self._gaps.gap_ms(media.timestamp_ms, skipped)
        gap_ms = round(max(skipped, 0) * (self._end_ms(media) - media.timestamp_ms))
        return gap_ms if gap_ms <= self._gaps.max_gap_ms else 0

    def _chunks_skipped(self, media: Media) -> int | None:
        if self._last is None or self._last.chunk is None or media.chunk is None:
            return None
        return media.chunk - self._last.chunk - 1

    def _forward(self, media: Media) -> list[str]:
        gap_ms = self._gap_ms(media)
        fill_ms = min(gap_ms, _LONGEST_UNNUMBERED_FILL_MS) if self._chunks_skipped(media) == 0 else gap_ms
        last, self._last = self._last, media
        samples = self._decode(media.audio)
        self._gaps.note(media.timestamp_ms, gap_ms, 1000 * len(samples) / self._rate)
        fills = []
        if fill_ms and last:
            fills = self._fills(self._filler.fill(round(fill_ms * self._rate / 1000), samples), last, media)
        heard = self._filler.hear(samples.copy() if fills else samples)
        self.log.packets_received += 1
        self.log.losses.run_of_arrivals += 1
        self.log.emitted += len(samples)
        if not fills and not self._extra_chunks:
            return [media.text]
        is_readable = self._order is not None or self._encoding != "linear16"
        if is_readable and not np.array_equal(heard, samples):  # Its start was cross-faded.
            media = media._replace(audio=self._encode(heard))
        renumbered = media._replace(chunk=None if media.chunk is None else media.chunk + self._extra_chunks)
        return [messages.serialize(one, self._carrier) for one in (*fills, renumbered)]

    def _fills(self, audio: Samples, last: Media, media: Media) -> list[Media]:
        """Messages for concealed audio, with the numbers that the carrier skipped. If too few, later chunks move up."""
        size = self._rate * PACKET_MS // 1000
        fills = []
        for index, start in enumerate(range(0, len(audio), size), 1):
            timestamp_ms = round(self._end_ms(last)) + PACKET_MS * (index - 1)
            chunk = None if media.chunk is None or last.chunk is None else last.chunk + self._extra_chunks + index
            sequence = None
            if media.sequence is not None and last.sequence is not None:
                sequence = max(min(last.sequence + index, media.sequence - 1), 0)
            piece = self._encode(audio[start : start + size])
            fills.append(media._replace(timestamp_ms=timestamp_ms, chunk=chunk, sequence=sequence, audio=piece))
        if media.chunk is not None and last.chunk is not None:
            self._extra_chunks += max(len(fills) - max(media.chunk - last.chunk - 1, 0), 0)
        self.log.note_lost(len(fills))
        self.log.gaps += 1
        self.log.concealed += len(audio)
        self.log.emitted += len(audio)
        return fills

    def _decode(self, audio: bytes) -> Samples:
        """Decode a payload. Reports differ on the byte order of L16, so take the one that gives the smoother sound.

        Until that is clear the audio is taken for silence, so that no fill can be noise.
        """
        if self._order is None and self._encoding == "linear16":
            self._order = pcm.byte_order_of(audio)
            if self._order is None:
                return np.zeros(len(audio) // 2, np.float32)
        return pcm.decode(audio, self._encoding, self._order or pcm.NETWORK_ORDER)

    def _encode(self, samples: Samples) -> bytes:
        return pcm.encode(samples, self._encoding, self._order or pcm.NETWORK_ORDER)


class CarrierRepair:
    """Takes the carrier's messages, and gives those to send on. Times are monotonic seconds.

    `media_format` is the encoding and the sample rate, for a caller that has already taken the start message.
    """

    def __init__(
        self,
        carrier: str | Carrier,
        media_format: tuple[str, int] | None = None,
        settings: ReceiverSettings = DEFAULT_SETTINGS,
    ) -> None:
        self._carrier = CARRIERS[carrier] if isinstance(carrier, str) else carrier
        self._format = self._known_format = media_format
        self._settings = settings
        self._tracks: dict[str, _Track] = {}
        self._ended = Stats()  # of the tracks before the latest start message
        self._ended_audio_s = 0.0

    @property
    def next_due(self) -> float | None:
        due = min((track.due for track in self._tracks.values()), default=math.inf)
        return due if due < math.inf else None

    @property
    def audio_s(self) -> float:
        logs = (track.log for track in self._tracks.values())
        return self._ended_audio_s + sum(log.milliseconds(log.emitted) for log in logs) / 1000

    @property
    def stats(self) -> Stats:
        return total([self._ended, *(track.stats for track in self._tracks.values())])

    def summary(self) -> dict[str, object]:
        return asdict(self.stats)

    def push(self, text: str, now: float) -> list[str]:
        message = messages.parse(text)
        if message.get("event") == "media" and self._format:
            media = messages.media_of(message, text, self._carrier)
            if media and (track := self._track_for(media, *self._format)):
                return track.push(media, now)
        held = self.flush() if message.get("event") in ("start", "stop") else []
        if message.get("event") == "start":
            stated = self._known_format or messages.format_of(message, self._carrier)
            self._format = stated if stated and checks.SAMPLE_RATES[0] <= stated[1] <= checks.SAMPLE_RATES[1] else None
            self._ended = self.stats
            self._ended_audio_s = self.audio_s
            self._tracks = {}
        return [*held, text]

    def advance(self, now: float) -> list[str]:
        return [text for track in self._tracks.values() for text in track.release(now)]

    def flush(self) -> list[str]:
        return self.advance(math.inf)

    def _track_for(self, media: Media, encoding: str, rate: int) -> _Track | None:
        if len(media.audio) % pcm.BYTES_PER_SAMPLE[encoding] or len(media.text) > _MOST_AUDIO_BYTES:
            return None
        if media.track not in self._tracks and len(self._tracks) < _MOST_TRACKS:
            self._tracks[media.track] = _Track(self._carrier, encoding, rate, self._settings)
        return self._tracks.get(media.track)
