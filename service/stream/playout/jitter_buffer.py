"""The jitter buffer: it puts one timeline's frames in order, and says whether a missing one is worth waiting for."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.register.loss_map import LossMap

# With more frames than this, the oldest is played whatever the delay.
_MAX_FRAMES = 1024
_MOST_COPIES = 32
# A gap longer than this for each missing packet holds the sender's silence as well as loss.
_LONGEST_LIKELY_PACKET_S = 0.060


class JitterBuffer:
    """The frames that wait to be played. Only the Player changes it. Positions and lengths are in samples.

    Missing frames are presumed to be as long as the newest that arrived, or `frame_length` if that `is_fixed`.
    """

    def __init__(self, sample_rate: int, frame_length: int, *, is_fixed: bool) -> None:
        self.delay = 0  # how far past a missing frame the packet clock runs before it is given up; also the look-ahead
        self.frame_length = frame_length
        self.is_length_fixed = is_fixed
        self.group_wait = 0  # from an interleave group's start to its last packet's timestamp
        self.longest_packet = 0  # of those that hold a whole frame
        self.is_sender_silent = False  # it said so, with comfort noise or DTX
        self.reset(LossMap(sample_rate))

    def reset(self, loss_map: LossMap) -> None:
        """Forget the frames and the position. `loss_map` is that of the timeline to come."""
        self.loss_map = loss_map
        self.frames: list[Frame] = []
        self.has_started = False  # until then, an earlier frame may still take the lead
        self.cursor = 0  # the position of the next sample to play
        self.played_until = 0  # the end of the last frame played; in a gap, the cursor is beyond it
        self.newest: int | None = None  # the newest timestamp seen, which is the packet clock's time
        self.next_number = 0  # of the packet after the last frame played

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

    def append(self, frame: Frame) -> bool:
        """Do `add` for an ordinary frame that follows on from the one before it. Returns False for any other."""
        length = self.frame_length
        if len(frame.samples) != length or frame.packets != 1 or self.group_wait or not frame.is_self_contained:
            return False
        if self.frames:
            last = self.frames[-1]
            if frame.sequence != last.sequence + last.packets or frame.start != last.start + len(last.samples):
                return False
        elif frame.sequence != self.next_number or not frame.start == self.cursor == self.played_until:
            return False
        if not self.has_started or self.newest is None or frame.start <= self.newest:
            return False
        self.newest = frame.start
        self.frames.append(frame)
        return True

    def add_copies(self, frame: Frame, reach: float) -> int:
        """Fill the hole before a frame, if there is one, with its packet's copies that start within `reach` of it.

        Returns how long the hole's audio must wait to be helped by this packet, or 0 if there is no hole.
        """
        index = len(self.frames) - 1
        if frame.sequence == self.next_number + index and self.frames[index] is frame:
            return 0
        # An overtaken packet may have been merged into its own copy, and its copies of earlier frames still count.
        may_be_merged = frame.is_coded and frame.is_self_contained
        while index >= 0 and self.frames[index] is not frame:
            if may_be_merged and self.frames[index].sequence == frame.sequence:
                break
            index -= 1
        if index > 0:
            before = self.frames[index - 1]
            numbers = range(before.sequence + before.own_packets, frame.sequence)
            gap = frame.start - before.end
        elif index == 0 and self.has_started:
            numbers = range(self.next_number, frame.sequence)
            gap = frame.start - self.played_until
        else:
            return 0
        if not numbers or not self.loss_map.count_lost(numbers, gap):
            return 0
        wait = 0
        missing = filter(self.loss_map.may_be_audio, reversed(numbers[-_MOST_COPIES:]))
        for copy, number in zip(frame.copies(), missing, strict=False):
            wait = frame.start - copy.start
            copy.sequence = number
            copy.arrival = frame.arrival
            if wait <= reach:
                self._insert(copy)
        return max(wait, self.frame_length)

    def pop_ordinary(self) -> Frame | None:
        """Do `pop` if the first frame is whole, waits for nothing, and follows on from the last that was played."""
        frame = self.frames[0]
        if not frame.start == self.cursor == self.played_until or frame.packets != 1 or frame.is_copy:
            return None
        if not frame.is_self_contained or not (length := len(frame.samples)):
            return None
        del self.frames[0]
        self.cursor = self.played_until = frame.start + length
        self.next_number = frame.sequence + 1
        self.is_sender_silent = frame.starts_silence
        return frame

    def is_next(self, number: int, start: int) -> bool:
        """Whether this packet follows on from the last that was played, and nothing waits."""
        follows = start == self.cursor == self.played_until and number == self.next_number
        return follows and self.has_started and not self.frames and not self.group_wait

    def pass_through(self, frame: Frame, packets: int) -> bool:
        """Do `add` and `pop` for the audio of this many ordinary packets, if it is next and nothing waits."""
        start, length = frame.start, len(frame.samples)
        if length != packets * self.frame_length or frame.packets != 1 or not frame.is_self_contained:
            return False
        if not self.is_next(frame.sequence, start) or self.newest is None or start <= self.newest:
            return False
        self.cursor += length
        self.pass_to_cursor(packets)
        self.is_sender_silent = frame.starts_silence
        return True

    def pass_to_cursor(self, packets: int) -> None:
        """Record that this many ordinary packets have been played, up to the cursor, without waiting here."""
        self.played_until = self.cursor
        self.newest = self.cursor - self.frame_length
        self.next_number += packets

    def pop(self) -> Frame:
        """Take the first frame, and move the cursor past it."""
        frame = self.frames.pop(0)
        end = frame.start + len(frame.samples)
        self.cursor = self.played_until = end if end > self.cursor else self.cursor
        self.next_number = frame.sequence + frame.own_packets
        self.has_started = True
        self.is_sender_silent = frame.starts_silence or not len(frame.samples)
        return frame

    def skip(self, count: int) -> None:
        """Move the cursor on through a gap or, if `count` is negative, back. It stays inside the gap."""
        cursor = min(self.cursor + count, self.frames[0].start) if self.frames else self.cursor + count
        self.cursor = max(cursor, self.played_until)
        self.has_started = True

    def move_gap(self, played: int, first: Frame) -> None:
        """Start the gap `played` samples later, and end it at `first`, which is what is left of the first frame."""
        self.cursor += played
        self.played_until += played
        self.frames[0] = first

    def is_in_filled_gap(self, frame: Frame) -> bool:
        """Whether the cursor has passed a frame's start, but only by filling the gap that it is still in."""
        return frame.sequence >= self.next_number and self.played_until <= frame.start < self.cursor

    def may_start(self) -> bool:
        """Whether playout has started, or the first frame has waited long enough for one that it overtook."""
        return self.has_started or self._is_overdue(self.cursor - self.frame_length + self.group_wait)

    def is_ready(self) -> bool:
        """Whether the audio at the cursor can be played or concealed, because waiting could add nothing to it."""
        if not self.frames:
            # After a silence, speech may start again at any sample.
            return not self.is_sender_silent and self._is_overdue(self.cursor + self.group_wait)
        first = self.frames[0]
        if first.start <= self.cursor:
            may_improve = first.absent or first.is_copy or (first.needs_next and self.following(first, 1) is None)
            return not may_improve or self._is_overdue(first.last_stamp)
        if not (missing := self.packets_missing()):
            return True
        latest_start = self.latest_start_of(missing)
        return self._is_overdue((latest_start if latest_start > self.cursor else self.cursor) + self.group_wait)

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
        first = self.frames[0]
        return self.loss_map.count_lost(range(self.next_number, first.sequence), first.start - self.played_until)

    def is_all_loss(self, missing: int) -> bool:
        """Whether this many missing packets explain the whole gap before the first frame, with no silence."""
        longest = max(self.frame_length, int(_LONGEST_LIKELY_PACKET_S * self.loss_map.sample_rate))
        return self.frames[0].start - self.played_until <= missing * longest

    def latest_start_of(self, missing: int) -> int:
        """Where the missing packets start, if the sender's silence in this gap came before them."""
        return self.frames[0].start - missing * self.frame_length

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
        # The parts of such a frame are matched by position. DTMF packets between them make their numbers disagree.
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
            if frame.sequence < self.next_number or frame.start + overlap_allowed < free_from:
                return False
        if index < len(frames) and frame.end - len(frame.samples) // 2 > frames[index].start:
            return False
        frames.insert(index, frame)
        if not self.has_started:
            self.cursor = self.played_until = frames[0].start
            self.next_number = frames[0].sequence
        return True
