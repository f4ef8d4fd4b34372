"""One reply from a late source, as a plain buffer plays it and as a Pacer does."""

from collections.abc import Iterable

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.pacing.pacer import Pacer
from voxmend.service.stream.simulation.late_source import arrivals
from voxmend.service.stream.simulation.plain_buffer import PlainBuffer
from voxmend.service.stream.simulation.playback import Playback, play_reply
from voxmend.service.wire.errors import StreamError

DEFAULT_BUFFER_MS = 300
LONGEST_REPLY_S = 120

# A Pacer learns how late its source is over a call. So it first plays this many replies, each at most this long.
_EARLIER_REPLIES, _EARLIER_REPLY_S = 2, 10
_BETWEEN_REPLIES_S = 2


def gather_reply(blocks: Iterable[Samples], sample_rate: int) -> Samples:
    """Join a file's blocks. Raise StreamError as soon as they are too long for a reply."""
    pieces, length = [np.zeros(0, np.float32)], 0
    for block in blocks:
        pieces.append(block)
        length += len(block)
        if length > LONGEST_REPLY_S * sample_rate:
            raise StreamError(f"a late reply may last at most {LONGEST_REPLY_S} s; use a shorter recording")
    return np.concatenate(pieces)


def play_both_ways(reply: Samples, sample_rate: int, source: str, buffer_ms: float, seed: int) -> dict[str, Playback]:
    """The `plain` and the `paced` playback of the same arrivals, as the third reply of a call."""
    pacer, plain, now = Pacer(sample_rate), PlainBuffer(sample_rate, buffer_ms), 0.0
    earlier = reply[: _EARLIER_REPLY_S * sample_rate]
    for number in range(1, _EARLIER_REPLIES + 1):
        played = play_reply(earlier, arrivals(source, len(earlier), sample_rate, seed + number), pacer, now)
        now += len(played.audio) / sample_rate + _BETWEEN_REPLIES_S
    pieces = arrivals(source, len(reply), sample_rate, seed)
    return {"plain": play_reply(reply, pieces, plain), "paced": play_reply(reply, pieces, pacer, now)}


def report_on(playback: Playback, sample_rate: int) -> dict[str, object]:
    breaks = [
        {"start_ms": round(1000 * start_s), "duration_ms": round(1000 * length_s)}
        for start_s, length_s in playback.breaks
    ]
    duration_ms = round(1000 * len(playback.audio) / sample_rate)
    return {"breaks": breaks, "wait_ms": round(1000 * playback.wait_s), "duration_ms": duration_ms}
