"""Turning a buffer of frames into gapless audio: when to give a packet up, and what to play in its place."""

from collections import deque

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.buffer import FrameBuffer
from voxmend.service.stream.frame import Frame
from voxmend.service.stream.link import LinkEstimator
from voxmend.service.stream.mender import JOIN_MS, Mender
from voxmend.service.stream.reports import Event, Gap

_MAX_EVENTS = 128
_MAX_FRAMES = 1024
_USUAL_PACKET_MS = 20
# A gap longer than this for each missing packet holds the sender's silence as well as loss.
_LONGEST_LIKELY_PACKET_MS = 60
# Further back than this, the audio after a gap says nothing useful.
_LONGEST_BRIDGE_MS = 40
_SHORTEST_BRIDGE_MS = 2.5


class Playout:
    """Plays one stretch at each `step`. All positions and lengths are in samples."""

    def __init__(self, sample_rate: int, delay: int, mender: Mender) -> None:
        self.sample_rate = sample_rate
        self.delay = delay
        self.buffer = FrameBuffer()
        self.newest: int | None = None  # the packet clock: the newest timestamp seen
        self.group_wait = 0  # from a group's start to its last packet's timestamp
        self.is_sender_silent = False  # it said so, with comfort noise
        self.emitted = self.concealed = self.packets_lost = 0
        self.events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        self.link = LinkEstimator()
        self._mender = mender
        # Missing frames are presumed to be as long as the latest that arrived.
        self._learns_frame_length = True
        self._frame_length = self._mender.samples(_USUAL_PACKET_MS)
        self._gap_start = self._gap_concealed = 0  # of the gap in progress, in the output

    def fix_frame_length(self, length: int) -> None:
        """Give gaps up in steps of this length, whatever the length of the frames."""
        self._frame_length, self._learns_frame_length = length, False

    def change_rate(self, sample_rate: int, delay: int, mender: Mender) -> None:
        """Go on at another rate, with the same totals. No audio may be waiting."""
        self.emitted, self.concealed = (n * sample_rate // self.sample_rate for n in (self.emitted, self.concealed))
        self.sample_rate, self.delay, self._mender = sample_rate, delay, mender

    def note_time(self, stamp: int) -> None:
        """Move the packet clock on, as a packet with this timestamp would."""
        self.newest = stamp if self.newest is None else max(self.newest, stamp)

    def add(self, frame: Frame, stamp: int) -> bool:
        """Accept a packet's frame. Returns False if it is too late."""
        if not self.buffer.add(frame):
            return False
        if self.newest is None or stamp > self.newest:
            self.newest = stamp
            if len(frame.samples) and self._learns_frame_length:
                self._frame_length = len(frame.samples)
                self.group_wait = frame.last_stamp - frame.start if frame.packets > 1 else 0
        return True

    def pass_through(self, frame: Frame, output: list[Samples]) -> bool:
        """As `add` and then `release`, at a third of the cost, for a packet in its turn. False for any other."""
        length = len(frame.samples)
        is_usual = length == self._frame_length and frame.packets == 1 and not frame.is_coded and not self.group_wait
        if not is_usual or self.newest is None or frame.start <= self.newest or not self.buffer.pass_over(frame):
            return False
        self.newest, self.is_sender_silent = frame.start, False
        self.emitted += length
        self.link.note_arrival()
        output.append(self._mender.play(frame.samples))
        return True

    def release(self, output: list[Samples]) -> None:
        """Play all that the packet clock allows."""
        buffer = self.buffer
        if not buffer.has_started and not self._is_overdue(buffer.cursor - self._frame_length + self.group_wait):
            return  # The first packet to arrive may have overtaken another.
        while self.is_ready():
            output.append(self.step())

    def drain(self, output: list[Samples]) -> None:
        """Give up everything that is missing before the newest frame."""
        while self.buffer.frames:
            output.append(self.step())

    def restart(self) -> None:
        """Forget the timeline, once it is drained."""
        self._close_gap(0)
        self.buffer, self.newest = FrameBuffer(), None
        self._mender.restart()

    def is_ready(self) -> bool:
        """Whether waiting could add nothing to the next step."""
        buffer = self.buffer
        if buffer.frames:
            first = buffer.frames[0]
            if first.start <= buffer.cursor:
                is_complete = not first.absent and not (first.waits and self._following(first, 1) is None)
                return is_complete or self._is_overdue(first.last_stamp)
            if not buffer.packets_missing():
                return True
        elif self.is_sender_silent:  # Speech may start again at any sample.
            return False
        return self._is_overdue(buffer.cursor + self.group_wait)

    def is_in_gap(self) -> bool:
        return not self.buffer.frames or self.buffer.frames[0].start > self.buffer.cursor

    def step(self) -> Samples:
        """Play the next frame, or fill about a frame of the gap before it."""
        self.buffer.has_started = True
        samples = self._fill() if self.is_in_gap() else self._play()
        self.emitted += len(samples)
        return samples

    def open_gap(self) -> Gap | None:
        """The part that has been filled of a gap which has not ended. Its losses are not known yet."""
        if not self._gap_concealed:
            return None
        return Gap(self.milliseconds(self._gap_start), self.milliseconds(self._gap_concealed), 0)

    def milliseconds(self, samples: int) -> float:
        return samples * 1000 / self.sample_rate

    def _is_overdue(self, stamp: int) -> bool:
        return (self.newest is not None and self.newest >= stamp + self.delay) or len(self.buffer.frames) > _MAX_FRAMES

    def _play(self) -> Samples:
        buffer = self.buffer
        if self._gap_concealed or buffer.cursor > buffer.played_until:
            self._close_gap(buffer.packets_missing())
        overlap = buffer.cursor - buffer.frames[0].start
        frame = buffer.pop()
        samples = frame.samples
        self.is_sender_silent = not len(samples)
        if frame.absent or frame.is_coded:
            samples = self._complete(frame)
        elif len(samples):
            self.link.note_arrival()
            return self._mender.play(samples[overlap:] if overlap else samples)
        return samples[overlap:]

    def _complete(self, frame: Frame) -> Samples:
        losses = frame.losses()
        self.link.note(losses)
        if frame.absent:
            self.packets_lost += (lost := sum(losses))
            self.concealed += frame.missing_count()
            self.events.append(Gap(self.milliseconds(self.emitted), self.milliseconds(len(frame.samples)), lost))
        return self._mender.complete(frame, self._following(frame, 0), frame.last_stamp + self.delay)

    def _following(self, frame: Frame, index: int) -> Frame | None:
        """The frame at this place in the buffer, if it starts where `frame` ends."""
        waiting = self.buffer.frames
        return waiting[index] if index < len(waiting) and waiting[index].start == frame.end else None

    def _fill(self) -> Samples:
        count = max(self._frame_length, self._mender.samples(JOIN_MS))
        if self.buffer.frames:
            samples = self._fill_before_frame(count)
        elif self.is_sender_silent:
            samples = self._mender.quiet(count)
        else:
            samples = self._count(self._mender.extrapolate(count))
        self.buffer.cursor += len(samples)
        return samples

    def _fill_before_frame(self, count: int) -> Samples:
        """The next frame's sequence number tells loss from silence."""
        buffer = self.buffer
        distance, missing = buffer.frames[0].start - buffer.cursor, buffer.packets_missing()
        whole_gap = buffer.frames[0].start - buffer.played_until
        is_all_loss = whole_gap <= missing * max(self._frame_length, self._mender.samples(_LONGEST_LIKELY_PACKET_MS))
        count = distance if is_all_loss and missing == 1 else min(count, distance)
        if is_all_loss or self._gap_concealed < missing * self._frame_length:
            return self._count(self._conceal(count, distance))
        if whole_gap <= self._mender.samples(JOIN_MS):  # Too short for silence: the timestamps are a little off.
            return self._conceal(count, distance)
        return self._mender.quiet(count)

    def _conceal(self, count: int, distance: int) -> Samples:
        """Fill `count` samples: from both sides where the next frame, `distance` away, is within the delay."""
        following = self.buffer.frames[0]
        # A group's deadline is one for all its samples, so its look-ahead is all or nothing.
        reach = self.delay if following.packets == 1 or distance <= self.delay else 0
        two_sided = min(distance, reach, self._mender.samples(_LONGEST_BRIDGE_MS))
        one_sided, shortest = distance - two_sided, self._mender.samples(_SHORTEST_BRIDGE_MS)
        if one_sided >= count or two_sided < min(distance, shortest):
            return self._mender.extrapolate(count)
        future = self._mender.future(self.buffer, following.start - two_sided + self.delay)
        if len(future) < shortest:
            return self._mender.extrapolate(count)
        if not one_sided:
            return self._mender.bridge(count, two_sided, future)
        return np.concatenate(
            (self._mender.extrapolate(one_sided), self._mender.bridge(count - one_sided, two_sided, future))
        )

    def _count(self, concealed: Samples) -> Samples:
        if not self._gap_concealed:
            self._gap_start = self.emitted
        self._gap_concealed += len(concealed)
        self.concealed += len(concealed)
        return concealed

    def _close_gap(self, lost: int) -> None:
        self.packets_lost += lost
        self.link.note([True] * lost)
        if gap := self.open_gap():
            self.events.append(Gap(gap.start_ms, gap.duration_ms, lost))
        self._gap_concealed = 0
