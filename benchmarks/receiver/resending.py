"""The eager clock with NACKs, on simulated links where an outage stops both directions."""

import heapq
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend import Concealer, Packetizer
from voxmend.kernels.arrays import Flags, Samples
from voxmend.service.wire import rtcp

_RATE = 8000
_PACKET_S = 0.02
_PACKET_SAMPLES = 160
_CALL_PACKETS = 3000
_CALLS = 5
_JITTER_S = 0.002
_HEAVY_LOSS = 0.35
_LOST, _UNHEARD, _DELAY, _REQUESTS = "lost, %", "never heard, %", "mean delay, ms", "requests for each loss"


class Link(NamedTuple):
    outages: Flags  # for each 20 ms
    scattered: float = 0.0
    round_trip_s: float = 0.06
    answers: bool = True


class Outcome(NamedTuple):
    """Totals over a call's packets."""

    packets: int
    lost: int
    unheard: int
    delay_s: float
    requests: int


def run_call(speech: Samples, link: Link, seed: int) -> Outcome:
    """Delay is from a packet's usual arrival to its output. The first and last packets always arrive."""
    random = np.random.default_rng(seed)
    count = len(link.outages)
    sender = Packetizer(_RATE, history_ms=2000)
    receiver = Concealer(_RATE, clock="eager", nack=True)
    pieces = np.resize(speech, (count, _PACKET_SAMPLES))
    events: list[tuple[float, int, Callable[[float, bytes], None], bytes]] = []
    left_at: list[float] = []  # when each packet's place was output
    lost = requests = serial = 0

    def travel(time: float, data: bytes, then: Callable[[float, bytes], None], *, is_sure: bool = False) -> bool:
        nonlocal serial
        index = int(time / _PACKET_S + 1e-6)
        if not is_sure and ((index < count and link.outages[index]) or random.random() < link.scattered):
            return False
        serial += 1
        heapq.heappush(events, (time + link.round_trip_s / 2 + random.exponential(_JITTER_S), serial, then, data))
        return True

    def hear(time: float, samples: Samples) -> None:
        nonlocal requests
        left_at.extend([time] * (len(samples) // _PACKET_SAMPLES))
        for feedback in receiver.take_feedback():
            requests += sum(len(nack.sequences) for nack in rtcp.parse_nacks(feedback))
            travel(time, feedback, answer)

    def arrive(time: float, packet: bytes) -> None:
        hear(time, receiver.push(packet, time))

    def answer(time: float, feedback: bytes) -> None:
        for packet in sender.resend(feedback) if link.answers else ():
            travel(time, packet, arrive)

    sent = 0
    while len(left_at) < count:
        send_time = sent * _PACKET_S if sent < count else math.inf
        due = math.inf if receiver.next_due is None else receiver.next_due
        time = min(send_time, due, events[0][0] if events else math.inf)
        if time == send_time:
            lost += not travel(time, sender.push(pieces[sent])[0], arrive, is_sure=sent in (0, count - 1))
            sent += 1
        elif time == due:
            hear(time, receiver.advance(time))
        else:
            _, _, then, data = heapq.heappop(events)
            then(time, data)
    delay_s = np.sum(np.array(left_at[:count]) - np.arange(count) * _PACKET_S - link.round_trip_s / 2)
    return Outcome(count, lost, count - receiver.stats.packets_received, float(delay_s), requests)


def _outages(seed: int) -> Flags:
    """Outages of 100 to 440 ms, at random times, that take 8 % of a call. At least 100 ms lie between two."""
    random = np.random.default_rng(seed)
    flags = np.zeros(_CALL_PACKETS, np.bool_)
    while flags.mean() < 0.08:
        start, length = random.integers(5, _CALL_PACKETS - 30), random.integers(5, 23)
        if not flags[start - 5 : start + length + 5].any():
            flags[start : start + length] = True
    return flags


def simulated_links(clips: list[Path], traces: list[Flags]) -> Iterable[Target]:
    speech = np.concatenate([corpus.load(clip, _RATE) for clip in clips[:8]])
    clear = np.zeros(_CALL_PACKETS, np.bool_)
    outages = [_outages(seed) for seed in range(_CALLS)]
    # The links, and the most that is never heard, mean delay, and requests for each loss.
    cases: dict[str, tuple[list[Link], tuple[float | None, float, float | None]]] = {
        "clean": ([Link(clear)] * _CALLS, (0, 6, None)),
        "10 % scattered loss": ([Link(clear, 0.1)] * _CALLS, (0.2, 35, 3)),
        "outages of up to 450 ms": ([Link(one) for one in outages], (0.3, 35, 3)),
        "the same, 150 ms round trip": ([Link(one, round_trip_s=0.15) for one in outages], (0.8, 45, 4)),
        "real calls' traces": ([Link(one) for one in traces if one.mean() < _HEAVY_LOSS], (3, 120, 5)),
        "5 % loss, never answered": ([Link(clear, 0.05, answers=False)] * _CALLS, (None, 30, 2)),
    }
    table = Table()
    for name, (links, bounds) in cases.items():
        total = Outcome(*np.sum([run_call(speech, link, seed) for seed, link in enumerate(links)], axis=0))
        row = table[name] = {_LOST: 100 * total.lost / total.packets, _UNHEARD: 100 * total.unheard / total.packets}
        row[_DELAY] = 1000 * total.delay_s / total.packets
        if total.lost:
            row[_REQUESTS] = total.requests / total.lost
        for column, bound in zip((_UNHEARD, _DELAY, _REQUESTS), bounds, strict=True):
            if bound is not None:
                yield Target(f"eager clock, {name}: {column}", row[column], "≤", bound)
    print_table("The eager clock with NACKs, on simulated links", table)
