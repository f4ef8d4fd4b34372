"""What spandsp's DTMF receiver hears when a gap cuts into in-band keys."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness.keys import KEYPAD, dial, keys_heard
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Concealer, Packetizer
from voxmend.kernels.arrays import Samples

_RATE = 8000
_PACKET = 160
_TRIES = 300
_LEAD_S = 0.4


class Trial(NamedTuple):
    keys: str
    samples: Samples
    gap: range  # of packets


def trial(rng: np.random.Generator, keys: str, on_ms: float, off_ms: float, start_ms: float, packets: int) -> Trial:
    """A gap that starts `start_ms` into the first key. The level, the tuning and the line's noise are drawn."""
    dialled = dial(keys, on_ms, off_ms, level=rng.uniform(0.03, 0.35), detuning=rng.uniform(-0.01, 0.01))
    first = round((_LEAD_S + start_ms / 1000) * _RATE / _PACKET)
    samples = np.pad(dialled, (first * _PACKET - round(start_ms * _RATE / 1000), _RATE))
    noise = rng.choice([0, 0.002]) * rng.standard_normal(len(samples))
    return Trial(keys, (samples + noise).astype(np.float32), range(first, first + packets))


def gap_in_pin(rng: np.random.Generator, most_packets: int) -> Trial:
    """Four keys at one of several paces, with a gap somewhere in the first two."""
    on_ms, off_ms = rng.choice([50, 70, 100, 300], 2)
    pin = "".join(rng.choice(list(KEYPAD), 4))
    start_ms = rng.uniform(-30, 2 * (on_ms + off_ms))
    return trial(rng, pin, on_ms, off_ms, start_ms, int(rng.integers(1, most_packets + 1)))


def _key(rng: np.random.Generator) -> str:
    return KEYPAD[rng.integers(len(KEYPAD))]


def gap_in_key(rng: np.random.Generator) -> Trial:
    on_ms = rng.uniform(50, 160)
    return trial(rng, _key(rng), on_ms, 0, rng.uniform(0, on_ms + 20), int(rng.integers(6, 11)))


def gap_in_long_key(rng: np.random.Generator) -> Trial:
    return trial(rng, _key(rng), 500, 0, rng.uniform(20, 250), int(rng.choice([1, 3, 3, 8])))


def gap_between_twins(rng: np.random.Generator) -> Trial:
    off_ms = rng.uniform(45, 100)
    return trial(rng, 2 * _key(rng), 120, off_ms, rng.uniform(100, 130), int(rng.integers(1, 5)))


def heard(one: Trial, *, is_stall: bool = False, **settings: object) -> str:
    """In a stall the packets are not lost, but come together at its end."""
    receiver = Concealer(_RATE, **settings)
    pieces = []
    for index, packet in enumerate(Packetizer(_RATE, encoding="mulaw").push(one.samples)):
        if index not in one.gap or is_stall:
            now = 0.02 * (one.gap.stop if index in one.gap else index)
            pieces.append(receiver.push(packet, now if "clock" in settings else None))
    return keys_heard(np.concatenate([*pieces, receiver.flush()]))


CASES: dict[str, Callable[[np.random.Generator], Trial]] = {
    "120–200 ms gap from within a key": gap_in_key,
    "20–160 ms gap in a long key": gap_in_long_key,
    "20–80 ms gap between two like keys": gap_between_twins,
}
RECEIVERS: dict[str, dict[str, object]] = {
    "delay 0": {"delay_ms": 0},
    "delay 40 ms": {"delay_ms": 40},
    "a stall": {"clock": "live", "delay_ms": "auto", "is_stall": True},
}


def in_band_keys(_: list[Path]) -> Iterable[Target]:
    table = Table()
    for name, draw in CASES.items():
        rng = np.random.default_rng(1)
        trials = [draw(rng) for _ in range(_TRIES)]
        for receiver, settings in RECEIVERS.items():
            row = table[f"{name}, {receiver}"] = {}
            for method, prefix in (("auto", ""), ("classic", "classic: ")):
                results = [(one.keys, heard(one, method=method, **settings)) for one in trials]  # type: ignore[arg-type]
                row[f"{prefix}added"] = sum(len(got) > len(sent) or bool(set(got) - set(sent)) for sent, got in results)
                row[f"{prefix}missing"] = sum(len(got) < len(sent) for sent, got in results)
    print_table(f"In-band keys: wrong results in {_TRIES} tries", table, decimals=0)
    yield Target("in-band keys: tries with a key added or doubled", sum(row["added"] for row in table.values()), "≤", 0)
