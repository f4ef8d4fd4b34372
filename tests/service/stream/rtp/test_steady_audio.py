"""Bytes may take the fast path, and parsed packets never do. So the two must give the same result."""

from dataclasses import asdict
from unittest import mock

import numpy as np
import pytest

from tests import senders
from tests.signals import packetize, speech
from voxmend import Channel, Concealer
from voxmend.service.stream.codecs.classifier.classifier import Classifier
from voxmend.service.stream.playout.clocks.timed_clock import ROUNDING_S
from voxmend.service.wire import rtp

SENDERS = {
    "linear16": lambda: packetize(speech(seconds=4)),
    "loud mulaw": lambda: packetize(np.clip(3 * speech(seconds=4), -1, 1), encoding="mulaw"),
    "g722": lambda: senders.g722(speech(16_000, 4)),
    "gsm": lambda: senders.gsm(speech(seconds=4)),
    "g729": lambda: senders.g729(speech(seconds=4)),
    "amr, bandwidth-efficient": lambda: senders.amr(speech(seconds=4), octet_aligned=False),
    "amr with dtx": lambda: senders.amr(speech(seconds=4) * (np.arange(32_000) % 12_000 < 7000), dtx=True),
}


def odd_arrivals(packets, random):
    """Both counters wrap, and a gateway hides some losses by numbering afresh. Some payloads are overwritten."""
    channel = Channel(loss=random.choice([0, 0.05]), jitter_ms=random.choice([0, 12]), seed=int(random.integers(99)))
    arrivals, sequence = [], 65_500
    for index, packet in enumerate(map(rtp.parse, packets)):
        if index > 20 and random.random() < 0.02:
            continue
        sequence += 1
        payload = random.bytes(len(packet.payload)) if index > 20 and random.random() < 0.02 else packet.payload
        data = rtp.serialize(packet._replace(sequence=sequence, timestamp=packet.timestamp - 16_000, payload=payload))
        arrivals += channel.push(data, index / 50) * random.choice([1, 2], p=[0.98, 0.02])
    return sorted(arrivals)


def heard(arrivals, clock, form, reads_stats):
    receiver, pieces = Concealer(8000, clock=clock, method="classic"), []
    for index, (time, data) in enumerate(arrivals):
        pieces.append(receiver.push(form(data), None if clock == "packets" else time))
        if reads_stats and index % 13 == 0:
            assert receiver.stats.packets_received <= index + 1
    return np.concatenate([*pieces, receiver.flush()]).tobytes(), receiver.stats, receiver.take_events()


@pytest.mark.parametrize("clock", ["packets", "live", "eager"])
@pytest.mark.parametrize("name", SENDERS)
def test_the_fast_path_changes_nothing(name, clock):
    packets = SENDERS[name]()
    for seed in range(4):
        arrivals = odd_arrivals(packets, np.random.default_rng(seed))
        assert heard(arrivals, clock, bytes, seed % 2) == heard(arrivals, clock, rtp.parse, False)


@pytest.mark.parametrize("name", ["linear16", "g722", "gsm", "amr, bandwidth-efficient"])
def test_most_packets_of_an_even_stream_take_it(name):
    packets, receiver = SENDERS[name](), Concealer(8000)
    with mock.patch.object(Classifier, "classify", autospec=True, side_effect=Classifier.classify) as classify:
        for packet in packets:
            receiver.push(packet)
    assert classify.call_count < len(packets) / 5


@pytest.mark.parametrize("name", SENDERS)
def test_holding_a_packet_is_the_same_as_pushing_it(name):
    def heard_on_time(arrivals, holds):
        receiver, pieces, held = Concealer(8000, clock="live", method="classic"), [], 0
        for time, data in arrivals:
            while (due := receiver.next_due) is not None and due <= time + ROUNDING_S:
                pieces.append((due, receiver.advance(due).tobytes()))
            if holds and receiver.hold(data, time):
                held += 1
            else:
                pieces.append((time, receiver.push(data if holds else rtp.parse(data), time).tobytes()))
        pieces = [(round(time, 6), audio) for time, audio in pieces if audio]
        return held, (pieces, receiver.flush().tobytes(), receiver.take_events()), asdict(receiver.stats)

    packets, most_held = SENDERS[name](), 0
    for seed in range(4):
        arrivals = odd_arrivals(packets, np.random.default_rng(seed))
        held, output, stats = heard_on_time(arrivals, True)
        assert (0, output, pytest.approx(stats, abs=1e-6)) == heard_on_time(arrivals, False)
        most_held = max(most_held, held)
    assert most_held > 5
