"""The automatic delay beside WebRTC's NetEq, on the same arrivals of the same µ-law packets."""

import csv
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.harness import corpus, neteq
from benchmarks.harness.neteq import Heard
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from benchmarks.speed import traced_kb
from voxmend import Concealer
from voxmend.kernels.arrays import Doubles, Integers, Samples
from voxmend.service.wire import pcm, rtp

_RATE, _PACKET_S, CALL_S, _DRAWS = 8000, 0.02, 64, 4
_MATCH_SAMPLES, _PESQ_PIECE_S = 40, 8
_STALL_AT_S, _RECOVERED_MS = 20, 20
_OURS, _NETEQ = "voxmend", "NetEq"
_DELAY, _DROPPED, _RECOVERY = "mean delay, ms", "dropped %", "s to recover"

# A row for each packet that arrived: its sequence number, and when it was sent and came, in seconds.
Schedule = Doubles


def jittered(jitter_ms: float, loss: float, stalls: list[tuple[float, float]], random: np.random.Generator) -> Schedule:
    """Exponential jitter. A stall, from a start and of a length, holds packets up and then lets them go together."""
    sequence = np.arange(round(CALL_S / _PACKET_S))
    came = sequence * _PACKET_S + random.exponential(jitter_ms / 1000, len(sequence))
    for start, length in stalls:
        came[(came >= start) & (came < start + length)] = start + length
    return np.column_stack((sequence, sequence * _PACKET_S, came))[random.random(len(came)) >= loss]


def _recurring(every_s: tuple[float, float], random: np.random.Generator) -> Schedule:
    starts = np.cumsum(random.uniform(*every_s, CALL_S))
    return jittered(2, 0, [(start, random.uniform(0.1, 0.4)) for start in starts[starts < CALL_S - 2]], random)


def _read_schedule(path: Path) -> Schedule:
    with path.open(newline="") as file:
        rows = [(row["sequence"], row["sent_ms"], row["arrived_ms"]) for row in csv.DictReader(file)]
    return np.array(rows, np.float64) / (1, 1000, 1000)


def arrivals_of(schedule: Schedule, speech: Samples) -> list[tuple[float, bytes]]:
    """Each packet runs to where the next in sequence starts, or has the usual length if that one is missing."""
    starts = {int(sequence): round(sent * _RATE) for sequence, sent, _ in schedule}
    arrivals, first = [], schedule[:, 2].min()
    for sequence, _, came in schedule[np.argsort(schedule[:, 2], kind="stable")]:
        start = starts[int(sequence)]
        payload = pcm.encode(speech[start : starts.get(int(sequence) + 1, start + round(_PACKET_S * _RATE))], "mulaw")
        arrivals.append((came - first, rtp.serialize(rtp.RtpPacket(rtp.PCMU, int(sequence), start, 1, payload))))
    return arrivals


def _play(arrivals: list[tuple[float, bytes]]) -> Heard:
    """As a sound card would: audio that comes early waits its turn, and while there is none, silence plays."""
    receiver, pieces, length = Concealer(_RATE), list[Samples](), 0

    def emit(samples: Samples, now: float) -> None:
        nonlocal length
        if len(samples):
            pieces.extend((np.zeros(max(round(now * _RATE) - length, 0), np.float32), samples))
            length += len(pieces[-2]) + len(samples)

    for time, packet in arrivals:
        while (due := receiver.next_due) is not None and due < time:
            emit(receiver.advance(due), due)
        emit(receiver.push(packet, time), time)
    emit(receiver.flush(), time)
    return Heard(np.concatenate(pieces), receiver.stats.packets_late, receiver.stats.concealed_samples)


def _find_input(speech: Samples, heard: Samples) -> tuple[Integers, Integers]:
    """The positions in both of short pieces of the input that are found, unchanged and only once, in the output."""
    weights = np.random.default_rng(0).integers(1 << 40, size=_MATCH_SAMPLES)
    sent, played = (
        sliding_window_view(np.rint(x * 32768).astype(np.int64), _MATCH_SAMPLES) @ weights
        for x in (pcm.decode(pcm.encode(speech, "mulaw"), "mulaw"), heard)
    )
    (sent, at_sent, sent_counts), (played, at_played, played_counts) = (
        np.unique(hashes, return_index=True, return_counts=True) for hashes in (sent, played)
    )
    _, ours, theirs = np.intersect1d(sent, played, assume_unique=True, return_indices=True)
    once = (sent_counts[ours] == 1) & (played_counts[theirs] == 1)
    order = np.argsort(at_sent[ours][once])
    return at_sent[ours][once][order], at_played[theirs][once][order]


