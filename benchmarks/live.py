"""The live clock under jitter, with fixed and automatic delays.

Jitter is the mean extra delay. The clips are short, so `auto` is charged in full for finding its delay, and PESQ also
counts each change of delay against it.
"""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import score
from benchmarks.quality import mean_over_draws
from voxmend import Channel, Concealer, Packetizer
from voxmend.service.stream.settings import Delay
from voxmend.service.stream.simulation.simulation import Simulation

_RATE, _LOSS = 8000, 0.02
_JITTERS_MS = (2, 10, 30)
_DELAYS: tuple[Delay, ...] = (20, 40, 120, "auto")


def _trial(clip: Path, draw: int, *, jitter_ms: float) -> Table:
    clean, table = corpus.load(clip, _RATE), {}
    for delay_ms in _DELAYS:
        receiver, sender = Concealer(_RATE, delay_ms=delay_ms), Packetizer(_RATE)
        channel = Channel(loss=_LOSS, jitter_ms=jitter_ms, seed=corpus.seed(clip, draw))
        simulation = Simulation(sender, channel, receiver, clock="live")
        pieces, delays_ms = [], []
        for piece in clean.reshape(-1, sender.packet_samples):
            pieces.append(simulation.push(piece))
            delays_ms.append(receiver.delay_ms)
        output = np.concatenate((*pieces, simulation.flush()))
        table[f"jitter {jitter_ms} ms, delay {delay_ms}"] = {
            "mean delay_ms": float(np.mean(delays_ms)),
            "% late": 100 * receiver.stats.packets_late / len(pieces),
            "PESQ": score(clean, output, _RATE)["PESQ"],
        }
    return table


def live_clock(clips: list[Path]) -> Iterable[Target]:
    table: Table = {}
    for jitter_ms in _JITTERS_MS:
        table |= mean_over_draws(partial(_trial, jitter_ms=jitter_ms), clips)
    print_table("The live clock: 8 kHz, 2 % loss, exponential jitter", table)
    return ()
