import numpy as np
import pytest

from voxmend.service.stream.playout.clocks.histogram import DelayHistogram


@pytest.mark.parametrize("memory", [5, 250])
def test_its_quantiles_are_those_of_the_weighted_delays(memory):
    random = np.random.default_rng(memory)
    delays_s = random.exponential(0.02, 4000) * np.repeat(random.uniform(0, 8, 20), 200) - 0.002
    histogram, weights = DelayHistogram(memory, 0), np.zeros(256)
    for delay_s in delays_s:
        histogram.add(delay_s)
        weights *= (memory - 1) / memory
        weights[np.clip(round(delay_s / 0.002), 0, 255)] += 1
        share = random.choice([0.5, 0.93, 0.98])
        assert histogram.quantile(share) == 0.002 * np.searchsorted(np.cumsum(weights), share * weights.sum())
