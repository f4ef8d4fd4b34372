"""The jitter buffer: it puts frames in order, and says when to stop waiting for a missing one."""

from collections import deque

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.frame import Frame

_MAX_FRAMES = 1024
_MOST_COPIES = 32
# Enough for ten seconds of DTMF packets.
_NON_AUDIO_REMEMBERED = 512


class JitterBuffer:
    """The frames of one timeline that wait to be played. Positions and lengths are in samples.

    Missing frames are presumed to be as long as the newest that arrived, or `frame_length` if that `is_fixed`.
    """

    def __init__(self, delay: int, frame_length: int, *, is_fixed: bool = False) -> None:
        self.delay = delay
        self.frame_length, self.is_length_fixed = frame_length, is_fixed
        self.group_wait = 0  # from an interleave group's start to its last packet's timestamp
        self.longest_packet = 0  # of those that hold a whole frame
        self.is_sender_silent = False  # it said so, with comfort noise
        self.reset()

    def reset(self) -> None:
        """Forget the timeline."""
        self.frames: list[Frame] = []
        self.has_started = False  # until then, an earlier frame may still take the lead
        self.cursor = 0  # the position of the next sample to play
        self.played_until = 0  # the end of the last frame played; the cursor is beyond it in a gap
        self.newest: int | None = None  # the packet clock: the newest timestamp seen
        self._next_sequence = 0
        self._non_audio: deque[int] = deque(maxlen=_NON_AUDIO_REMEMBERED)

    def set_delay(self, delay: int) -> None:
        self.delay = delay

    def start(self) -> None:
        """Stop waiting for a frame before the first."""
        self.has_started = True

    def note_time(self, stamp: int) -> None:
        """Move the packet clock on, as a packet with this timestamp would."""
        self.newest = stamp if self.newest is None else max(self.newest, stamp)

    def note_non_audio(self, sequence: int) -> None:
        """Record a sequence number that DTMF or padding used, so that it is not counted as lost audio."""
        self._non_audio.append(sequence)

    def note_loss(self) -> None:
        """Record that audio is known to be missing, so the sender is not silent."""
        self.is_sender_silent = False

    def add(self, frame: Frame, stamp: int) -> bool:
        """Insert a frame of the packet with this timestamp. Returns False if it is late, or its place is taken."""
        if not self._insert(frame):
            return False
        if self.newest is None or stamp > self.newest:
            self.newest = stamp
            if len(frame.samples) and not self.is_length_fixed:
                self.frame_length = len(frame.samples)
                self.group_wait = frame.last_stamp - frame.start if frame.packets > 1 else 0
                self.longest_packet = max(self.longest_packet, self.frame_length if frame.packets == 1 else 1)
        return True

    def add_copies(self, frame: Frame, reach: float) -> int:
        """Fill the hole before a frame, if there is one, with its packet's copies that start within `reach` of it.

        Returns how long the hole's audio must wait to be helped by this packet, or 0 if there is no hole.
        """
        frames = self.frames
        index = len(frames) - 1
        while index >= 0 and frames[index] is not frame:
            index -= 1
        if index < 0 or not (index or self.has_started):
            return 0
        before, wait = frames[index - 1] if index else None, 0
        if (first := before.sequence + before.sequences if before else self._next_sequence) >= frame.sequence:
            return 0
        missing = [number for number in range(first, frame.sequence)[-_MOST_COPIES:] if number not in self._non_audio]
        if not missing:
            return 0
        for copy, number in zip(frame.copies(), reversed(missing), strict=False):
            wait = frame.start - copy.start
            copy.sequence, copy.arrival = number, frame.arrival
            if wait <= reach:
                self._insert(copy)
        return max(wait, self.frame_length)

    def rewind_to(self, frame: Frame) -> bool:
        """Move the cursor back to a frame that is late, unless a later one has been played or is waiting."""
        if self.frames or frame.sequence < self._next_sequence or not self.played_until <= frame.start < self.cursor:
            return False
        self.cursor = frame.start
        return True

    def pass_over(self, frame: Frame) -> bool:
        """Do `add` and `pop` at once, for an ordinary frame that is next with none waiting. False for any other."""
        length, start = len(frame.samples), frame.start
        if length != self.frame_length or frame.packets != 1 or self.group_wait or self.frames:
            return False
        if not self.has_started or frame.sequence != self._next_sequence or self.newest is None:
            return False
        if not frame.is_self_contained or not self.newest < start == self.cursor == self.played_until:
            return False
        self.cursor = self.played_until = start + length
        self.newest, self.is_sender_silent = start, frame.starts_silence
        self._next_sequence += 1
        return True

    def pop(self) -> Frame:
        """Take the first frame, and move the cursor past it."""
        frame = self.frames.pop(0)
        self.cursor = self.played_until = max(frame.end, self.cursor)
        self._next_sequence = frame.sequence + frame.sequences
        self.has_started, self.is_sender_silent = True, frame.starts_silence or not len(frame.samples)
        return frame

    def skip(self, count: int) -> None:
        """Move the cursor on through a gap or, if `count` is negative, back. It stays inside the gap."""
        cursor = max(self.cursor + count, self.played_until)
        self.cursor = max(min(cursor, self.frames[0].start), self.played_until) if self.frames else cursor
        self.has_started = True

    def may_start(self) -> bool:
        """Whether playout has started, or the first frame has waited long enough for one that it overtook."""
        return self.has_started or self._is_overdue(self.cursor - self.frame_length + self.group_wait)

    def is_ready(self) -> bool:
        """Whether the audio at the cursor can be played or concealed, because waiting could add nothing to it."""
        if self.frames:
            first = self.frames[0]
            if first.start <= self.cursor:
                is_complete = not first.absent and not (first.waits and self.following(first, 1) is None)
                return is_complete or self._is_overdue(first.last_stamp)
            if not self.packets_missing():
                return True
        elif self.is_sender_silent:  # Speech may start again at any sample.
            return False
        return self._is_overdue(self.cursor + self.group_wait)

    def ahead(self) -> int:
        """The samples from the cursor to the end of the newest frame."""
        return self.frames[-1].end - self.cursor if self.frames else 0

    def is_in_gap(self) -> bool:
        return not self.frames or self.frames[0].start > self.cursor

    def following(self, frame: Frame, index: int) -> Frame | None:
        """The frame at this place in the buffer, if it starts where `frame` ends."""
        return self.frames[index] if index < len(self.frames) and self.frames[index].start == frame.end else None

    def packets_missing(self) -> int:
        """The number of audio packets between the last frame played and the first that waits."""
        between = range(self._next_sequence, self.frames[0].sequence)
        return len(between) - sum(sequence in between for sequence in self._non_audio) if between else 0

    def unbroken_audio(self, horizon: int, enough: int) -> Samples:
        """The samples of the complete, uncoded frames that follow on from the first, and start by `horizon`."""
        pieces = [np.zeros(0, np.float32)]
        start = end = self.frames[0].start
        for frame in self.frames:
            if frame.start != end or frame.start > horizon or frame.absent or frame.is_coded or end - start >= enough:
                break
            pieces.append(frame.samples)
            end = frame.end
        return np.concatenate(pieces)

    def _is_overdue(self, stamp: int) -> bool:
        return (self.newest is not None and self.newest >= stamp + self.delay) or len(self.frames) > _MAX_FRAMES

    def _insert(self, frame: Frame) -> bool:
        frames = self.frames
        # DTMF packets between a frame's own would make their sequence numbers disagree.
        if not frame.is_self_contained:
            for held in reversed(frames):
                if held.start == frame.start and not held.is_self_contained:
                    return held.merge(frame)
        index = len(frames)
        while index and frames[index - 1].sequence > frame.sequence:
            index -= 1
        if index and frames[index - 1].sequence == frame.sequence:
            return frames[index - 1].merge(frame)

        if index or self.has_started:
            free_from = frames[index - 1].end if index else self.cursor
            if not len(frame.samples):
                frame.start = max(frame.start, free_from)
            # Some senders' timestamps are a little off, so an ordinary frame may overlap; it is trimmed when played.
            overlap_allowed = len(frame.samples) // 2 if frame.packets == 1 else 0
            if frame.sequence < self._next_sequence or frame.start + overlap_allowed < free_from:
                return False
        if index < len(frames) and frame.end - len(frame.samples) // 2 > frames[index].start:
            return False
        frames.insert(index, frame)
        if not self.has_started:
            self.cursor = self.played_until = frames[0].start
            self._next_sequence = frames[0].sequence
        return True
