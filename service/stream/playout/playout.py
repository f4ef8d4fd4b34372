"""Frames in, gapless audio out. This file joins the jitter buffer, a clock and the player."""

import math
from collections.abc import Sequence
from typing import Literal

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.playout.clocks.delay_estimator import FIRST_AUTO_DELAY_MS, DelayEstimator
from voxmend.service.stream.playout.clocks.live_clock import LiveClock
from voxmend.service.stream.playout.clocks.packet_clock import PacketClock
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.gap_filler import JOIN_MS
from voxmend.service.stream.playout.jitter_buffer import JitterBuffer
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.stream.playout.output import Output
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.playout.reports import Stats

Delay = float | Literal["auto"]

_USUAL_PACKET_MS = 20


def first_delay_ms(delay_ms: Delay) -> float:
    """The delay that a stream starts with."""
    return FIRST_AUTO_DELAY_MS if delay_ms == "auto" else checks.number("delay_ms", delay_ms, *checks.DELAYS_MS)


class Playout:
    """The first `set_time` chooses the clock: the live one if it is given a time, and the packet clock otherwise.

    Frames are at `stream_rate`, and output is at `sample_rate`. With `frame_length`, gaps are concealed in blocks of
    that many samples, whatever the length of the frames.
    """

    def __init__(
        self,
        sample_rate: int,
        stream_rate: int,
        delay_ms: Delay,
        max_gap_ms: float,
        method: str,
        frame_length: int | None = None,
        min_delay_ms: float = 0,
    ) -> None:
        self._delay_ms, self._is_auto = first_delay_ms(delay_ms), delay_ms == "auto"
        self._min_delay_ms = checks.number("min_delay_ms", min_delay_ms, *checks.DELAYS_MS)
        if self._is_auto:
            self._delay_ms = max(self._delay_ms, self._min_delay_ms)
        self.max_gap_ms = checks.number("max_gap_ms", max_gap_ms, *checks.MAX_GAPS_MS)
        self._method = checks.choice("method", method, METHODS)
        self.now = -math.inf  # the latest time given
        self.is_live = self._on_packet_clock = False
        self.log = PlayoutLog(stream_rate)
        self.output = Output(sample_rate, stream_rate)
        self.buffer = JitterBuffer(
            0, frame_length or _USUAL_PACKET_MS * stream_rate // 1000, is_fixed=bool(frame_length)
        )
        self._build(stream_rate)

    @property
    def delay_ms(self) -> float:
        return self._estimator.target_s * 1000 if self._is_auto else self._delay_ms

    @property
    def latency_ms(self) -> float:
        """On the packet clock a wait is whole packets. An automatic delay also holds what it has yet to work off."""
        if self._is_auto:
            return max(self.delay_ms, 1000 * self._live_clock.delay_s()) + JOIN_MS
        packet = self.buffer.longest_packet or self.samples(_USUAL_PACKET_MS)
        if self.is_live or not self.buffer.delay % packet or self.buffer.is_length_fixed:
            return self.delay_ms + JOIN_MS
        return self.log.milliseconds(math.ceil(self.buffer.delay / packet) * packet) + JOIN_MS

    @property
    def next_due(self) -> float | None:
        return self._live_clock.next_due() if self.is_live else None

    def stats(self, **packet_counts: int) -> Stats:
        """The stream's figures, with the caller's counts of the packets that it was given."""
        log, scale = self.log, self.output.sample_rate / self.stream_rate
        return Stats(
            **packet_counts,
            packets_lost=self.log.packets_lost,
            concealed_ms=self.log.milliseconds(self.log.concealed),
            jitter_ms=self._estimator.transit.jitter * 1000,
            **self.log.losses.estimate()._asdict(),
            total_samples_received=round(log.emitted * scale),
            concealed_samples=round(log.concealed * scale),
            concealment_events=log.gaps,
            inserted_samples_for_deceleration=round(log.inserted * scale),
            removed_samples_for_acceleration=round(log.removed * scale),
            jitter_buffer_delay=log.waited * scale,
            jitter_buffer_emitted_count=round(log.dequeued * scale),
            fec_packets_received=log.packets_recovered,
        )

    def set_time(self, now: float | None, more_waiting: bool = False) -> None:
        """Check which clock is in use. On the live one, play what came due before this moment.

        With `more_waiting`, nothing beyond the newest frame is concealed.
        """
        if now is None:
            if self.is_live or self._is_auto:
                reason = 'delay_ms="auto" needs the live clock' if self._is_auto else "this stream is on the live clock"
                raise ValueError(f"{reason}; pass now=time.monotonic() with every push")
            self._on_packet_clock = True
            return
        if self._on_packet_clock:
            raise ValueError("this stream is on the packet clock; to use the live one, pass now from the first push on")
        if not math.isfinite(now):
            raise ValueError(f"now must be a finite time in seconds, not {now!r}")
        self.is_live, self.now, self._live_clock.more_waiting = True, max(self.now, now), more_waiting
        self._live_clock.advance(self.now, self.output.pieces)

    def add(self, frames: Sequence[Frame], stamp: int, arrival: float, marker: bool) -> bool:
        """Buffer a packet's frames, and play what that releases. Returns False if they all came too late.

        `marker` is RTP's: the packet starts a talk spurt, so there is no need to wait for an earlier one.
        """
        buffer, output = self.buffer, self.output.pieces
        if self.is_live:
            return self._live_clock.add(frames, stamp, arrival, marker, self.now, output)
        if len(frames) == 1 and buffer.pass_over(frames[0]):
            output.append(self._player.pass_through(frames[0]))
            return True
        in_time = False
        for frame in frames:
            in_time |= buffer.add(frame, stamp)
        if in_time and frames[-1].is_coded:
            buffer.add_copies(frames[-1], buffer.delay)
        if marker:
            buffer.start()
        self._packet_clock.release(output)
        return in_time

    def note_missing(self, stamp: int) -> None:
        """On the packet clock, play what is ready now that the packet with this timestamp is known to be lost."""
        self.buffer.note_time(stamp)
        self._packet_clock.release(self.output.pieces)

    def advance(self, now: float) -> Samples:
        if self.is_live or self._on_packet_clock:
            self.set_time(now)
        return self.output.take()

    def flush(self) -> Samples:
        (self._live_clock if self.is_live else self._packet_clock).drain(self.output.pieces)
        return self.output.flush()

    def restart(self, packets_lost: int) -> None:
        """Play what is held, and begin a new timeline."""
        (self._live_clock if self.is_live else self._packet_clock).restart(self.output.pieces, packets_lost)

    def change_rate(self, stream_rate: int) -> None:
        """Go on with frames at another rate. No audio may be waiting in the jitter buffer."""
        self.output.change_rate(stream_rate)
        self.buffer.longest_packet = 0
        self.buffer.frame_length = max(self.buffer.frame_length * stream_rate // self.stream_rate, 1)
        self.log.change_rate(stream_rate)
        self._build(stream_rate)

    def samples(self, duration_ms: float) -> int:
        return round(duration_ms * self.stream_rate / 1000)

    def _build(self, stream_rate: int) -> None:
        """Make the parts that depend on the stream's rate."""
        self.stream_rate = stream_rate
        buffer, max_gap = self.buffer, self.samples(self.max_gap_ms)
        buffer.set_delay(self.samples(self._delay_ms))
        self._estimator = DelayEstimator(None if self._is_auto else self._delay_ms / 1000, self._min_delay_ms / 1000)
        self._player = Player(buffer, self.log, stream_rate, self._method, may_slip=not self._is_auto)
        self._packet_clock = PacketClock(buffer, self._player)
        self._live_clock = LiveClock(buffer, self._estimator, self._player, self.log, stream_rate, max_gap)
