import tracemalloc
from dataclasses import astuple
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import (
    packetize,
    quantised,
    random_losses,
    receive,
    rms,
    snr_db,
    speech,
    steepest,
    stream,
    tone,
    vowel,
    without,
)
from voxmend import Concealer, Gap, Packetizer
from voxmend.service.stream.playout.jitter_buffer import JitterBuffer

METHODS = ["auto", "kalman", "wiener", "jayant", "linear", "zero"]
RATES = [8000, 11_025, 16_000, 44_100, 48_000, 96_000]


def conceal(x, lost, rate=8000, sender=None, **settings):
    return receive(Concealer(rate, **settings), without(packetize(x, rate, **sender or {}), lost))


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("delay_ms", [0, 10, 20, 60])
def test_audio_that_arrived_is_exact_outside_the_joins(rate, delay_ms):
    x, size, lost = speech(rate), Packetizer(rate).packet_samples, random_losses(100, 0.2)
    output = conceal(x, lost, rate, delay_ms=delay_ms)
    join = rate // 200 if delay_ms == 0 else 0
    untouched = np.ones(len(x), bool)
    for index in lost:
        untouched[index * size : (index + 1) * size + join] = False
    np.testing.assert_array_equal(output[untouched], x[untouched])
    assert output.dtype == np.float32


@pytest.mark.parametrize("rate", RATES)
def test_the_past_beats_zeros_and_both_sides_beat_the_past(rate):
    x, lost = speech(rate, 6), set(range(10, 290, 7))
    zeros, past, both = (snr_db(x, conceal(x, lost, rate, **s)) for s in ({"method": "zero"}, {"delay_ms": 0}, {}))
    assert zeros + 1 < past < both - 1.5


@pytest.mark.parametrize("hertz", [100, 220, 440])
@pytest.mark.parametrize("rate", [8000, 16_000, 48_000])
@pytest.mark.parametrize("delay_ms", [0, 20])
def test_a_tone_keeps_its_phase(hertz, rate, delay_ms):
    x = tone(hertz, rate)
    output = conceal(x, set(range(19, 99, 20)), rate, delay_ms=delay_ms)
    assert np.abs(output - x).max() < (0.005 if delay_ms else 0.07)
    assert steepest(output) < 1.15 * steepest(x)


