"""Pairing a capture's streams into calls, and mixing each call's two directions into stereo by their arrival times."""

from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.files.stereo_scratch import StereoScratch
from voxmend.service.jobs.captures.survey import Stream
from voxmend.service.jobs.captures.true_times import at_true_times
from voxmend.service.stream.resampler import Resampler

# After this long with no packets, the same ports are another call.
_LONGEST_HOLD_S = 60
_BLOCK_S = 4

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


class ChannelWriter:
    """Puts one stream's audio into its channel of a call's recording, which starts at `start` and has `call_rate`.

    Each part waits in `scratch`, a temporary file, until it is known how its sender's clock ran.
    """

    def __init__(
        self, recording: StereoScratch, channel: int, start: float, call_rate: int, stream_rate: int, scratch: BinaryIO
    ) -> None:
        self._recording = recording
        self._channel = channel
        self._start = start
        self._call_rate = call_rate
        self._stream_rate = stream_rate
        self._scratch = scratch

    def write(self, samples: Samples) -> None:
        self._scratch.write(samples.tobytes())

    def place(self, time: float, lags_s: Doubles | None) -> None:
        """What was written starts at this time on the capture's clock. `lags_s` are its Drift's."""
        position = max(round((time - self._start) * self._call_rate), 0)
        resampler = Resampler(self._stream_rate, self._call_rate)
        blocks = self._take_blocks()
        for block in blocks if lags_s is None else at_true_times(blocks, self._stream_rate, lags_s):
            samples = resampler.push(block)
            self._recording.add(samples, self._channel, position)
            position += len(samples)

    def _take_blocks(self) -> Iterator[Samples]:
        self._scratch.seek(0)
        while data := self._scratch.read(_BLOCK_S * self._stream_rate * np.float32().itemsize):
            yield np.frombuffer(bytearray(data), np.float32)
        self._scratch.seek(0)
        self._scratch.truncate()
