"""The frames that wait for their turn, in order."""

from collections import deque

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.frame import Frame

# Enough for ten seconds of key presses.
_NON_AUDIO_REMEMBERED = 512


class FrameBuffer:
    """Orders the frames of one timeline, and refuses those whose time has gone."""

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self.has_started = False  # until then, an earlier frame may still take the lead
        self.cursor = 0  # the timestamp of the next sample to play
        self.played_until = 0  # the end of the last frame played; the cursor is beyond it in a gap
        self._next_sequence = 0
        self._non_audio: deque[int] = deque(maxlen=_NON_AUDIO_REMEMBERED)

    def add(self, frame: Frame) -> bool:
        """Returns False for a frame that is too late, or whose place is taken."""
        frames = self.frames
        if frame.is_coded:  # Key presses between its packets would make their sequence numbers disagree.
            for held in reversed(frames):
                if held.start == frame.start and held.is_coded:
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

    def pass_over(self, frame: Frame) -> bool:
        """As `add` and then `pop`, for an ordinary frame that comes next with none waiting. False for any other."""
        if self.frames or not self.has_started or frame.sequence != self._next_sequence:
            return False
        if not frame.start == self.cursor == self.played_until:
            return False
        self.cursor = self.played_until = frame.start + len(frame.samples)
        self._next_sequence += 1
        return True

    def note_non_audio(self, sequence: int) -> None:
        """Key presses and padding use up sequence numbers without being audio."""
        self._non_audio.append(sequence)

    def pop(self) -> Frame:
        """Take the first frame and move the cursor past it."""
        frame = self.frames.pop(0)
        self.cursor = self.played_until = max(frame.end, self.cursor)
        self._next_sequence = frame.sequence + frame.sequences
        return frame

    def packets_missing(self) -> int:
        """Audio packets between the last frame played and the first that waits."""
        between = range(self._next_sequence, self.frames[0].sequence)
        return len(between) - sum(sequence in between for sequence in self._non_audio) if between else 0

    def unbroken_audio(self, horizon: int, enough: int) -> Samples:
        """The complete frames that follow one another from the first, and start by `horizon`."""
        pieces = [np.zeros(0, np.float32)]
        start = end = self.frames[0].start
        for frame in self.frames:
            if frame.start != end or frame.start > horizon or frame.absent or end - start >= enough:
                break
            pieces.append(frame.samples)
            end = frame.end
        return np.concatenate(pieces)
