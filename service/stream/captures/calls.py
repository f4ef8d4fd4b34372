"""Pairing a capture's streams into calls, and mixing each call's two directions into stereo by their arrival times."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.captures.survey import Stream
from voxmend.service.stream.resampler import Resampler

# After this long with no packets, the same ports are another call.
_LONGEST_HOLD_S = 60
_FRAME_BYTES, _BLOCK_FRAMES = 8, 1 << 16

# The two ends of a path, in the direction of a stream.
_Path = tuple[bytes, bytes]


class Call(NamedTuple):
    left: list[Stream]  # the direction that starts first
    right: list[Stream]


def find_calls(streams: list[Stream]) -> list[Call]:
    """Streams pair up if they run between the same ports; failing that, if they are alone between the same hosts."""
    paths = {stream: [(leg.source, leg.destination) for leg in stream.legs] for stream in streams}
    used = {path for own in paths.values() for path in own}
    by_ports = {stream: next((path for path in own if path[::-1] in used), own[0]) for stream, own in paths.items()}
    calls = list(_pair(by_ports))
    paired = {stream for call in calls for stream in (*call.left, *call.right)}
    by_hosts = {stream: (own[0][0][:-2], own[0][1][:-2]) for stream, own in paths.items() if stream not in paired}
    calls += [call for call in _pair(by_hosts) if len(call.left) == len(call.right) == 1]
    return sorted(calls, key=lambda call: call.left[0].start)


def _pair(paths: dict[Stream, _Path]) -> Iterator[Call]:
    between: dict[frozenset[bytes], list[Stream]] = defaultdict(list)
    for stream in sorted(paths, key=lambda stream: stream.start):
        between[frozenset(paths[stream])].append(stream)
    for streams in between.values():
        calls, end = [], -np.inf
        for stream in streams:
            if stream.start > end + _LONGEST_HOLD_S:
                calls.append(Call([stream], []))
            else:
                calls[-1][paths[stream] != paths[calls[-1].left[0]]].append(stream)
            end = max(end, stream.end)
        yield from (call for call in calls if call.right)


class CallMix:
    """A stereo recording in a scratch file, to which each stream is added in turn."""

    def __init__(self, file: BinaryIO, start: float, sample_rate: int) -> None:
        self._file, self._start, self.sample_rate = file, start, sample_rate

    def sink(self, channel: int, stream_rate: int) -> Callable[[Samples, float | None], None]:
        """A function that takes a stream's audio, with the time at which it starts unless it follows on."""
        position, resampler = 0, Resampler(stream_rate, self.sample_rate)

        def add(samples: Samples, time: float | None) -> None:
            nonlocal position, resampler
            if time is not None:
                position = max(round((time - self._start) * self.sample_rate), 0)
                resampler = Resampler(stream_rate, self.sample_rate)
            samples = resampler.push(samples)
            frames = np.zeros((len(samples), 2), np.float32)
            self._file.seek(position * _FRAME_BYTES)
            there = np.frombuffer(self._file.read(frames.nbytes), np.float32).reshape(-1, 2)
            frames[: len(there)] = there
            frames[:, channel] += samples
            self._file.seek(position * _FRAME_BYTES)
            self._file.write(frames.tobytes())
            position += len(samples)

        return add

    def blocks(self) -> Iterator[Samples]:
        self._file.seek(0)
        while data := self._file.read(_BLOCK_FRAMES * _FRAME_BYTES):
            yield np.frombuffer(data, np.float32).reshape(-1, 2)
