import numpy as np
import pytest

from tests.signals import packetize, random_losses, receive, rtp, speech, steepest, stream, tone, vowel, without
from tests.timing import paced, play
from voxmend import Concealer


@pytest.mark.parametrize("delay_ms", [0, 20, 40])
@pytest.mark.parametrize("tick_s", [None, 0.003])
def test_on_a_steady_network_it_equals_the_packet_clock(delay_ms, tick_s):
    packets, lost = stream(speech(seconds=4)), random_losses(200, 0.15)
    live, by_packets = Concealer(8000, delay_ms=delay_ms), Concealer(8000, delay_ms=delay_ms)
    output, _ = play(live, paced(packets, lost=lost), tick_s)
    np.testing.assert_array_equal(output, receive(by_packets, without(packets, lost)))
    assert (live.stats.packets_lost, live.take_events()) == (len(lost), by_packets.take_events())


def test_interleaved_packets_wait_for_their_group():
    packets, lost = packetize(speech()[:15_872], interleave=4, packet_ms=8), {9, 20, 23, 40, 41, 42, 43}
    output, _ = play(Concealer(8000, delay_ms=0), paced(packets, lost=lost, period_s=0.008), 0.002)
    np.testing.assert_array_equal(output, receive(Concealer(8000, delay_ms=0), without(packets, lost)))


def test_a_packet_plays_at_its_due_time_plus_the_delay():
    receiver, packets = Concealer(8000, delay_ms=50), stream(speech())
    assert receiver.next_due is None
    assert [len(receiver.push(packets[n], 5 + 0.02 * n)) for n in range(3)] == [0, 0, 0]
    assert receiver.next_due == pytest.approx(5.05)
    assert [len(receiver.advance(now)) for now in (5.049, 5.05, 5.069, 5.07)] == [0, 160, 0, 160]


def test_audio_flows_while_nothing_arrives_and_stops_at_max_gap():
    receiver, packets = Concealer(8000, max_gap_ms=1000), stream(vowel())
    for n in range(10):
        receiver.push(packets[n], 0.02 * n)
    assert [len(receiver.advance(0.21 + 0.02 * n)) for n in range(20)] == [160] * 20
    assert len(receiver.advance(3600)) == 8000 - 18 * 160
    assert receiver.next_due is None
    np.testing.assert_array_equal(play(receiver, paced(packets[10:], 4000))[0][40:], vowel()[1640:])


def test_a_late_packet_is_dropped_however_seldom_the_clock_is_read():
    delays = np.where(np.arange(100) == 30, 0.05, 0)
    for tick_s in (None, 0.001):
        receiver = Concealer(8000, delay_ms=40)
        output, _ = play(receiver, paced(stream(speech()), delays), tick_s)
        np.testing.assert_array_equal(output, receive(Concealer(8000), without(stream(speech()), {30})))
        assert (receiver.stats.packets_late, receiver.stats.packets_lost) == (1, 1)


def test_jitter_within_the_delay_is_absorbed_and_measured():
    delays = np.arange(300) % 2 * 0.015
    receiver = Concealer(8000)
    np.testing.assert_array_equal(play(receiver, paced(stream(speech(seconds=6)), delays))[0], speech(seconds=6))
    assert receiver.stats.jitter_ms == pytest.approx(15)


def test_comfort_noise_is_quiet_and_not_concealment():
    x = speech()
    arrivals = [*paced(stream(x[:1600])), (0.2, rtp(10, 1600, b"\x40", 13))]
    receiver = Concealer(8000, delay_ms=40)
    output, _ = play(receiver, arrivals + paced(stream(x[1600:], sequence=11, timestamp=9600), 1.2), 0.01)
    np.testing.assert_array_equal(output[9600:], x[1600:])
    assert (receiver.stats.packets_lost, receiver.stats.concealed_ms) == (0, 0)


@pytest.mark.parametrize("ppm", [-100, 100])
@pytest.mark.parametrize(
    ("signal", "delay_ms"),
    [(speech(seconds=6), 40), (tone(220), 40), (speech(seconds=6), "auto")],
    ids=["speech", "tone", "auto"],
)
def test_an_hour_of_drift_leaves_the_delay_bounded(ppm, signal, delay_ms):
    payloads = [packet[12:] for packet in stream(signal, size=400)]
    receiver, emitted, period_s = Concealer(8000, delay_ms=delay_ms), 0, 0.05 * (1 + ppm * 1e-6)
    for n in range(72_000):
        emitted += len(receiver.push(rtp(n, 400 * n, payloads[n % len(payloads)]), n * period_s))
    assert abs(emitted / 8000 - n * period_s) < 0.06
    assert len(receiver.flush()) <= 400
    assert (receiver.stats.packets_late, receiver.stats.concealed_ms) == (0, 0)


@pytest.mark.parametrize("step_s", [0.1, 2.0])
def test_it_follows_a_path_that_gets_longer(step_s):
    receiver = Concealer(8000)
    output, _ = play(receiver, paced(stream(speech(seconds=4)), (np.arange(200) >= 50) * step_s), 0.01)
    np.testing.assert_array_equal(output[-16_000:], speech(seconds=4)[-16_000:])
    assert receiver.stats.packets_late <= 25


