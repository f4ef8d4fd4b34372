"""Playing a reply from a late source through a Pacer or a plain buffer, on a simulated clock."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.simulation.late_source import Arrival
from voxmend.service.stream.simulation.plain_buffer import PlainBuffer

_FRAME_MS = 20
# A pause is 80 ms or more that is 30 dB under the loud frames.
_LEVEL_FRAME_MS, _PAUSE_FRAMES, _PAUSE_SHARE, _LOUD_PERCENTILE = 10, 8, 1e-3, 95
# A break is this much silence inside speech, or this much of anything else.
_SILENT_BREAK_S, _FILLED_BREAK_S = 0.02, 0.06
_ROUNDING_S = 1e-6


class Break(NamedTuple):
    """Where the voice stopped inside speech, in seconds of the output."""

    start_s: float
    length_s: float


class Playback(NamedTuple):
    audio: Samples  # from the first piece's arrival to the end of the reply
    breaks: list[Break]
    wait_s: float  # how much later the first sound came than in the reply itself


def play_reply(
    reply: Samples, pieces: Sequence[Arrival], player: Pacer | PlainBuffer, start_s: float = 0.0
) -> Playback:
    """Push each piece at its time, and read 20 ms frames. To go on with the same player, give a later `start_s`.

    The breaks are found from the player's own `played_s`. The benchmarks judge the audio instead.
    """
    rate, waiting = player.sample_rate, deque(pieces)
    count = rate * _FRAME_MS // 1000
    frames: list[Samples] = []
    positions_s, offset_s = [0.0], 0.0
    while waiting or player.is_playing:
        elapsed_s = len(frames) * count / rate
        while waiting and waiting[0].time_s <= elapsed_s + _ROUNDING_S:
            time_s, start, end = waiting.popleft()
            if not player.is_playing:  # A long stall ends a Pacer's reply, and its played_s starts again.
                offset_s = start / rate
            player.push(reply[start:end], start_s + time_s)
            if not waiting:
                player.end()
        frames.append(player.read(count, start_s + elapsed_s))
        positions_s.append(offset_s + player.played_s)
    audio = np.concatenate(frames) if frames else reply[:0]
    return Playback(audio, *_find_breaks(reply, frames, positions_s, rate))


def pause_frames(reply: Samples, sample_rate: int) -> list[bool]:
    """For each 10 ms of a reply, whether it lies in a pause. Quiet at either end is a pause, however short."""
    length = sample_rate * _LEVEL_FRAME_MS // 1000
    powers = np.pad(reply, (0, length - len(reply) % length), "edge").reshape(-1, length).var(axis=1)
    is_quiet = powers <= _PAUSE_SHARE * np.percentile(powers, _LOUD_PERCENTILE)
    edges = np.flatnonzero(np.diff(is_quiet, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        is_quiet[start:end] = end - start >= _PAUSE_FRAMES or start == 0 or end == len(powers)
    return list(map(bool, is_quiet))


def _find_breaks(
    reply: Samples, frames: list[Samples], positions_s: list[float], rate: int
) -> tuple[list[Break], float]:
    if not frames:
        return [], 0.0
    frame_s, level_frame_s = len(frames[0]) / rate, (rate * _LEVEL_FRAME_MS // 1000) / rate
    is_pause = pause_frames(reply, rate)
    first_sound_s = is_pause.index(False) * level_frame_s if False in is_pause else 0.0
    added_s = frame_s - np.diff(positions_s)
    breaks = []
    is_stopped = added_s > frame_s - _ROUNDING_S
    for start, end in np.flatnonzero(np.diff(is_stopped, prepend=False, append=False)).reshape(-1, 2):
        position_s = positions_s[start]
        if position_s <= first_sound_s or end == len(frames) or is_pause[int(position_s / level_frame_s)]:
            continue
        # The stop began within the frame before.
        early_s = max(float(added_s[start - 1]), 0)
        length_s = float(end - start) * frame_s + early_s
        if length_s + _ROUNDING_S >= (_FILLED_BREAK_S if frames[start].any() else _SILENT_BREAK_S):
            breaks.append(Break(float(start) * frame_s - early_s, length_s))
    sounded = min(int(np.searchsorted(positions_s, first_sound_s + _ROUNDING_S)), len(frames))
    return breaks, max(sounded * frame_s - positions_s[sounded], 0.0) if sounded < len(frames) else 0.0
