"""Ordinary frames that go around the jitter buffer, since keeping its books for each costs more than playing it."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.decoding import CodedFrame, RunDecoder
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.player import Player
from voxmend.service.stream.playout.playout_log import PlayoutLog


class RunFormat(NamedTuple):
    """How the packets of a steady run become audio. A block is the part of a payload that its decoder takes."""

    first: Frame  # of the packet that the run follows
    unpack: Callable[[bytes], Frame]  # takes a payload
    decode_pcm: Callable[[bytes], Samples] | None  # takes a block; None if the frames are coded


class Bypass:
    """Holds a run's packets until they are played. Nothing else may use the Player until it has been emptied.

    The output is the same as if each had been added to the jitter buffer on arrival.
    """

    def __init__(self, player: Player, log: PlayoutLog) -> None:
        self.waiting: deque[tuple[bytes, bytes, float]] = deque()  # blocks, with their payloads and arrival times
        self.stamp = 0  # of the latest packet
        self.length = 0  # of each
        self.on_played: Callable[[Samples, int], None] = lambda samples, length: None
        self._player = player
        self._buffer = player.buffer
        self._log = log
        self._played = bytearray()  # the samples that the Player has yet to hear of
        self._format: RunFormat
        self._decode: Callable[[bytes], Samples]

    def start(self, run_format: RunFormat) -> None:
        self._format = run_format
        self.stamp, self.length = run_format.first.start, len(run_format.first.samples)

    def next_frame(self, payload: bytes) -> Frame:
        """For a packet of the run that must go through the jitter buffer after all."""
        self.empty()
        self.stamp += self.length
        return self._frame_at(self.stamp, payload)

    def pass_on(self, block: bytes) -> Samples | None:
        """The audio of the run's next packet, if nothing must be played before it."""
        if not self._played and not self._open(self.stamp + self.length):
            return None
        self.stamp += self.length
        return self._play(block)

    def play_waiting(self, time: float) -> Samples | None:
        """The audio of the oldest packet that waits, if nothing must be played before it."""
        if not self._played and not self._open(self.stamp - (len(self.waiting) - 1) * self.length):
            return None
        block, _, arrival = self.waiting.popleft()
        if time > arrival:
            self._log.waited_s += self.length * (time - arrival)
        return self._play(block)

    def empty(self) -> None:
        """Tell the Player what has been played, and give it what has not."""
        if self._played:
            samples, self._played = np.frombuffer(self._played, np.float32), bytearray()
            self._log.packets_received += len(samples) // self.length
            self._player.catch_up(samples, len(samples) // self.length)
            self.on_played(samples, self.length)
        while self.waiting:
            _, payload, arrival = self.waiting.popleft()
            frame = self._frame_at(self.stamp - len(self.waiting) * self.length, payload)
            frame.arrival = arrival
            self._log.packets_received += 1
            self._player.add((frame,), frame.start, 0)

    def _play(self, block: bytes) -> Samples:
        samples = self._decode(block)
        self._played += samples.tobytes()
        self._buffer.cursor += self.length
        return samples

    def _number_at(self, stamp: int) -> int:
        return self._format.first.sequence + (stamp - self._format.first.start) // self.length

    def _frame_at(self, stamp: int, payload: bytes) -> Frame:
        frame = self._format.unpack(payload)
        frame.sequence, frame.start = self._number_at(stamp), stamp
        return frame

    def _open(self, stamp: int) -> bool:
        if not self._player.is_next(self._number_at(stamp), stamp):
            return False
        if self._format.decode_pcm:
            self._decode = self._format.decode_pcm
        else:
            decoder = cast(RunDecoder, self._player.decoder_for(cast(CodedFrame, self._format.first)))
            self._decode = partial(decoder.decode_next, self.length)
        return True