def test_the_delay_recovers_from_a_slow_first_packet():
    times = np.maximum(np.arange(300) * 0.02, 0.15)
    receiver = Concealer(8000)
    for time, packet in zip(times, stream(speech(seconds=6)), strict=True):
        receiver.push(packet, time)
    assert len(receiver.flush()) <= 3 * 160
    assert receiver.stats.concealed_ms == 0


def test_a_stall_costs_only_the_packets_that_it_delayed():
    times = np.arange(300) * 0.02
    receiver = Concealer(8000, delay_ms=40)
    output, _ = play(
        receiver, paced(stream(speech(seconds=6)), np.where((times >= 1) & (times < 3), 3 - times, 0)), 0.01
    )
    np.testing.assert_array_equal(output[24_000:], speech(seconds=6)[24_000:])


def test_a_sender_that_sleeps_too_long_loses_nothing():
    receiver = Concealer(8000)
    play(receiver, paced(stream(speech(seconds=12)), period_s=0.0203), 0.005)
    assert (receiver.stats.packets_late, receiver.stats.packets_lost) == (0, 0)


def test_a_sender_ahead_of_real_time_cannot_fill_the_buffer():
    receiver = Concealer(8000, delay_ms=40)
    for packet in stream(speech(seconds=20)):
        receiver.push(packet, 1.0)
    assert len(receiver.flush()) <= 8 * 300


def test_an_automatic_delay_follows_the_jitter_up_and_down():
    jitter_s = np.repeat([0.001, 0.025, 0.001], [600, 600, 1200])
    arrivals = sorted(paced(stream(speech(seconds=48)), np.random.default_rng(0).exponential(jitter_s)))
    automatic, fixed, delays_ms = Concealer(8000, delay_ms="auto"), Concealer(8000, delay_ms=40), []
    for time, packet in arrivals:
        automatic.push(packet, time)
        fixed.push(packet, time)
        delays_ms.append(automatic.delay_ms)
    assert delays_ms[590] == delays_ms[-1] == 20
    assert 70 < delays_ms[1190] < 150
    assert automatic.stats.packets_late < fixed.stats.packets_late / 3
    assert len(automatic.flush()) <= 3 * 160


