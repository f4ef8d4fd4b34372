"""The library behind a gateway that numbers packets afresh, and behind senders that fall silent."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import pesq_score
from benchmarks.phone.senders import renumbered, with_voice_detector
from voxmend import Concealer, Packetizer

_RATE = 8000
_LOSS = 0.08
_ORDINARY, _OURS, _TOLD = "ordinary loss", "renumbered", 'renumbered, gaps="loss"'
_RECEIVERS = {_ORDINARY: "auto", _OURS: "auto", _TOLD: "loss", 'renumbered, gaps="silence"': "silence"}
# Each detector's threshold below the clip's loudest packet, and how long it goes on sending below that.
_DETECTORS = {
    "30 dB, 200 ms": (30, 200),
    "25 dB, 60 ms": (25, 60),
    "30 dB, at once": (30, 0),
    "40 dB, at once": (40, 0),
}


def behind_a_gateway(clips: list[Path]) -> Iterable[Target]:
    scores: dict[str, list[float]] = {name: [] for name in _RECEIVERS}
    counted = dict.fromkeys(_RECEIVERS, 0)
    for clip in clips:
        speech = corpus.load(clip, _RATE)
        packets = Packetizer(_RATE, encoding="mulaw").push(speech)
        is_lost = np.random.default_rng(corpus.seed(clip, 0)).random(len(packets)) < _LOSS
        arrived = [packet for n, packet in enumerate(packets) if not (is_lost[n] and 0 < n < len(packets) - 1)]
        for name, gaps in _RECEIVERS.items():
            receiver = Concealer(_RATE, gaps=gaps)
            pieces = map(receiver.push, arrived if name == _ORDINARY else renumbered(arrived))
            scores[name].append(pesq_score(speech, np.concatenate([*pieces, receiver.flush()]), _RATE))
            counted[name] += receiver.stats.packets_lost
    table = {
        name: {"PESQ": float(np.mean(values)), "% of the losses counted": 100 * counted[name] / counted[_ORDINARY]}
        for name, values in scores.items()
    }
    print_table("Behind a gateway: G.711, 8 % loss", table)
    yield Target("behind a gateway: PESQ below being told", table[_TOLD]["PESQ"] - table[_OURS]["PESQ"], "≤", 0.1)
    yield from _real_silences(clips)


def _real_silences(clips: list[Path]) -> Iterable[Target]:
    """No packet is lost, and the sender sets no marker and sends no comfort noise. So every fill is a mistake."""
    table = Table()
    for name, (threshold_db, hangover_ms) in _DETECTORS.items():
        silences = filled = 0
        for clip in clips:
            packets, count = with_voice_detector(corpus.load(clip, _RATE), threshold_db, hangover_ms)
            receiver = Concealer(_RATE)
            for packet in packets:
                receiver.push(packet)
            receiver.flush()
            silences += count
            filled += receiver.stats.concealment_events
        table[name] = {"silences": silences, "taken for loss": filled}
    print_table("Senders whose voice detector gives no sign", table, decimals=0)
    yield Target("real silences that are taken for loss", sum(row["taken for loss"] for row in table.values()), "≤", 0)
