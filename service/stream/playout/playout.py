"""Frames in, gapless audio out. This file joins a clock, the player and the output."""

import math
from collections.abc import Sequence

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import need
from voxmend.service.stream import checks
from voxmend.service.stream.playout.clocks.clock import Clock
from voxmend.service.stream.playout.clocks.table import CLOCKS
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.stream.playout.needs import need_for_gaps
from voxmend.service.stream.playout.output import Output
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog
from voxmend.service.stream.playout.reports import Gap, Stats
from voxmend.service.stream.register.entry import UNKNOWN_TIME
from voxmend.service.stream.register.loss_map import LossMap
from voxmend.service.stream.settings import ReceiverSettings

_MOST_DISAGREEMENT_S = 1


class Playout:
    """Unless the settings name a clock, the first `set_time` chooses: the live one if it is given a time.

    Frames are at `stream_rate`, and output is at `sample_rate`. `frame_length` is as for the Player.
    """

    output_type = Output
    leaves_pauses_out = True  # of its output, beyond `max_gap_ms`

    def __init__(
        self, sample_rate: int, stream_rate: int, settings: ReceiverSettings, frame_length: int | None = None
    ) -> None:
        self.settings = settings
        self.stream_rate = stream_rate
        self.now = UNKNOWN_TIME  # the latest time given
        self._last_time = math.inf  # the same, once one has been accepted. A later one then needs no checks.
        self.log = PlayoutLog(stream_rate)
        self.output = self.output_type(sample_rate, stream_rate)
        self._player = Player(stream_rate, checks.choice("method", settings.method, METHODS), self.log, frame_length)
        self.loss_map = LossMap(stream_rate)  # of the timeline that is playing
        self._max_gap_s = settings.max_gap_ms / 1000
        self._is_clock_chosen = settings.clock is not None
        self.clock = self._new_clock(checks.choice("clock", settings.clock or "packets", CLOCKS))
        need_for_gaps(settings.method)
        need(*CLOCKS[settings.clock or "live"].warm_ups)

    @property
    def stats(self) -> Stats:
        return self.log.stats(self.output.sample_rate)

    @property
    def open_gap(self) -> Gap | None:
        return self._player.open_gap

    @property
    def is_empty(self) -> bool:
        return not self._player.buffer.frames

    def holds(self, number: int) -> bool:
        """Whether a frame waits for this packet's place, if only a copy from FEC or RED."""
        return any(frame.sequence == number for frame in self._player.buffer.frames)

    def has_passed(self, number: int) -> bool:
        """Whether a frame after this packet's place has been played."""
        return self._player.buffer.has_started and number < self._player.buffer.next_number

    def set_time(self, now: float | None, more_waiting: bool = False) -> None:
        """Check that the time suits the clock, and play what came due before it.

        With `more_waiting`, nothing beyond the newest frame is concealed.
        """
        if now is not None and self._last_time <= now < math.inf:
            self.now = self._last_time = now
            self.clock.advance(now, more_waiting)
            return
        if not self._is_clock_chosen:
            self._is_clock_chosen = True
            if now is not None:
                self.clock = self._new_clock("live")
        if now is None:
            if self.clock.needs_time:
                raise ValueError(
                    f"this stream is on the {self.clock.name} clock; pass now=time.monotonic() with every push"
                )
            return
        if not self.clock.needs_time:
            raise ValueError("this stream is on the packet clock; to use the live one, pass now from the first push on")
        if not math.isfinite(now):
            raise ValueError(f"now must be a finite time in seconds, not {now!r}")
        if now > self.now:
            self.now = now
        self._last_time = self.now
        self.clock.advance(self.now, more_waiting)

    def add(
        self,
        frames: Sequence[Frame],
        loss_map: LossMap,
        stamp: int,
        arrival: float,
        marker: bool,
        is_resent: bool = False,
    ) -> None:
        """Take a packet's frames, placed on the timeline of `loss_map`, and play what that releases.

        `marker` is RTP's: the packet starts a talk spurt, so there is no need to wait for an earlier one.
        """
        since_arrival_s = arrival - self.clock.last_arrival
        if loss_map is not self.loss_map or since_arrival_s > self._max_gap_s:
            self._resume(loss_map, since_arrival_s)
        rate = frames[-1].sample_rate
        if rate != self.stream_rate and rate:
            self._change_rate(rate)
        self.clock.last_arrival = arrival
        if not self.clock.add(frames, stamp, arrival, marker, is_resent):
            self.log.packets_late += 1
        elif rate:
            self.log.packets_received += 1

    def add_run(self, first: Frame, rest: Samples, loss_map: LossMap) -> None:
        """On the packet clock, take a frame and the audio of more that follow it. They pass whole once no gap waits."""
        length = len(first.samples)
        self.add((first,), loss_map, first.start, UNKNOWN_TIME, False)
        for index, at in enumerate(range(0, len(rest), length), 1):
            start = first.start + index * length
            packets = (len(rest) - at) // length
            run = Frame(first.sequence + index, start, rest[at:], first.sample_rate)
            if (samples := self._player.play_at_once(run, packets)) is not None:
                self.output.pieces.append(samples)
                self.log.packets_received += packets
                return
            frame = Frame(first.sequence + index, start, rest[at : at + length], first.sample_rate)
            self.add((frame,), loss_map, start, UNKNOWN_TIME, False)

    def note_loss(self, until: int, stamp: int) -> None:
        """Play what is ready, given that the audio before `until` will not come. Its last packet had this `stamp`."""
        self._player.note_loss(until)
        self.clock.note_missing(stamp)

    def advance(self, now: float) -> Samples:
        if self._is_clock_chosen:
            self.set_time(now)
        return self.output.take()

    def read(self, count: int, now: float) -> Samples:
        raise ValueError('read needs clock="pull"; on the other clocks, push and advance return the audio')

    def flush(self) -> Samples:
        self.clock.drain()
        return self.output.flush()

    def _resume(self, loss_map: LossMap, since_arrival_s: float) -> None:
        """Go on with another timeline, or after a long pause. Tell how much time the output leaves out."""
        stamped_s = None
        if loss_map is not self.loss_map:
            self.loss_map = loss_map
            self.clock.end_timeline()
            self._player.start_timeline(loss_map)
            stamped_s = loss_map.pause_s
        # Timestamps are exact, so they are believed unless the arrival times disagree.
        pause_s = since_arrival_s - self._player.buffer.frame_length / self.stream_rate
        if stamped_s is not None and not abs(stamped_s - pause_s) > _MOST_DISAGREEMENT_S:
            pause_s = stamped_s
        left_out_s = pause_s - self._player.take_filled_s()
        if (
            pause_s > self._max_gap_s
            and left_out_s > 0
            and self._player.buffer.newest is None
            and self.leaves_pauses_out
        ):
            self.log.note_jump(left_out_s)

    def _change_rate(self, stream_rate: int) -> None:
        if (
            self.clock.needs_time
        ):  # If comfort noise came first, its rate was a guess, and so is all that was timed by it.
            self._player.stop()
        self.stream_rate = stream_rate
        self.output.change_rate(stream_rate)
        self.log.change_rate(stream_rate)
        self._player.change_rate(stream_rate)
        self.clock = self._new_clock(self.clock.name)

    def _new_clock(self, name: str) -> Clock:
        clock = CLOCKS[name](self._player, self.settings, self.output.pieces, self.log)
        if self.now != UNKNOWN_TIME:
            clock.advance(self.now, more_waiting=True)
        return clock