def measure(heard: Heard, speech: Samples, schedule: Schedule, has_one_stall: bool) -> dict[str, float]:
    """Delay is counted from the moment at which a sample could first have been had, over the quickest path."""
    sent, played = _find_input(speech, heard.samples)
    delays_ms = 1000 * ((played - sent) / _RATE + schedule[:, 2].min() - (schedule[:, 2] - schedule[:, 1]).min())
    size, scores = _PESQ_PIECE_S * _RATE, []
    for start in range(0, len(speech) - size, size):
        first, last = np.searchsorted(sent, (start, start + size)).clip(0, len(sent) - 1)
        span = slice(max(start + played[first] - sent[first], 0), start + size + played[last] - sent[last])
        scores.append(pesq_score(speech[start : start + size], heard.samples[span], _RATE))
    row = {
        _DELAY: float(delays_ms.mean()),
        "concealed %": 100 * heard.samples_concealed / len(heard.samples),
        _DROPPED: 100 * heard.packets_dropped / len(schedule),
        "PESQ": float(np.mean(scores)),
    }
    if has_one_stall:
        since_s = sent / _RATE - _STALL_AT_S
        before_ms = delays_ms[(since_s > -5) & (since_s < -0.1)].mean()
        recovered = (since_s > 0.1) & (delays_ms <= before_ms + _RECOVERED_MS)
        row[_RECOVERY] = float(since_s[recovered.argmax() if recovered.any() else -1])
    return row


def _compare(make: Callable[[np.random.Generator], Schedule], speech: Samples, has_one_stall: bool = False) -> Table:
    rows: dict[str, list[dict[str, float]]] = {_OURS: [], _NETEQ: []}
    for draw in range(_DRAWS):
        schedule = make(np.random.default_rng(draw))
        call = np.resize(np.roll(speech, -draw * CALL_S * _RATE), round((schedule[:, 1].max() + _PACKET_S) * _RATE))
        arrivals = arrivals_of(schedule, call)
        for name, play in ((_OURS, _play), (_NETEQ, neteq.play)):
            rows[name].append(measure(play(arrivals), call, schedule, has_one_stall))
    return {name: {key: float(np.mean([row[key] for row in own])) for key in own[0]} for name, own in rows.items()}


def beside_neteq(clips: list[Path], arrivals: Path | None) -> Iterable[Target]:
    neteq.require()
    speech = np.concatenate([corpus.load(clip, _RATE) for clip in clips])
    steady = {f"jitter {ms} ms, 2 % loss": _compare(partial(jittered, ms, 0.02, []), speech) for ms in (4, 10, 25)}
    single = {
        f"one stall of {ms} ms": _compare(partial(jittered, 2, 0, [(_STALL_AT_S, ms / 1000)]), speech, True)
        for ms in (200, 400, 1000)
    }
    stalls = {f"stalls every {a}–{b} s": _compare(partial(_recurring, (a, b)), speech) for a, b in ((2, 5), (8, 15))}
    for path in sorted(arrivals.glob("*.csv")) if arrivals else ():
        stalls[f"real: {path.stem}"] = _compare(partial(lambda path, _: _read_schedule(path), path), speech)
    cases = steady | single | stalls
    print_table(
        "The automatic delay beside NetEq",
        {f"{case}: {name}": row for case, table in cases.items() for name, row in table.items()},
    )

    def more(tables: dict[str, Table], column: str) -> list[float]:
        return [table[_OURS][column] - table[_NETEQ][column] for table in tables.values()]

    ratio = max(table[_OURS][_DELAY] / table[_NETEQ][_DELAY] for table in (single | stalls).values())
    yield Target(
        "stalls: points of audio dropped above NetEq, at worst", max(more(single | stalls, _DROPPED)), "≤", 0.3
    )
    yield Target("stalls: mean delay as a multiple of NetEq's, at worst", ratio, "≤", 1.1)
    yield Target("one stall: seconds to recover above NetEq, at worst", max(more(single, _RECOVERY)), "≤", 0.5)
    yield Target("steady jitter: PESQ above NetEq, at worst", min(more(steady, "PESQ")), "≥", 0.15)
    yield Target("steady jitter: ms of delay above NetEq, at worst", max(more(steady, _DELAY)), "≤", 10)


def _receive_live(speech: Samples, seconds: int) -> Concealer:
    receiver, random = Concealer(_RATE), np.random.default_rng(0)
    size = round(_PACKET_S * _RATE)
    payloads = [pcm.encode(piece, "mulaw") for piece in speech.reshape(-1, size)]
    now = 0.0
    for n in range(round(seconds / _PACKET_S)):
        now = max(now, n * _PACKET_S + random.exponential(0.01) + 0.3 * (n % 500 == 250))
        if random.random() >= 0.02:
            receiver.push(rtp.serialize(rtp.RtpPacket(rtp.PCMU, n, n * size, 1, payloads[n % len(payloads)])), now)
    return receiver


def live_memory(clips: list[Path]) -> Iterable[Target]:
    speech = corpus.load(clips[0], _RATE)
    _receive_live(speech, 20)
    short, long = (traced_kb(partial(_receive_live, speech, seconds))[0] for seconds in (360, 3600))
    print_table("Kilobytes for a live stream", {"8 kHz, jitter, stalls": {"after 6 minutes": short, "after 60": long}})
    yield Target("live stream: memory after an hour, as a multiple of six minutes'", long / short, "≤", 1.05)
