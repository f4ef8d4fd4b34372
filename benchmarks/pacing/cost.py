"""What the Pacer costs: lag with a source that never stops, and CPU."""

import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Pacer
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.service.stream.simulation.late_source import Arrival, arrivals
from voxmend.service.stream.simulation.plain_buffer import PlainBuffer

_FRAME_S = 0.02
_HOUR_RATE, _HOUR_S = 16_000, 3600
_STALL_EVERY_S, _STALLS_S = 60, (0.3, 3.0)
_RETURNED_S = 0.3
_CPU_RATES, _CPU_SPEECH_S, _CPU_RUNS = (8000, 24_000, 48_000), 120, 5


def endless_source(clips: list[Path]) -> Iterable[Target]:
    """The real-time source also stalls in the middle of each minute, and then sends all that it owes."""
    speech = np.concatenate([corpus.load(clip, _HOUR_RATE) for clip in clips])
    speech = np.resize(speech, _HOUR_S * _HOUR_RATE)
    starts_s = np.arange(_STALL_EVERY_S / 2, _HOUR_S - _STALL_EVERY_S / 2, _STALL_EVERY_S)
    stalls_s = np.random.default_rng(0).uniform(*_STALLS_S, len(starts_s))
    pieces = arrivals("real-time", len(speech), _HOUR_RATE)
    times_s = np.array([piece.time_s for piece in pieces])
    for start_s, stall_s in zip(starts_s, stalls_s, strict=True):
        times_s[(start_s <= times_s) & (times_s < start_s + stall_s)] = start_s + stall_s
    pieces = [piece._replace(time_s=time_s) for piece, time_s in zip(pieces, times_s.tolist(), strict=True)]

    table: Table = {}
    players: dict[str, Pacer | PlainBuffer] = {
        "300 ms buffer": PlainBuffer(_HOUR_RATE, refills=True),
        "Pacer": Pacer(_HOUR_RATE),
    }
    for name, player in players.items():
        lags_s = _lags_s(player, speech, pieces)
        # Each runs from the start of one stall to the start of the next.
        minutes = np.split(lags_s, np.round(starts_s / _FRAME_S).astype(int))[1:]
        table[name] = {
            "median": 1000 * float(np.median(lags_s)),
            "most": 1000 * lags_s.max(),
            "most just before a stall": 1000 * max(minute[-1] for minute in minutes),
            "% of the time under 300": 100 * float(np.mean(lags_s < _RETURNED_S)),
        }
    print_table("Lag in ms: an hour in real time, with a stall of up to 3 s each minute", table, 0)
    ours = table["Pacer"]
    yield Target("Pacing an hour: ms of lag beyond the longest stall", ours["most"] - 1000 * stalls_s.max(), "<", 300)
    yield Target("Pacing an hour: most ms of lag just before a stall", ours["most just before a stall"], "<", 300)


def _lags_s(player: Pacer | PlainBuffer, speech: Samples, pieces: list[Arrival]) -> Doubles:
    """After each frame, how far the audio that has been played is behind the clock."""
    count, lags_s, pushed, earlier_s = round(_FRAME_S * _HOUR_RATE), [], 0, 0.0
    for frame in range(int(pieces[-1].time_s / _FRAME_S)):
        while (piece := pieces[pushed]).time_s <= frame * _FRAME_S + 1e-6:
            if not player.is_playing:  # A long stall ends a Pacer's reply, and its played_s starts again.
                earlier_s = piece.start / _HOUR_RATE
            player.push(speech[piece.start : piece.end], piece.time_s)
            pushed += 1
        player.read(count, frame * _FRAME_S)
        lags_s.append((frame + 1) * _FRAME_S - earlier_s - player.played_s)
    return np.array(lags_s)


def cpu(clips: list[Path]) -> Iterable[Target]:
    """All of `push` and `read` or `take`, in process time. Each figure is the median of several runs."""
    table: Table = {}
    for rate in _CPU_RATES:
        speech = np.resize(np.concatenate([corpus.load(clip, rate) for clip in clips[:10]]), _CPU_SPEECH_S * rate)
        count = round(_FRAME_S * rate)
        on_time = [Arrival(start / rate, start, start + count) for start in range(0, len(speech), count)]
        cases = {
            "quick, read": (arrivals("quick", len(speech), rate), False),
            "quick, take": (arrivals("quick", len(speech), rate), True),
            "20 ms pieces just in time, read": (on_time, False),
            "real time with late pieces, read": (arrivals("real-time", len(speech), rate), False),
            "too slow, read": (arrivals("too-slow", len(speech), rate), False),
        }
        for name, (pieces, takes) in cases.items():
            runs = [_microseconds(Pacer(rate), speech, pieces, takes=takes) for _ in range(_CPU_RUNS)]
            table.setdefault(name, {})[f"{rate // 1000} kHz"] = float(np.median(runs))
    print_table("Microseconds to pace 20 ms", table, 1)
    for name in list(table)[:3]:
        yield Target(f"Pacing: µs for 20 ms that needs no work, {name}", max(table[name].values()), "<", 10)


def _microseconds(pacer: Pacer, speech: Samples, pieces: list[Arrival], *, takes: bool) -> float:
    count, frames = round(_FRAME_S * pacer.sample_rate), round(_CPU_SPEECH_S / _FRAME_S)
    due: list[list[tuple[Samples, float]]] = [[] for _ in range(max(frames, int(pieces[-1].time_s / _FRAME_S) + 2))]
    for time_s, start, end in pieces:
        due[int(np.ceil(time_s / _FRAME_S - 1e-6))].append((speech[start:end], time_s))
    began = time.process_time()
    for frame, arrived in enumerate(due):
        for samples, time_s in arrived:
            pacer.push(samples, time_s)
        if takes:
            pacer.take(frame * _FRAME_S)
        else:
            pacer.read(count, frame * _FRAME_S)
    return 1e6 * (time.process_time() - began) / len(due)
