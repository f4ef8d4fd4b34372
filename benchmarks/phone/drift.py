"""The pull clock in front of a sound card whose clock is off."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Concealer, Packetizer
from voxmend.kernels.arrays import Samples
from voxmend.service.stream.settings import Delay

_RATE = 8000
_PACKET_S = 0.02
_BLOCK = 80
_DRIFT_PPM = 600
_CONCEALED, _GROWTH = "concealed, ms", "growth in delay, ms"


def pulled(speech: Samples, seconds: float, drift_ppm: float, delay_ms: Delay) -> dict[str, float]:
    """A reader of 10 ms blocks. The growth is from the second twentieth of the run to the last."""
    sender = Packetizer(_RATE, encoding="mulaw")
    receiver = Concealer(_RATE, clock="pull", delay_ms=delay_ms)
    pieces = speech[: len(speech) // 160 * 160].reshape(-1, 160)
    block_s = _BLOCK / _RATE / (1 + drift_ppm / 1e6)
    count = round(seconds / _PACKET_S)
    blocks = 0
    waits = []
    for index in range(count):
        while blocks * block_s < index * _PACKET_S:
            receiver.read(_BLOCK, blocks * block_s)
            blocks += 1
        receiver.push(sender.push(pieces[index % len(pieces)])[0], index * _PACKET_S)
        if (index + 1) % (count // 20) == 0:
            waits.append((receiver.stats.jitter_buffer_delay, receiver.stats.jitter_buffer_emitted_count))
    waited_s, samples = np.diff(waits, axis=0).T
    delays_ms = 1000 * waited_s / samples
    return {_CONCEALED: receiver.stats.concealed_ms, _GROWTH: float(delays_ms[-1] - delays_ms[0])}


def drifting_reader(clips: list[Path]) -> Iterable[Target]:
    speech = np.concatenate([corpus.load(clip, _RATE) for clip in clips])
    delays: tuple[Delay, ...] = (40, "auto")
    table: Table = {
        f"{drift_ppm:+} ppm, delay_ms={delay_ms}": pulled(speech, 3600, drift_ppm, delay_ms)
        for drift_ppm in (_DRIFT_PPM, -_DRIFT_PPM)
        for delay_ms in delays
    }
    print_table("The pull clock: an hour with a reader that drifts", table, 1)
    yield Target("pull clock: ms concealed", max(row[_CONCEALED] for row in table.values()), "≤", 0)
    yield Target("pull clock: ms of growth in delay", max(row[_GROWTH] for row in table.values()), "≤", 5)
