"""Repairing an RTP stream in place: its packets leave unchanged and evenly paced, and fills replace the lost ones.

Nothing is made up until a later packet shows that one is missing. So a silent sender, a hold and a key press get no
fills, and the sequence numbers and timestamps stay the sender's own.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.clocks.delay_estimator import DelayEstimator
from voxmend.service.stream.playout.gap_filler import fill_between
from voxmend.service.stream.playout.playout import Delay
from voxmend.service.stream.rtp.codec_detection import DetectedCodec
from voxmend.service.wire import pcm, rtp

# A longer gap is left to the far end: its fills would come too late to be played.
LONGEST_FILL_MS = 500

_MOST_WAITING = 256
# A short fill needs only this much of the past. A longer one also needs the room's sound, from all that is kept.
_SHORT_FILL_MS, _SHORT_PAST_MS, _KEPT_PACKETS = 40, 64, 100
_WANDER_MS, _SHORTEST_FUTURE_MS = 2, 2.5

# A packet that waits: when it should leave, its bytes, its codec if it is PCM, and whether it is a fill.
_Waiting = tuple[float, bytes, DetectedCodec | None, bool]


class PacketRepair:
    """One SSRC's jitter buffer. Sequence numbers are unwrapped, and times are monotonic seconds."""

    def __init__(self, delay_ms: Delay) -> None:
        self.estimator = DelayEstimator(None if delay_ms == "auto" else delay_ms / 1000)
        self.next_due = math.inf
        self.filled = self.late = 0
        self.filled_ms = 0.0
        self._waiting: dict[int, _Waiting] = {}
        self._next: int | None = None  # the sequence number that leaves next
        self._sent: deque[_Waiting] = deque(maxlen=_KEPT_PACKETS)  # the latest audio
        self._filled_lately: deque[int] = deque(maxlen=_MOST_WAITING)
        self._gave_up_on: int | None = None  # the packet after a gap that cannot be filled
        self._sent_s, self._stamp, self._lateness_s = 0.0, 0, 0.0  # of the latest audio that came

    def push(self, sequence: int, data: bytes, codec: DetectedCodec | None, now: float) -> bool:
        """Hold a packet until its time. Returns False if it is too late for that, and should leave at once."""
        estimator = self.estimator
        if codec:
            stamp = int.from_bytes(data[4:8])
            self._sent_s += rtp.wrapped_difference(stamp, self._stamp, rtp.TIMESTAMP_MODULUS) / codec.sample_rate
            self._stamp = stamp
            estimator.observe(self._sent_s, now, 0)
            self._lateness_s = now - self._sent_s - estimator.transit.shortest
        if self._next is None:
            self._next = sequence
        elif sequence < self._next:
            self.late += (was_filled := sequence in self._filled_lately)
            return was_filled
        if (replaced := self._waiting.get(sequence)) and replaced[3]:
            self._filled_lately.remove(sequence)
        due = now + estimator.target_s - self._lateness_s
        self._waiting[sequence] = due, data, codec, False
        if sequence == self._next:
            self.next_due = due
        elif self._next not in self._waiting or len(self._waiting) > _MOST_WAITING:
            self._plan()
        return True

    def release(self, now: float, *, may_fill: bool = True) -> list[bytes]:
        """The packets that are due, with fills for those missing among them."""
        waiting, leaving = self._waiting, []
        while waiting and self.next_due <= now and self._next is not None:
            if (entry := waiting.pop(self._next, None)) is None:
                self._cross_gap(self._next, min(waiting), may_fill)
            else:
                leaving.append(entry[1])
                self._next += 1
                if entry[2]:
                    self._sent.append(entry)
                    if entry[3]:
                        self.filled += 1
                        self.filled_ms += 1000 * len(_decoded([entry])) / entry[2].sample_rate
            self._plan()
        return leaving

    def flush(self) -> list[bytes]:
        """All that waits, with no more fills. The next packet starts afresh."""
        leaving = [self._waiting[sequence][1] for sequence in sorted(self._waiting)]
        self._waiting.clear()
        self._sent.clear()
        self._filled_lately.clear()
        self._next, self.next_due = None, math.inf
        return leaving

    def _plan(self) -> None:
        waiting = self._waiting
        if not waiting or len(waiting) > _MOST_WAITING:
            self.next_due = -math.inf if waiting else math.inf
        elif self._next in waiting:
            self.next_due = waiting[self._next][0]
        else:
            first = min(waiting)
            gap = self._gap_before(first) if first != self._gave_up_on else None
            self.next_due = waiting[first][0] - (gap[0] * gap[1] / gap[2].sample_rate if gap else 0)

    def _gap_before(self, first: int) -> tuple[int, int, DetectedCodec] | None:
        """The number of packets that would fill the gap, their length, and their codec; or None if none would."""
        _, data, codec, _ = self._waiting[first]
        if not codec or not self._sent or self._next is None or not (last_codec := self._sent[-1][2]):
            return None
        last, rate = rtp.parse(self._sent[-1][1]), codec.sample_rate
        length = len(last.payload) // pcm.BYTES_PER_SAMPLE[last_codec.encoding]
        gap = rtp.wrapped_difference(int.from_bytes(data[4:8]), last.timestamp + length, rtp.TIMESTAMP_MODULUS)
        count = round(gap / max(length, 1))
        fits = 0 < count <= first - self._next and abs(gap - count * length) <= _WANDER_MS * rate / 1000
        if not fits or last_codec.sample_rate != rate or gap > LONGEST_FILL_MS * rate / 1000:
            return None
        return count, length, last_codec

    def _cross_gap(self, missing: int, first: int, may_fill: bool) -> None:
        """Queue fills for the gap, or else wait until the packet after it is due, and then pass over it."""
        gap = self._gap_before(first) if first != self._gave_up_on else None
        if gap is None or not may_fill:
            self._next, self._gave_up_on = (first, None) if gap is None else (missing, first)
            return
        count, length, codec = gap
        rate, future = codec.sample_rate, _decoded([self._waiting[first]])
        self._gave_up_on = first  # If fewer are lost than the sequence says, the others were key presses.
        if len(future) < _SHORTEST_FUTURE_MS * rate / 1000:
            return
        is_short = count * length <= _SHORT_FILL_MS * rate / 1000
        needed = math.ceil(_SHORT_PAST_MS * rate / 1000 / length) if is_short else _KEPT_PACKETS
        audio = fill_between(_decoded(list(self._sent)[-needed:]), count * length, future, rate)
        last, due = rtp.parse(self._sent[-1][1]), self._waiting[first][0]
        for n, piece in enumerate(audio.reshape(count, length)):
            payload = pcm.encode(piece, codec.encoding, pcm.NETWORK_ORDER)
            packet = rtp.RtpPacket(
                last.payload_type, missing + n, last.timestamp + (n + 1) * length, last.ssrc, payload
            )
            self._waiting[missing + n] = due - (count - n) * length / rate, rtp.serialize(packet), codec, True
            self._filled_lately.append(missing + n)


def _decoded(entries: Sequence[_Waiting]) -> Samples:
    pieces = [pcm.decode(rtp.parse(data).payload, c.encoding, pcm.NETWORK_ORDER) for _, data, c, _ in entries if c]
    return np.concatenate(pieces)
