"""The same call flows, played to the relay and to rtpengine."""

import pytest

from benchmarks.calls import oracle
from benchmarks.calls.flows import NAMED

pytestmark = pytest.mark.skipif(not oracle.RTPENGINE, reason="needs rtpengine")

SEEDS = range(40)


@pytest.fixture(scope="module")
def shares(server):
    ours, theirs = oracle.play_to_both([*NAMED.values(), *oracle.random_flows(SEEDS)])
    return dict(zip([*NAMED, *SEEDS], zip(ours, theirs, strict=True), strict=True))


@pytest.mark.parametrize("name", NAMED)
def test_an_ordinary_flow_keeps_its_audio(shares, name):
    assert min(shares[name][0]) >= oracle.CARRIED


def test_wherever_rtpengine_carries_the_audio_so_does_the_relay(shares):
    assert [name for name, both in shares.items() if oracle.is_worse(*both)] == []
    assert sum(min(theirs) >= oracle.CARRIED for _, theirs in shares.values()) > len(shares) / 2
