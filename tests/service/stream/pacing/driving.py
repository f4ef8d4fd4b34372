"""Driving a Pacer as its two kinds of sink do, and sounds to send it."""

from collections import deque
from itertools import groupby
from typing import NamedTuple

import numpy as np

from voxmend.service.stream.simulation.late_source import Arrival

DRIVERS = ("read", "take")


class Heard(NamedTuple):
    audio: np.ndarray  # from the first piece's arrival on
    played_s: list[float]  # the Pacer's, at each call
    interrupted_s: float | None


def run(pacer, driver, x, pieces, start_s=0.0, interrupt_s=None, ends=True):
    """Play one reply. With `take`, the sink plays zeros whenever it has nothing, and is emptied by an interruption."""
    rate, count = pacer.sample_rate, pacer.sample_rate // 50
    waiting = deque((time_s, list(group)) for time_s, group in groupby(pieces, lambda piece: piece.time_s))
    audio, played_s, interrupted_s = np.zeros(0, np.float32), [], None
    while waiting or pacer.is_playing:
        if driver == "read":
            elapsed_s = len(audio) / rate
        else:
            times_s = [waiting[0][0] if waiting else None, interrupt_s]
            times_s.append(None if pacer.next_due is None else pacer.next_due - start_s)
            elapsed_s = min(time_s for time_s in times_s if time_s is not None)
        if interrupt_s is not None and elapsed_s >= interrupt_s:
            assert pacer.interrupt(start_s + elapsed_s) == pacer.played_s
            audio, interrupt_s, interrupted_s = audio[: round(elapsed_s * rate)], None, elapsed_s
            waiting.clear()
        while waiting and waiting[0][0] <= elapsed_s + 1e-9:
            for time_s, start, end in waiting.popleft()[1]:
                pacer.push(x[start:end], start_s + time_s)
            if ends and not waiting:
                pacer.end()
        if driver == "read":
            audio = np.concatenate((audio, pacer.read(count, start_s + elapsed_s)))
        elif len(taken := pacer.take(start_s + elapsed_s)):
            audio = np.concatenate((audio, np.zeros(max(round(elapsed_s * rate) - len(audio), 0), np.float32), taken))
        played_s.append(pacer.played_s)
    return Heard(audio, played_s, interrupted_s)


def random_pieces(rng, length, rate):
    """Pieces from one sample to a third of a second, at about real time, with stalls too short to end a reply."""
    pieces, time_s, start = [], 0.0, 0
    while start < length:
        count = int(rng.choice([1, 7, rng.integers(1, rate // 20), rng.integers(1, rate // 3)]))
        pieces.append(Arrival(time_s, start, min(start + count, length)))
        start += count
        time_s += count / rate * rng.uniform(0, 1.8) + (
            rng.uniform(0, 1.3) if count > rate // 50 and rng.random() < 0.08 else 0
        )
    return pieces


def music(rate, seconds):
    """Chords that run into one another."""
    t = np.arange(round(rate * seconds)) / rate
    notes = [np.sin(2 * np.pi * hertz * t) * (1.2 + np.sin(5 * t + hertz)) for hertz in (131, 165, 196, 262, 330)]
    return (0.07 * np.sum(notes, axis=0)).astype(np.float32)


def unique_noise(rng, rate, seconds):
    """Loud noise in which no two samples are equal."""
    return rng.permutation(np.linspace(-0.5, 0.5, round(rate * seconds))).astype(np.float32)