@pytest.mark.parametrize("count", [1, 3, 10, 100])
@pytest.mark.parametrize("delay_ms", [0, 20, 40])
@pytest.mark.parametrize("method", ["auto", "classic"])
def test_a_gap_in_a_vowel_decays_steadily_and_returns_smoothly(count, delay_ms, method):
    x = vowel(seconds=3, pitch=100)
    output = conceal(x, set(range(20, 20 + count)), delay_ms=delay_ms, method=method)
    assert len(output) == len(x)
    levels = np.array([rms(period) for period in output[3200 : 3200 + 160 * count].reshape(-1, 80)]) / rms(x)
    decay = levels[: len(levels) - delay_ms // 10]
    assert levels[0] == pytest.approx(1, abs=0.15)
    assert (np.diff(decay) < 0.01).all()
    assert (decay[1:] >= 0.8 * decay[:-1] - (1e-4 if method == "classic" else 0.01)).all()
    assert count < 100 or decay[-100:].max() <= (0 if method == "classic" else 0.02)
    assert steepest(output) < 1.15 * steepest(x)
    assert np.abs(output).max() < 1.1 * np.abs(x).max()


@pytest.mark.parametrize("delay_ms", [0, 20])
def test_background_noise_is_not_left_with_a_hole(delay_ms):
    x = quantised(np.random.default_rng(0).normal(0, 0.05, 8000))
    assert 0.4 < rms(conceal(x, {20}, delay_ms=delay_ms)[3240:3320]) / rms(x) < 1.2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "sender", [{}, {"interleave": 4, "packet_ms": 8}, {"interleave": 8, "side_info": True}], ids=str
)
@pytest.mark.parametrize("rate", [8000, 48_000])
def test_hostile_signals_stay_finite_and_in_range(method, sender, rate):
    n = np.arange(rate * 2 // 5)
    parts = [0 * n, 0 * n + 0.9, np.sign(np.sin(n / 9)), n % 997 == 0, (-1) ** n, tone(1000, rate, 0.4), 0 * n]
    x = quantised(np.concatenate(parts))
    output = conceal(x, random_losses(len(packetize(x, rate, **sender)), 0.4), rate, sender, method=method)
    assert len(output) == len(x)
    assert np.abs(output).max() <= 1
    assert np.abs(output[: rate // 5]).max() < 1e-6


@given(
    st.sets(st.integers(2, 30), max_size=14),
    st.integers(3, 30),
    st.sampled_from([0, 5, 10, 20, 30, 40, 80]),
    st.sampled_from([10, 20, 30]),
)
def test_output_never_depends_on_a_packet_beyond_the_delay(lost, changed, delay_ms, packet_ms):
    size = 8 * packet_ms
    x = speech()[1600:][: 33 * size]
    altered = np.r_[x[: changed * size], tone(300)[changed * size : len(x)]]
    outputs = [conceal(signal, lost, sender={"packet_ms": packet_ms}, delay_ms=delay_ms) for signal in (x, altered)]
    beyond_reach = max(changed * size - 8 * delay_ms, 0)
    np.testing.assert_array_equal(outputs[0][:beyond_reach], outputs[1][:beyond_reach])


@given(
    st.sets(st.integers(4, 43), max_size=24),
    st.integers(5, 43),
    st.sampled_from([0, 8, 20, 40, 70]),
    st.sampled_from(METHODS[:2]),
)
def test_a_group_never_depends_on_a_packet_beyond_the_delay_after_its_last(lost, changed, delay_ms, method):
    original, other = (packetize(x[1600:][:3072], interleave=4, packet_ms=8) for x in (speech(), tone(300)))
    outputs = [
        receive(Concealer(8000, delay_ms=delay_ms, method=method), without(packets, lost))
        for packets in (original, original[:changed] + other[changed:])
    ]
    groups_beyond_reach = sum(8 * (4 * group + 3) + delay_ms < 8 * changed for group in range(12))
    np.testing.assert_array_equal(outputs[0][: 256 * groups_beyond_reach], outputs[1][: 256 * groups_beyond_reach])


@given(st.sets(st.integers(1, 38), max_size=20), st.sampled_from([0, 15, 20, 40, 100]))
def test_it_holds_back_no_more_than_its_latency(lost, delay_ms):
    receiver, emitted = Concealer(8000, delay_ms=delay_ms), 0
    assert receiver.latency_ms <= -(-delay_ms // 20) * 20 + 5
    for index, packet in enumerate(stream(speech()[:6400])):
        if index not in lost:
            emitted += len(receiver.push(packet))
            assert 160 * (index + 1) - emitted <= 8 * receiver.latency_ms


@given(st.lists(st.floats(0, 2.9), min_size=40, max_size=40), st.sampled_from([1, 4]))
def test_reordering_within_the_delay_changes_nothing(delays, interleave):
    x = speech()[:6400]
    packets = packetize(x, interleave=interleave)
    order = np.argsort(np.arange(40) + np.array(delays), kind="stable")
    np.testing.assert_array_equal(receive(Concealer(8000, delay_ms=60), [packets[index] for index in order]), x)


@given(
    st.lists(st.integers(0, 39), max_size=12),
    st.lists(st.integers(0, 38), max_size=6),
    st.sampled_from([0, 20, 50]),
)
def test_the_short_way_for_a_packet_in_its_turn_changes_nothing(lost, swapped, delay_ms):
    packets = packetize(speech(), first_sequence=65_520, first_timestamp=2**32 - 2000)[:40]
    for index in swapped:
        packets[index : index + 2] = packets[index + 1], packets[index]

    def outcome():
        concealer = Concealer(8000, delay_ms=delay_ms)
        pieces = [concealer.push(packet).tobytes() for packet in without(packets, set(lost))]
        return pieces, concealer.flush().tobytes(), astuple(concealer.stats), concealer.take_events()

    with mock.patch.multiple(JitterBuffer, append=lambda *_: False, pop_ordinary=lambda _: None):
        expected = outcome()
    assert outcome() == expected


def test_push_may_follow_flush_on_the_same_timeline():
    x, receiver = speech(), Concealer(8000)
    packets = stream(x)
    output = np.r_[receive(receiver, without(packets[:30], {28})), receive(receiver, packets[32:])]
    np.testing.assert_array_equal(output[32 * 160 :], x[32 * 160 :])
    assert receiver.take_events() == [Gap(560, 20, 1), Gap(600, 40, 2)]


def test_changing_the_output_does_not_change_what_follows():
    packets, receiver, pieces = without(stream(speech()), {20, 40}), Concealer(8000), []
    for packet in packets:
        pieces.append((output := receiver.push(packet)).copy())
        output[:] = 1
    np.testing.assert_array_equal(np.concatenate(pieces), receive(Concealer(8000), packets))


def test_memory_does_not_grow():
    packets = without(stream(speech(seconds=200)), random_losses(10_000, 0.2))
    receiver, held = Concealer(8000), np.zeros(len(packets))
    receive(Concealer(8000), packets[:100])
    tracemalloc.start()
    for index, packet in enumerate(packets):
        receiver.push(packet)
        held[index] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    # What is held rises and falls, since audio is looked at in batches. So means are compared.
    assert held[-2000:].mean() < held[1000:3000].mean() + 10_000


def test_a_gap_in_a_tone_takes_under_a_megabyte_at_the_highest_rate():
    packets = without(Packetizer(96_000).push(0.3 * np.sin(np.arange(96_000) / 30)), set(range(20, 30)))
    receive(Concealer(96_000), packets)
    tracemalloc.start()
    receiver = Concealer(96_000)
    for packet in packets:
        receiver.push(packet)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sample_rate": 7999}, "sample_rate must be a number from 8000 to 96000"),
        ({"sample_rate": 8000.5}, "sample_rate must be a whole number"),
        ({"delay_ms": -1}, "delay_ms must be a number from 0 to 2000"),
        ({"delay_ms": float("nan")}, "delay_ms"),
        ({"max_gap_ms": 10**9}, "max_gap_ms must be a number from 20 to 60000"),
        ({"encoding": "mp3"}, "encoding must be one of linear16, mulaw, alaw"),
        ({"method": "best"}, "method must be one of auto, kalman"),
        ({"payload_type": 4}, "payload_type must be from 96 to 127"),
    ],
)
def test_a_setting_out_of_range_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Concealer(**{"sample_rate": 8000, **settings})
