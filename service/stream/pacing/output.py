"""The output that has been made but not yet heard, and the place in its reply that each part of it stands for."""

from collections import deque

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.reply import Reply

# Output, its reply (None for a fade), and the positions in that reply at its start and its end.
_Step = tuple[Samples, Reply | None, int, int]


class Output:
    """A queue of steps. Playing them moves each reply's `played`."""

    def __init__(self) -> None:
        self._steps: deque[_Step] = deque()
        self._offset = 0  # how much of the first step has been played
        self.ahead = 0  # samples that have not been played

    def add(self, samples: Samples, reply: Reply | None, start: int, end: int) -> None:
        self._steps.append((samples, reply, start, end))
        self.ahead += len(samples)

    def starts_with(self, reply: Reply) -> bool:
        return bool(self._steps) and self._steps[0][1] is reply

    def holds(self, reply: Reply) -> bool:
        """Whether the oldest reply, which is given, has output left."""
        for _, owner, _, _ in self._steps:
            if owner:
                return owner is reply
        return False

    def until_end_of(self, reply: Reply) -> int:
        """How many samples are left before the oldest reply, which is given, has been played."""
        if self._steps and self._steps[-1][1] is reply:
            return self.ahead
        return sum(len(samples) for samples, owner, _, _ in self._steps if owner in (reply, None)) - self._offset

    def play(self, count: int) -> list[Samples]:
        """Move on by `count` samples, or as many as there are, and return views of them."""
        steps, pieces, offset = self._steps, [], self._offset
        while count and steps:
            samples, reply, start, end = steps[0]
            length = len(samples)
            if offset + count < length:
                pieces.append(samples[offset : offset + count])
                offset += count
                self.ahead -= count
                if reply:
                    reply.played = start + (end - start) * offset // length
                break
            pieces.append(samples[offset:] if offset else samples)
            count -= length - offset
            self.ahead -= length - offset
            offset = 0
            steps.popleft()
            if reply:
                reply.played = end
        self._offset = offset
        return pieces

    @property
    def left_of_step(self) -> int:
        """How much of the first step has not been played."""
        return len(self._steps[0][0]) - self._offset if self._steps else 0

    def go_back(self, count: int) -> None:
        """Undo the playing of the last `count` samples, which are all of the first step."""
        samples, reply, start, end = self._steps[0]
        self._offset -= count
        self.ahead += count
        if reply:
            reply.played = start + (end - start) * self._offset // len(samples)

    def peek(self, count: int) -> Samples:
        """A copy of the next `count` samples, padded with zeros."""
        upcoming, filled, offset = np.zeros(count, np.float32), 0, self._offset
        for samples, *_ in self._steps:
            piece = samples[offset : offset + count - filled]
            upcoming[filled : filled + len(piece)] = piece
            filled, offset = filled + len(piece), 0
            if filled == count:
                break
        return upcoming

    def clear(self) -> None:
        self._steps.clear()
        self._offset = self.ahead = 0
