from itertools import groupby

import numpy as np
import pytest

from tests.signals import speech
from voxmend import Channel, Concealer, Packetizer
from voxmend.service.stream.simulation.simulation import Simulation

COUNT = 40_000


def transmit(count=COUNT, period_s=0.02, **settings):
    """The arrival time and number of each packet that got through."""
    channel = Channel(**settings)
    arrivals = [arrival for n in range(count) for arrival in channel.push(n.to_bytes(4), n * period_s)]
    return np.array([(time, int.from_bytes(packet)) for time, packet in arrivals + channel.flush()]).T


@pytest.mark.parametrize(("burst", "mean_run"), [(None, 1.25), (1, 1), (4, 4)])
def test_loss_and_burst_length(burst, mean_run):
    lost = ~np.isin(np.arange(COUNT), transmit(loss=0.2, burst=burst)[1])
    assert lost.mean() == pytest.approx(0.2, abs=0.015)
    assert np.mean([len(list(run)) for is_lost, run in groupby(lost) if is_lost]) == pytest.approx(mean_run, rel=0.06)


def test_jitter_delays_packets_without_changing_which_are_lost():
    times, numbers = transmit(loss=0.1, jitter_ms=15)
    assert (np.diff(times) >= 0).all()
    assert np.mean(times - numbers * 0.02) == pytest.approx(0.015, rel=0.03)
    assert sorted(numbers) == list(transmit(loss=0.1)[1]) != list(transmit(loss=0.1, seed=1)[1])


def test_reordering_and_duplicates():
    assert np.mean(np.diff(transmit(reorder=0.05)[1]) < 0) == pytest.approx(0.0475, abs=0.005)
    assert len(transmit(duplicate=0.1)[1]) == pytest.approx(1.1 * COUNT, rel=0.01)


def test_a_trace_is_followed_by_time_and_repeats():
    assert list(transmit(7, trace=[False, True, False])[1]) == [0, 2, 3, 5, 6]
    assert list(transmit(7, 0.01, trace=[False, True, False])[1]) == [0, 1, 4, 5, 6]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": 10}, "from 0 to 1"),
        ({"loss": 0.8, "burst": 2}, "raise burst"),
        ({"loss": 0.1, "trace": [True]}, "leave out"),
    ],
)
def test_impossible_channels_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Channel(**settings)


@pytest.mark.parametrize("interleave", [1, 2])
@pytest.mark.parametrize("delay_ms", [0, 40])
def test_a_simulation_stays_aligned_when_both_ends_are_lost(interleave, delay_ms):
    x, receiver = speech()[:3150], Concealer(8000, delay_ms=delay_ms)
    trace = [True] * 2 + [False] * 16 + [True] * 2
    simulation = Simulation(
        Packetizer(8000, interleave=interleave, first_timestamp=2**32 - 500), Channel(trace=trace), receiver
    )
    output = np.r_[simulation.push(x[:1000]), simulation.push(x[1000:]), simulation.flush()]
    np.testing.assert_array_equal(output[360:2880], x[360:2880])
    assert (len(output), receiver.stats.packets_lost) == (len(x), 4)
    assert output[-50:].any()