@pytest.mark.parametrize("size", [80, 160])
def test_an_automatic_delay_moves_by_whole_pitch_periods(size):
    x, period_s = vowel(seconds=24, pitch=100), size / 8000
    times = np.arange(len(x) // size) * period_s
    # The jitter rises slowly enough for no packet to be late, and then stops.
    delays = np.where(times < 10, times * 0.008, 0) * (np.arange(len(times)) % 2)
    receiver = Concealer(8000, delay_ms="auto")
    output, _ = play(receiver, paced(stream(x, size), delays, period_s=period_s))
    assert receiver.stats.concealed_ms == 0
    assert len(output) != len(x)
    np.testing.assert_allclose(output[880:], output[800:-80], atol=1e-4)


def stalled(count, starts_s, length_s):
    times = np.arange(count) * 0.02
    return sum(
        np.where((times >= start) & (times < start + length_s), start + length_s - times, 0) for start in starts_s
    )


@pytest.mark.parametrize("stall_s", [0.1, 0.4, 1.0, 3.0])
@pytest.mark.parametrize("tick_s", [None, 0.005])
def test_an_automatic_delay_keeps_what_a_stall_held_and_works_it_off(stall_s, tick_s):
    x, receiver = speech(seconds=24), Concealer(8000, delay_ms="auto")
    output, emitted = play(receiver, paced(stream(x), stalled(1200, [4], stall_s)), tick_s)
    stats = receiver.stats
    assert (stats.packets_late, stats.packets_lost, stats.concealment_events) == (0, 0, 1)
    assert stats.concealed_ms == pytest.approx(1000 * stall_s - 20, abs=40)
    assert np.diff(emitted)[210 + round(50 * stall_s) :].max() <= 3 * 160, "the backlog must not leave at once"
    assert 0 <= len(x) - emitted[-1] - stats.removed_samples_for_acceleration + stats.concealed_samples <= 3 * 160
    added = stats.concealed_samples + stats.inserted_samples_for_deceleration - stats.removed_samples_for_acceleration
    assert len(output) == stats.total_samples_received == len(x) + added
    assert (receiver.delay_ms, abs(added) < 320) == (20, True)


def test_latency_counts_what_is_still_held_after_a_stall():
    receiver = Concealer(8000, delay_ms="auto")
    for time, packet in paced(stream(speech(seconds=4)), stalled(200, [2], 1))[:152]:
        receiver.push(packet, time)
    assert 900 < receiver.latency_ms < 1030
    assert len(receiver.flush()) / 8 <= receiver.latency_ms + 20


def test_stalls_that_recur_raise_an_automatic_delay_until_it_covers_them():
    receiver = Concealer(8000, delay_ms="auto")
    play(receiver, paced(stream(speech(seconds=40)), stalled(2000, range(2, 40, 2), 0.2)), 0.01)
    assert 200 <= receiver.delay_ms <= 220
    assert receiver.stats.concealment_events <= 5


def test_under_loss_an_automatic_delay_waits_for_the_packet_after_a_gap():
    receiver = Concealer(8000, delay_ms="auto")
    play(receiver, paced(stream(speech(seconds=10)), lost=random_losses(500, 0.1)), 0.005)
    assert receiver.delay_ms == pytest.approx(30)


def test_the_mean_wait_in_the_jitter_buffer_is_reported():
    receiver = Concealer(8000, delay_ms=60)
    play(receiver, paced(stream(speech(seconds=10))), 0.005)
    assert receiver.stats.jitter_buffer_emitted_count == 80_000
    assert receiver.stats.jitter_buffer_delay / 80_000 == pytest.approx(0.06, abs=0.001)


def test_following_drift_makes_no_click():
    x = tone(220, seconds=20)
    output, _ = play(Concealer(8000), paced(stream(x), period_s=0.02 * 0.999))
    assert len(output) < len(x) - 100
    assert steepest(output) < 1.05 * steepest(x)


def test_the_clocks_cannot_be_mixed():
    packet = stream(speech())[0]
    for first, second, message in (
        (None, 1.0, "on the packet clock"),
        (1.0, None, "on the live clock"),
        (1.0, np.nan, "finite"),
    ):
        receiver = Concealer(8000)
        receiver.push(packet, first)
        with pytest.raises(ValueError, match=message):
            receiver.push(packet, second)


@pytest.mark.parametrize("delay_ms", [0, 2, 5])
@pytest.mark.parametrize("longer_s", [0.005, 0.012, 0.05])
@pytest.mark.parametrize("tick_s", [None, 0.001])
def test_with_little_delay_a_longer_path_costs_a_few_packets_and_they_count_as_lost(delay_ms, longer_s, tick_s):
    receiver = Concealer(8000, delay_ms=delay_ms)
    play(receiver, paced(stream(speech(seconds=12)), (np.arange(600) >= 99) * longer_s), tick_s)
    assert receiver.stats.packets_late == receiver.stats.packets_lost <= 3


@pytest.mark.parametrize("delay_ms", [0, 5])
@pytest.mark.parametrize("size", [80, 240, 480])
def test_with_little_delay_a_change_of_packet_length_costs_a_few_packets(delay_ms, size):
    x = speech(seconds=12)
    packets = stream(x[:16_000]) + stream(x[16_000:], size, sequence=100, timestamp=16_000)
    receiver = Concealer(8000, delay_ms=delay_ms)
    play(receiver, list(zip(np.cumsum([len(one) - 12 for one in packets]) / 16_000, packets, strict=True)), 0.001)
    assert receiver.stats.packets_late == receiver.stats.packets_lost <= 4


@pytest.mark.parametrize("delay_ms", [0, 5])
@pytest.mark.parametrize("ppm", [500, 800])
def test_with_little_delay_a_slow_sender_loses_nothing(delay_ms, ppm):
    receiver = Concealer(8000, delay_ms=delay_ms)
    play(receiver, paced(stream(speech(seconds=40)), period_s=0.02 * (1 + ppm / 1e6)), 0.001)
    assert (receiver.stats.packets_late, receiver.stats.concealed_ms) == (0, 0)


@pytest.mark.parametrize("pause", [400, 3200, 3250, 3330])
@pytest.mark.parametrize("has_notice", [False, True])
@pytest.mark.parametrize("delay_ms", [40, 60, "auto", "packets"])
def test_packets_that_swap_after_a_pause_make_no_gap(pause, has_notice, delay_ms):
    x = speech()
    before = [*stream(x[:3200]), *[rtp(20, 3200, b"\x40", 13)] * has_notice]
    after = stream(x[3200:], sequence=len(before), timestamp=3200 + pause)
    arrivals = paced(before) + paced(after, 0.4 + pause / 8000 + 0.025 * (np.arange(len(after)) == 0))
    if delay_ms == "packets":
        receiver = Concealer(8000)
        output = receive(receiver, [packet for _, packet in sorted(arrivals)])
        np.testing.assert_array_equal(output, receive(Concealer(8000), before + after))
    else:
        receiver = Concealer(8000, delay_ms=delay_ms, min_delay_ms=40)
        play(receiver, arrivals, 0.001)
    stats = receiver.stats
    assert (stats.packets_received, stats.packets_lost, stats.concealed_ms, receiver.take_events()) == (100, 0, 0, [])


@pytest.mark.parametrize("delay_ms", [40, "auto"])
def test_a_call_that_simply_ends_has_no_damage_but_an_outage_that_ends_has(delay_ms):
    receiver, packets = Concealer(8000, delay_ms=delay_ms), stream(speech(seconds=20))
    for n in range(50):
        receiver.push(packets[n], 0.02 * n)
    assert len(receiver.advance(15)) >= 80_000
    assert (receiver.stats.concealed_ms, receiver.stats.concealment_events, receiver.take_events()) == (0, 0, [])
    receiver.push(packets[800], 16)
    assert (receiver.stats.packets_lost, receiver.stats.concealed_ms) == (750, pytest.approx(10_000, abs=40))
