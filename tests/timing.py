"""Delivering packets to a receiver on the live clock."""

import numpy as np

from tests.signals import without

EPOCH = 12_345.678


def play(receiver, arrivals, tick_s=None):
    """Deliver (time, packet) pairs, and return the output and, at each arrival, the samples emitted so far."""
    output, emitted, total, now = [], [], 0, 0.0
    for time, packet in sorted(arrivals, key=lambda arrival: arrival[0]):
        pieces = []
        while tick_s and (now := now + tick_s) < time:
            pieces.append(receiver.advance(EPOCH + now))
        now = time
        pieces.append(receiver.push(packet, EPOCH + time))
        output += pieces
        total += sum(map(len, pieces))
        emitted.append(total)
    return np.concatenate([*output, receiver.flush()]), np.array(emitted)


def paced(packets, delays_s=0.0, lost=(), period_s=0.02):
    times = np.arange(len(packets)) * period_s + delays_s
    return without(list(zip(times.tolist(), packets, strict=True)), lost)
