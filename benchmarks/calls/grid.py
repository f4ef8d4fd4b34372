"""A G.711 call to WebRTC's NetEq, with the relay and without, over a grid of loss and jitter. Time is simulated."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.calls.phones import RATE
from benchmarks.calls.simulation import Timed, relayed
from benchmarks.harness import corpus, neteq
from benchmarks.harness.keys import KEYPAD, keys_heard
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.phone.keys import trial
from benchmarks.receiver.jitter_buffer import CALL_S, Schedule, arrivals_of, jittered, measure
from voxmend import Packetizer
from voxmend.kernels.arrays import Samples
from voxmend.service.stream.telephony.direction import Direction
from voxmend.service.stream.telephony.relayed_stream import Expectation
from voxmend.service.stream.telephony.transcoder import RelaySettings

_LOSS_PERCENTS, _JITTERS_MS, _DRAWS = (0, 2, 5, 10, 20), (0, 5, 10, 20, 40, 60), 3
_TICK_SAMPLES = 80
_PINS = 1000
_PESQ, _DELAY = "PESQ", "mean delay, ms"


def _through_relay(arrivals: Timed) -> Timed:
    direction = Direction(Expectation(RelaySettings()), lambda kind, reason: None)
    return relayed(direction, direction, arrivals)


def heard(sent: Timed, speech: Samples, schedule: Schedule, phase: int) -> dict[str, float]:
    """NetEq's figures. It plays on ticks of 10 ms, and the first packet comes `phase` samples after one."""
    played = neteq.play([(time + phase / RATE, packet) for time, packet in sent])
    return measure(played._replace(samples=played.samples[phase:]), speech, schedule, has_one_stall=False)


def _call(speech: Samples, loss_percent: int, jitter_ms: int, draw: int) -> dict[str, float]:
    random = np.random.default_rng([loss_percent, jitter_ms, draw])
    schedule = jittered(jitter_ms, loss_percent / 100, [], random)
    spoken = np.resize(np.roll(speech, -draw * CALL_S * RATE), CALL_S * RATE)
    arrivals, phase = arrivals_of(schedule, spoken), int(random.integers(_TICK_SAMPLES))
    sent = _through_relay(arrivals)
    alone = heard(arrivals, spoken, schedule, phase)
    repaired = alone if sent == arrivals else heard(sent, spoken, schedule, phase)
    return {
        "PESQ, no relay": alone[_PESQ],
        "PESQ, relay": repaired[_PESQ],
        "gain": repaired[_PESQ] - alone[_PESQ],
        "ms of delay, no relay": alone[_DELAY],
        "ms of delay, relay": repaired[_DELAY],
    }


def to_neteq(clips: list[Path]) -> Iterable[Target]:
    neteq.require()
    speech = np.concatenate([corpus.load(clip, RATE) for clip in clips])
    table: Table = {}
    for jitter_ms in _JITTERS_MS:
        for loss_percent in _LOSS_PERCENTS:
            calls = [_call(speech, loss_percent, jitter_ms, draw) for draw in range(_DRAWS)]
            means = {column: float(np.mean([call[column] for call in calls])) for column in calls[0]}
            table[f"{jitter_ms} ms of jitter, {loss_percent} % loss"] = means
    print_table("G.711 to NetEq, with the relay and without", table)
    for loss_percent, least_gain in ((2, 0.35), (10, 0.5)):
        gain = table[f"0 ms of jitter, {loss_percent} % loss"]["gain"]
        yield Target(f"relay to NetEq: PESQ above no relay at {loss_percent} % loss", gain, "≥", least_gain)
    yield Target(
        "relay to NetEq: PESQ above no relay, at worst", min(row["gain"] for row in table.values()), "≥", -0.05
    )


def keys_to_neteq(_: list[Path]) -> Iterable[Target]:
    """PINs of four in-band keys, each with one gap of 20 to 200 ms. spandsp listens to what NetEq plays."""
    neteq.require()
    random = np.random.default_rng(0)
    wrong, extra = np.zeros((2, _PINS, 2), bool)
    for index in range(_PINS):
        on_ms, off_ms = random.choice([50, 70, 100, 300], 2)
        pin = "".join(random.choice(list(KEYPAD), 4))
        dialled = trial(random, pin, on_ms, off_ms, random.uniform(-30, 2 * (on_ms + off_ms)), 1 + index % 10)
        packets, phase_s = Packetizer(RATE, encoding="mulaw").push(dialled.samples), random.uniform(0, 0.01)
        arrivals = [(0.02 * n + phase_s, packet) for n, packet in enumerate(packets) if n not in dialled.gap]
        for way, sent in enumerate((arrivals, _through_relay(arrivals))):
            keys, remaining = keys_heard(neteq.play(sent).samples), iter(pin)
            wrong[index, way], extra[index, way] = keys != pin, not all(key in remaining for key in keys)
    table: Table = {
        name: {"wrong": wrong[:, way].sum(), "with an extra key": extra[:, way].sum()}
        for way, name in enumerate(("no relay", "relay"))
    }
    print_table(f"Of {_PINS} PINs to NetEq, each with one gap", table, 0)
    yield Target("relay to NetEq: PINs to which a fill adds a key", (extra[:, 1] & ~extra[:, 0]).sum(), "≤", 0)
