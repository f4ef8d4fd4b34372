"""Admission by load, for every way in: whether a core has room for more streams, or is falling behind."""

import math
import time
from statistics import median

import numpy as np

from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.telephony.direction import Direction
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.stream.telephony.transcoder import RelaySettings

MEASURING_INTERVAL_S = 0.25
PACKETS_OF_A_STREAM_PER_S = 50

_MEMORY_S = 1
_LEAST_PACKETS_IN_TICK = 2.5
# The measurement takes in a new stream over this long, and the share that is reserved for it falls to match.
_MEASURED_AFTER_S = 2
# A call that has sent nothing has its share of the core reserved for this long after its signalling.
_RESERVED_S = 15
# Below this load, wake-ups make up most of a packet's cost, which then says little about a busy core.
_LEAST_TELLING_SHARE = 0.2
# A core is behind when a timer is this late or the core is this full, and for a while afterwards.
_LATE_S = 0.03
_FULL_SHARE = 0.9
_CATCHING_UP_S = 2
# Below this load, a late timer is caused by other processes, and cheaper concealment would not help.
_LEAST_SHARE_TO_BE_BEHIND = 0.3
# A core is saturated when it has been this full for two measurements, and for a while afterwards.
_SATURATED_SHARE = 0.95
_SATURATED_S = 5
# With sockets, and other calls in the caches, a packet costs about this many times what it does in the trial.
_TRIAL_FACTOR = 2.5
_TRIAL_PACKETS = 500
# The server and `open_rtp` pace every packet, so their trial does too.
_PACED = RelaySettings(delay_ms=60)


class Admission:
    """Admits streams up to `most_share` of one core. With a share of 0 it admits all, and is never behind."""

    def __init__(self, most_share: float, packet_cost_s: float = 0) -> None:
        self.packet_cost_s = packet_cost_s  # a first estimate, which the measurements replace
        self.share = 0.0  # of the latest second, that the core was busy
        self.packets_per_s = 0.0
        self.is_behind = False  # gaps should get the cheaper concealment
        self.is_saturated = False  # what can pass with no repair should do so
        self._most_share = most_share
        self._last_share = 0.0
        self._behind_until = self._saturated_until = -math.inf

    def tick_if_busy(self, interval_s: float) -> float:
        """The interval, if so many packets come in it that it pays to wake only that often; or else 0."""
        return interval_s if self.packets_per_s * interval_s >= _LEAST_PACKETS_IN_TICK else 0

    def note(self, now: float, elapsed_s: float, busy_s: float, packets: float, late_s: float) -> None:
        """Record the work of the last `elapsed_s`, and how late a timer was in that time."""
        share = busy_s / elapsed_s
        weight = min(elapsed_s / _MEMORY_S, 1)
        self.share += weight * (share - self.share)
        self.packets_per_s += weight * (packets / elapsed_s - self.packets_per_s)
        if self.share > _LEAST_TELLING_SHARE and self.packets_per_s > 2 * PACKETS_OF_A_STREAM_PER_S:
            self.packet_cost_s += weight * (self.share / self.packets_per_s - self.packet_cost_s)
        if min(share, self.share) > _LEAST_SHARE_TO_BE_BEHIND and (late_s > _LATE_S or share > _FULL_SHARE):
            self._behind_until = now + _CATCHING_UP_S
        if min(share, self._last_share) > _SATURATED_SHARE:
            self._saturated_until = now + _SATURATED_S
        self._last_share = share
        self.is_behind = bool(self._most_share) and now < self._behind_until
        self.is_saturated = bool(self._most_share) and now < self._saturated_until

    def has_room(self, unmeasured_streams: float, new_streams: float) -> bool:
        """Whether more streams fit, beside those that have been admitted and are not in the measurements yet."""
        if not self._most_share or (
            not unmeasured_streams and self.share < min(_LEAST_TELLING_SHARE, self._most_share)
        ):
            return True
        added_share = (unmeasured_streams + new_streams) * PACKETS_OF_A_STREAM_PER_S * self.packet_cost_s
        return not self.is_behind and self.share + added_share <= self._most_share


def unmeasured_share(age_s: float) -> float:
    """How much of a stream's load the measurement has yet to take in, this long after it began to send."""
    return max(1 - age_s / _MEASURED_AFTER_S, 0)


def unmeasured_share_of_call(signalled_at: float, flowing_since: float | None, now: float) -> float:
    return now < signalled_at + _RESERVED_S if flowing_since is None else unmeasured_share(now - flowing_since)


def trial_packet_cost_s(settings: RelaySettings = _PACED, loss: float = 0.1) -> float:
    """Estimate the CPU time of one packet, by repairing a lossy stream in memory."""
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 160 * _TRIAL_PACKETS)
    packets = Packetizer(8000, encoding="mulaw").push(np.convolve(noise, [0.5, 0.3, 0.2], "same"))
    direction = Direction(Expectation(settings), lambda kind, reason: None)
    period = round(1 / loss)
    costs_s = []  # of each stretch from one loss to the next
    for first in range(0, _TRIAL_PACKETS, period):
        started = time.thread_time()
        for index in range(first + 1, first + period):
            direction.push(packets[index], "rtp", 0.02 * index, direction)
            direction.release(0.02 * index)
        costs_s.append(time.thread_time() - started)
    # The median leaves out what only a stream's start costs.
    return _TRIAL_FACTOR * median(costs_s) / period
