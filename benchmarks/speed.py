"""CPU and memory. Run it on an idle machine."""

import gc
import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus, peers
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.systems import Voxmend
from voxmend import Concealer
from voxmend.kernels.arrays import Flags, Samples

_LOSS, _REPEATS = 0.1, 5
_ORDINARY, _INTERLEAVED = Voxmend(), Voxmend(packet_ms=8, interleave=4)


def _stream(clips: list[Path], sample_rate: int) -> tuple[Samples, Flags]:
    speech = np.concatenate([corpus.load(clip, sample_rate) for clip in clips])
    return speech, corpus.independent_loss(_LOSS, 1000 * len(speech) // sample_rate, 0)


def _arrivals(speech: Samples, sample_rate: int, lost: Flags, system: Voxmend = _ORDINARY) -> list[bytes]:
    packets = system.sender(sample_rate).push(speech)
    return [packet for packet, is_lost in zip(packets, lost, strict=False) if not is_lost]


def _time_stream(packets: list[bytes], sample_rate: int, method: str = "auto") -> float:
    push = Concealer(sample_rate, method=method).push
    started = time.perf_counter()
    for packet in packets:
        push(packet)
    return time.perf_counter() - started


def _time_spandsp(speech: Samples, lost: Flags) -> float:
    started = time.perf_counter()
    peers.spandsp_conceal(speech, lost)
    return time.perf_counter() - started


def cpu(clips: list[Path]) -> Iterable[Target]:
    table: Table = {}
    for rate in (8000, 16_000, 48_000, 96_000):
        speech, lost = _stream(clips, rate)
        opus = peers.OpusStream(speech, rate) if rate <= 48_000 else None
        lossy, whole = _arrivals(speech, rate, lost), _arrivals(speech, rate, np.zeros_like(lost))
        groups = _arrivals(speech, rate, lost, _INTERLEAVED)
        # The systems take turns, so that a slow moment of the machine does not fall on one alone.
        runs = [
            {
                "voxmend": _time_stream(lossy, rate),
                "classic": _time_stream(lossy, rate, "classic"),
                "voxmend, nothing lost": _time_stream(whole, rate),
                "voxmend, 4 × 8 ms": _time_stream(groups, rate),
                **({"libopus": opus.decode(lost)[1]} if opus else {}),
                **({"spandsp": _time_spandsp(speech, lost)} if rate == 8000 else {}),
            }
            for _ in range(_REPEATS)
        ]
        row = table[f"{rate // 1000} kHz"] = {
            name: 1e6 * min(run[name] for run in runs) / len(whole) for name in runs[0]
        }
        for name, ours, bound in (("CPU", "voxmend", 3.5), ("classic's CPU", "classic", 2.5)) if rate < 48_000 else ():
            yield Target(
                f"{rate // 1000} kHz: {name} as a multiple of libopus's", row[ours] / row["libopus"], "≤", bound
            )
        if rate >= 48_000:
            yield Target(f"{rate // 1000} kHz: classic's CPU beside auto's", row["classic"] / row["voxmend"], "<", 1)
    print_table("Microseconds for each 20 ms of audio: 10 % loss", table)
    yield Target(
        "48 kHz: CPU as a multiple of 16 kHz's", table["48 kHz"]["voxmend"] / table["16 kHz"]["voxmend"], "≤", 2
    )


def _push_times_ms(packets: list[bytes], sample_rate: int) -> list[float]:
    receiver, times_ms = Concealer(sample_rate), []
    for packet in packets:
        started = time.perf_counter()
        receiver.push(packet)
        times_ms.append(1000 * (time.perf_counter() - started))
    return times_ms


def slowest_pushes(clips: list[Path]) -> Iterable[Target]:
    """Time each push. The slowest fill the end of a run of lost packets.

    They lie near the target, so a stall of the machine can take any rate past it.
    """
    table: Table = {}
    for rate in (8000, 16_000, 44_100, 48_000, 96_000):
        speech, lost = _stream(clips, rate)
        times_ms = _push_times_ms(_arrivals(speech, rate, lost), rate)
        slowest = np.sort(times_ms)[-max(len(times_ms) // 100, 1) :]
        table[f"{rate / 1000:g} kHz"] = {
            "mean": float(np.mean(times_ms)),
            "mean of the slowest 1 %": float(slowest.mean()),
        }
    print_table("Milliseconds for one push: 10 % loss", table)
    yield Target("48 kHz: ms for the slowest 1 % of pushes", table["48 kHz"]["mean of the slowest 1 %"], "<", 2.0)
    worst_ms = max(row["mean of the slowest 1 %"] for row in table.values())
    yield Target("any rate: ms for the slowest 1 % of pushes", worst_ms, "<", peers.PACKET_MS / 10)


def slowest_interleaved_pushes(clips: list[Path]) -> Iterable[Target]:
    """Each push is timed twice, and the shorter counts, so that a stall of the machine is not taken for the slowest."""
    table = Table()
    for rate in (48_000, 96_000):
        speech = _stream(clips[:4], rate)[0]
        lost = corpus.independent_loss(3 * _LOSS, 1000 * len(speech) // rate, 0)
        for system in (_INTERLEAVED, Voxmend(packet_ms=20, interleave=4), Voxmend(packet_ms=20, interleave=8)):
            packets = _arrivals(speech, rate, lost, system)
            times_ms = np.minimum(_push_times_ms(packets, rate), _push_times_ms(packets, rate))
            table.setdefault(f"{system.interleave} × {system.packet_ms} ms", {})[f"{rate // 1000} kHz"] = times_ms.max()
    print_table("Milliseconds for the slowest push of interleaved packets: 30 % loss", table, 1)
    yield Target("interleaved: ms for the slowest push", max(max(row.values()) for row in table.values()), "≤", 20)


def traced_kb(run: Callable[[], object]) -> tuple[float, float]:
    """The memory that the result of `run` holds, and the peak, which includes the kernels' scratch."""
    tracemalloc.start()
    result = run()
    gc.collect()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return held / 1000, peak / 1000


def _receive_for(speech: Samples, sample_rate: int, seconds: int) -> Concealer:
    sender, receiver = _ORDINARY.sender(sample_rate), Concealer(sample_rate)
    losses = np.random.default_rng(0)
    for piece in islice(cycle(speech.reshape(-1, sender.packet_samples)), seconds * 1000 // peers.PACKET_MS):
        for packet in sender.push(piece):
            if losses.random() >= _LOSS:
                receiver.push(packet)
    return receiver


def memory(clips: list[Path]) -> Iterable[Target]:
    table: Table = {}
    for rate in (8000, 16_000, 48_000, 96_000):
        speech = corpus.load(clips[0], rate)
        (short, _), (long, peak) = (traced_kb(partial(_receive_for, speech, rate, s)) for s in (60, 600))
        table[f"{rate // 1000} kHz"] = {"after 1 minute": short, "after 10 minutes": long, "peak": peak}
    print_table("Kilobytes for a stream", table)
    yield Target(
        "MB for a stream at its peak, at any rate", max(row["peak"] for row in table.values()) / 1000, "<", 1.0
    )
    growth = max(row["after 10 minutes"] / row["after 1 minute"] for row in table.values())
    yield Target("memory after ten times as long, as a multiple", growth, "≤", 1.05)
