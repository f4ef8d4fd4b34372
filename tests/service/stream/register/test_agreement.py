"""The library, a capture and the relay keep the same account of the same odd streams."""

import io
import random
from contextlib import contextmanager

import numpy as np
import pytest

from tests import senders
from tests.captures import ip_packet, pcap
from tests.relayed import Run
from tests.signals import COUNTERS, packetize, receive, rtp, speech, without
from tests.timing import paced, play
from voxmend import Concealer, Decoder, Encoder
from voxmend.service.jobs.captures.repair import repair_capture
from voxmend.service.stream.settings import DEFAULT_SETTINGS
from voxmend.service.wire import rtp as wire

PAYLOADS = [packet[12:] for packet in packetize(speech(seconds=6), encoding="mulaw")]
WIDE = speech(16_000, 3)


def captured(arrivals):
    blocks = []

    @contextmanager
    def open_writer(*_):
        yield blocks.append

    file = io.BytesIO(pcap([(1 + time, ip_packet(packet)) for time, packet in arrivals]))
    report = repair_capture(file, open_writer, DEFAULT_SETTINGS, lambda _: None)
    return report, np.concatenate(blocks)


def accounts(arrivals):
    by_packets, live = Concealer(8000, delay_ms=200), Concealer(8000, delay_ms=200)
    receive(by_packets, [packet for _, packet in arrivals])
    play(live, arrivals)
    relay = Run(arrivals, delay_ms=200)
    every = by_packets.stats, live.stats, captured(arrivals)[0].streams[0].stats, relay.direction.stats
    return [(stats.packets_received, stats.packets_lost, stats.packets_duplicate) for stats in every], relay


def odd_stream(seed):
    """Arrivals, and the true counts of the audio packets received, lost and repeated."""
    rng = random.Random(seed)
    sequence, timestamp, time = rng.choice([0, 65_400, 9000]), rng.choice([0, 2**32 - 9000]), 0.0
    faults = {
        index: rng.choice(["skip", "restart", "wrong", "silence", "key", "stamp"]) for index in range(25, 280, 30)
    }
    arrivals, lost, repeated = [], 0, 0
    for index, payload in enumerate(PAYLOADS):
        fault = faults.get(index)
        if fault == "skip":
            sequence += rng.choice([2, 37, 140, 20_000])
        elif fault == "restart":
            sequence -= rng.choice([8, 45, 140, 20_000])
        elif fault == "silence":
            arrivals.append((time, rtp(sequence, timestamp, b"\x50", rng.choice([13, 98]))))
            sequence, timestamp, time = sequence + 1, timestamp + 4000, time + 0.5
        elif fault == "key":
            arrivals += [(time, rtp(sequence + n, timestamp, bytes([5, 10, 0, n]), 101)) for n in range(3)]
            sequence += 3
        elif fault == "stamp":
            timestamp -= 40_000
        packet = rtp(sequence + rng.choice([61, -30, 5000]) * (fault == "wrong"), timestamp, payload, 0)
        is_clear = 8 < index < 295 and min(abs(index - other) for other in faults) > 1
        if is_clear and rng.random() < 0.08:
            lost += 1
        else:
            arrivals.append((time + 0.03 * (is_clear and rng.random() < 0.05), packet))
            if 20 < index < 150 and rng.random() < 0.03:
                arrivals.append((time + rng.choice([0.04, 0.5, 2.5]), packet))
                repeated += 1
        sequence, timestamp, time = sequence + 1, timestamp + 160, time + 0.02
    return sorted(arrivals, key=lambda arrival: arrival[0]), (len(PAYLOADS) - lost, lost, repeated)


@pytest.mark.parametrize("seed", range(40))
def test_their_counts_agree_and_are_true(seed):
    arrivals, truth = odd_stream(seed)
    counts, relay = accounts(arrivals)
    assert counts == [truth] * 4
    came = {packet for _, packet in arrivals}
    assert sorted(data for data in relay.sent if data in came) == sorted(came)


@pytest.mark.parametrize(
    "error", [lambda n: 140 * (n >= 80), lambda n: 37 * (n >= 80), lambda n: 61 * (n == 80), lambda n: -45 * (n >= 80)]
)
def test_a_wrong_sequence_number_is_no_loss_anywhere(error):
    arrivals = paced([rtp(9000 + n + error(n), 160 * n, payload, 0) for n, payload in enumerate(PAYLOADS)])
    counts, relay = accounts(arrivals)
    assert counts == [(300, 0, 0)] * 4
    assert relay.sent == [packet for _, packet in arrivals]


