"""The RTP receiver. A packet goes one way through it: parse, depacketize, follow the source, and play out."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.playout.reports import Event, Gap, Stats
from voxmend.service.stream.rtp.dtmf_detector import DtmfDetector
from voxmend.service.stream.rtp.ssrc_tracker import SsrcTracker
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError, StreamError

# Runs of unusable packets that end a stream: at its start, once it has had audio, and when it is flushed without any.
_BAD_RUN_AT_START, _BAD_RUN, _BAD_RUN_AT_FLUSH = 20, 50, 5


class Depacketizer(Protocol):
    def unpack(self, packet: rtp.RtpPacket) -> Sequence[Frame]:
        """The packet's frames, oldest first, placed relative to it. There are none in DTMF or padding."""


class RtpReceiver:
    """Takes RTP packets, and gives gapless audio. Concealer and Decoder differ only in the parts that they pass in."""

    def __init__(self, sample_rate: int, depacketizer: Depacketizer, playout: Playout) -> None:
        self.sample_rate = sample_rate
        self._depacketizer = depacketizer
        self._sources = SsrcTracker(playout.stream_rate, playout.max_gap_ms)
        self._dtmf = DtmfDetector()
        self._playout = playout
        self._received = self._late = self._malformed = 0
        self._bad_run: Counter[str] = Counter()

    @property
    def delay_ms(self) -> float:
        """The jitter buffer's target delay. It changes only if it was set to "auto"."""
        return self._playout.delay_ms

    @property
    def latency_ms(self) -> float:
        """The most audio that is held back, once a change in the network has been followed."""
        return self._playout.latency_ms

    @property
    def next_due(self) -> float | None:
        """On the live clock, the time at which `advance` will next return audio."""
        return self._playout.next_due

    @property
    def stats(self) -> Stats:
        return self._playout.stats(
            packets_received=self._received,
            packets_late=self._late + self._sources.strays,
            packets_duplicate=self._sources.duplicates,
            packets_malformed=self._malformed,
        )

    @property
    def open_gap(self) -> Gap | None:
        """The gap being concealed, so far. Once it ends, `take_events` gives it whole."""
        return self._playout.log.open_gap()

    def take_events(self) -> list[Event]:
        """The gaps that have ended and the keys pressed since the last call. Only the latest 128 are kept."""
        return self._playout.log.take_events()

    def push(self, packet: bytes, now: float | None = None, *, more_waiting: bool = False) -> Samples:
        """Take one RTP packet, and return whatever audio is ready. `now` is in monotonic seconds, for the live clock.

        `more_waiting` says that other packets may have arrived and not been read yet, as after the caller has stalled.
        Nothing beyond the newest packet is then concealed until `advance` is called.

        A bad packet is counted. A run of nothing else raises StreamError, after which `flush` returns what was held.
        """
        if not isinstance(packet, bytes):
            packet = memoryview(packet).tobytes()
        self._playout.set_time(now, more_waiting)
        if not rtp.is_rtcp(packet):
            try:
                parsed = rtp.parse(packet)
                frames = self._depacketizer.unpack(parsed)
            except PacketError as error:
                self._count_bad(error)
            else:
                if frames:
                    self._take_audio(parsed, frames)
                else:
                    self._take_non_audio(parsed)
        return self._playout.output.take()

    def advance(self, now: float) -> Samples:
        """On the live clock, the audio that has come due by `now`, concealed if need be."""
        return self._playout.advance(now)

    def missed(self, timestamp: int) -> Samples:
        """Move the packet clock on, for a caller that knows that the packet with this timestamp will not come."""
        self._playout.set_time(None)
        if (position := self._sources.position_of(timestamp)) is not None:
            self._playout.note_missing(position)
        return self._playout.output.take()

    def flush(self) -> Samples:
        """All the audio that is still held. Packets that are missing from it are concealed."""
        if not self._received and self._bad_run.total() >= _BAD_RUN_AT_FLUSH:
            raise self._end_bad_run()
        return self._playout.flush()

    def _take_audio(self, packet: rtp.RtpPacket, unplaced: Sequence[Frame]) -> None:
        playout = self._playout
        if self._bad_run:
            self._bad_run.clear()
        for frames, stamp, arrival, marker, lost_before in self._sources.follow(packet, unplaced, playout.now):
            if lost_before is not None:
                playout.restart(lost_before)
            rate = frames[-1].sample_rate
            if rate != playout.stream_rate and rate:
                playout.change_rate(rate)
            if not playout.add(frames, stamp, arrival, marker):
                self._late += 1
            elif rate:
                self._received += 1

    def _take_non_audio(self, packet: rtp.RtpPacket) -> None:
        if self._sources.is_from_another_source(packet):
            return
        if (sequence := self._sources.sequence_of_non_audio(packet)) is not None:
            self._playout.buffer.note_non_audio(sequence)
        if digit := self._dtmf.push(packet):
            self._playout.log.note_key(digit)

    def _count_bad(self, error: PacketError) -> None:
        self._malformed += 1
        self._bad_run[str(error)] += 1
        if self._bad_run.total() >= (_BAD_RUN if self._received else _BAD_RUN_AT_START):
            raise self._end_bad_run()

    def _end_bad_run(self) -> StreamError:
        run, self._bad_run = self._bad_run, Counter()
        return StreamError(f"{run.total()} packets in a row were unusable: {run.most_common(1)[0][0]}")
