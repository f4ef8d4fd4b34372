"""A receiver of RTP: it follows the source, sets aside what is not audio, and counts what it cannot use."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.receiver import Delay, Receiver
from voxmend.service.stream.reports import KeyPress
from voxmend.service.stream.source import Source
from voxmend.service.wire import dtmf, rtp
from voxmend.service.wire.errors import PacketError, StreamError

# Runs of unusable packets that end a stream: at its start, once it has had audio, and when it is flushed without any.
_BAD_RUN_AT_START, _BAD_RUN, _BAD_RUN_AT_FLUSH = 20, 50, 5
# A new source takes over with this many packets, unless the old one meanwhile shows that it is still there.
_PACKETS_TO_TAKE_OVER, _PACKETS_TO_DEFEND = 3, 2
_KEY_PRESSES_REMEMBERED = 16

Frames = Sequence[Frame]


@dataclass(slots=True)
class _Challenger:
    source: Source
    packets: list[tuple[rtp.RtpPacket, Frames, float]] = field(default_factory=list)  # with their arrival times
    rebuttals: int = 0


class RtpReceiver(Receiver, ABC):
    """A subclass reads the payloads, in `_unpack`."""

    def __init__(self, sample_rate: int, delay_ms: Delay, max_gap_ms: float, method: str) -> None:
        super().__init__(sample_rate, delay_ms, max_gap_ms, method)
        self._source: Source | None = None
        self._challenger: _Challenger | None = None
        self._bad_run: Counter[str] = Counter()
        self._key_presses: deque[tuple[int, int]] = deque(maxlen=_KEY_PRESSES_REMEMBERED)

    def push(self, packet: bytes, now: float | None = None) -> Samples:
        """Take one RTP packet, and return whatever audio is ready. `now` is in monotonic seconds, for the live clock.

        A bad packet is counted. A run of nothing else raises StreamError, after which `flush` returns what was held.
        """
        if not isinstance(packet, bytes):
            packet = memoryview(packet).tobytes()
        self._set_time(now)
        if not rtp.is_rtcp(packet):
            try:
                parsed = rtp.parse(packet)
                frames = self._unpack(parsed)
            except PacketError as error:
                self._count_bad(error)
            else:
                if frames:
                    self._route(parsed, frames)
                else:
                    self._set_aside(parsed)
        return self._take_output()

    def missed(self, timestamp: int) -> Samples:
        """Move the packet clock on, for a caller that knows that the packet with this timestamp will not come."""
        self._set_time(None)
        if self._source:
            self._playout.note_time(self._source.unwrap_stamp(timestamp))
            self._playout.release(self._output)
        return self._take_output()

    def flush(self) -> Samples:
        if not self._received and self._bad_run.total() >= _BAD_RUN_AT_FLUSH:
            raise self._end_bad_run()
        return super().flush()

    @abstractmethod
    def _unpack(self, packet: rtp.RtpPacket) -> Frames:
        """The frames that the packet adds to, oldest first, placed relative to it. None, if it is not audio."""

    def _route(self, packet: rtp.RtpPacket, frames: Frames) -> None:
        if self._bad_run:
            self._bad_run.clear()
        source = self._source
        if source is not None and (place := source.locate(packet)) is not None:
            if self._challenger:
                self._defend(self._challenger)
            self._accept(source, frames, place, self._now, packet.marker)
        elif source is None or source.comes_next(packet):
            self._start_afresh([(packet, frames, self._now)])
        else:
            self._challenge(packet, frames)

    def _accept(self, source: Source, frames: Frames, place: tuple[int, int], arrival: float, marker: bool) -> None:
        sequence, stamp = place
        if source.is_repeat(sequence):
            self._duplicate += 1
            return
        length = len(frames[-1].samples)
        source.note_audio(sequence, stamp, length)
        for frame in frames:
            frame.sequence += sequence
            frame.start += stamp
        if not self._add(frames, stamp, arrival, opens_stream=marker):
            self._late += 1
        elif length:
            self._received += 1

    def _start_afresh(self, packets: list[tuple[rtp.RtpPacket, Frames, float]]) -> None:
        self._restart()
        self._challenger = None
        source = self._source = Source(packets[0][0], self._clock_rate, self._max_gap)
        for packet, frames, arrival in packets:
            if (place := source.locate(packet)) is None:
                self._late += 1
            else:
                self._accept(source, frames, place, arrival, packet.marker)

    def _challenge(self, packet: rtp.RtpPacket, frames: Frames) -> None:
        challenger = self._challenger
        if challenger is None or (place := challenger.source.locate(packet)) is None:
            self._dismiss_challenger()
            challenger = self._challenger = _Challenger(Source(packet, self._clock_rate, self._max_gap))
            place = packet.sequence, packet.timestamp
        if challenger.source.is_repeat(place[0]):
            self._duplicate += 1
            return
        challenger.source.note_audio(*place, len(frames[-1].samples))
        challenger.packets.append((packet, frames, self._now))
        if len(challenger.packets) == _PACKETS_TO_TAKE_OVER:
            self._start_afresh(challenger.packets)

    def _defend(self, challenger: _Challenger) -> None:
        challenger.rebuttals += 1
        if challenger.rebuttals == _PACKETS_TO_DEFEND:
            self._dismiss_challenger()

    def _dismiss_challenger(self) -> None:
        if self._challenger:
            self._late += len(self._challenger.packets)
        self._challenger = None

    def _set_aside(self, packet: rtp.RtpPacket) -> None:
        source, playout = self._source, self._playout
        if source and packet.ssrc == source.ssrc and not source.is_repeat(sequence := source.unwrap(packet.sequence)):
            playout.buffer.note_non_audio(sequence)
        # All the packets of one key press carry the timestamp of its start.
        press = packet.ssrc, packet.timestamp
        if packet.payload and press not in self._key_presses and (digit := dtmf.parse_digit(packet.payload)):
            self._key_presses.append(press)
            playout.events.append(KeyPress(digit, playout.milliseconds(playout.emitted)))

    def _count_bad(self, error: PacketError) -> None:
        self._malformed += 1
        self._bad_run[str(error)] += 1
        if self._bad_run.total() >= (_BAD_RUN if self._received else _BAD_RUN_AT_START):
            raise self._end_bad_run()

    def _end_bad_run(self) -> StreamError:
        run, self._bad_run = self._bad_run, Counter()
        return StreamError(f"{run.total()} packets in a row were unusable: {run.most_common(1)[0][0]}")