def test_every_figure_is_filled_in_everywhere():
    arrivals = paced(packetize(speech(seconds=6), encoding="mulaw"), lost=range(5, 300, 10))
    live = Concealer(8000)
    play(live, arrivals)
    for stats in live.stats, captured(arrivals)[0].streams[0].stats, Run(arrivals).direction.stats:
        assert stats.loss == pytest.approx(0.1, abs=0.005)
        assert (stats.concealed_ms, stats.concealed_samples, stats.concealment_events) == (600, 4800, 30)
        assert (stats.total_samples_received, stats.jitter_buffer_emitted_count, stats.burst) == (48_000, 43_200, 1)


def test_the_loss_of_interleaved_packets_is_their_share():
    receiver, packets = Concealer(8000), packetize(speech(seconds=8), interleave=4, packet_ms=8)
    receive(receiver, without(packets, range(5, 1000, 8)))
    assert receiver.stats.loss == pytest.approx(0.125, abs=0.005)


def stepping(packets, steps):
    stamps = np.cumsum([5000, *np.broadcast_to(steps, len(packets))]).tolist()
    return [rtp(n, stamps[n], packet[12:], packet[1] & 0x7F) for n, packet in enumerate(packets)]


@pytest.mark.parametrize(
    ("encoding", "first_step", "step", "changes_at"),
    [
        ("g722", 320, 320, 0),
        ("g722", 160, 320, 4),
        ("g722", 320, 160, 40),
        *(("opus", step, step, 0) for step in (160, 320, 480)),
        ("opus", 960, 320, 3),
        ("opus", 960, 160, 40),
        ("opus", 320, 960, 40),
    ],
)
def test_timestamps_at_the_wrong_rate_give_the_same_audio(encoding, first_step, step, changes_at):
    right, lost = getattr(senders, encoding)(WIDE), {60, 90, 91}
    wrong = stepping(right, np.where(np.arange(150) < changes_at, first_step, step))
    expected = receive(Concealer(16_000, encoding=encoding), without(right, lost))
    np.testing.assert_array_equal(receive(Concealer(16_000, encoding=encoding), without(wrong, lost)), expected)
    np.testing.assert_array_equal(
        play(Concealer(16_000, encoding=encoding, delay_ms=40), paced(wrong, lost=lost))[0], expected
    )
    report, audio = captured(paced(wrong, lost=lost))
    np.testing.assert_array_equal(audio, captured(paced(right, lost=lost))[1])
    assert ["timestamps count" in warning for warning in report.warnings] == [True]


@pytest.mark.parametrize("noise", [b"\x40", b"\x40" + bytes(range(120, 130))])
@pytest.mark.parametrize("is_coded", [False, True])
def test_comfort_noise_on_a_dynamic_type_is_the_senders_silence(noise, is_coded):
    encoder = Encoder(16_000, codec="opus", expected_loss=0, **COUNTERS)
    packets = encoder.push(WIDE) if is_coded else packetize(WIDE, 16_000)
    after = wire.parse(packets[50])
    receiver = Decoder(16_000) if is_coded else Concealer(16_000)
    later = [wire.parse(packet)._replace(sequence=51 + n) for n, packet in enumerate(packets[75:])]
    output = receive(receiver, [*packets[:50], after._replace(payload_type=105, payload=noise), *later])
    stats = receiver.stats
    assert (len(output), stats.packets_malformed, stats.packets_lost, stats.concealed_ms) == (
        320 * len(packets),
        0,
        0,
        0,
    )


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize("mode", range(8))
def test_amrs_reserved_bits_are_ignored(rate, mode):
    packets, encoding = senders.amr(speech(rate, 0.4), rate, mode=mode), "amr" if rate == 8000 else "amr-wb"
    expected = receive(Concealer(rate, encoding=encoding), packets)
    for bits in range(1, 16):
        marked = [packet[:12] + bytes([packet[12] | bits, packet[13] | bits & 3]) + packet[14:] for packet in packets]
        np.testing.assert_array_equal(receive(Concealer(rate, encoding=encoding), marked), expected)
