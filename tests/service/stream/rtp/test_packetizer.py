import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import COUNTERS, packetize, speech
from voxmend import Packetizer
from voxmend.service.wire import rtp


@given(st.lists(st.integers(0, 2000), max_size=6), st.integers(1, 8), st.booleans())
def test_packets_do_not_depend_on_the_pieces(cuts, interleave, side_info):
    x, settings = speech()[:2000], {"interleave": interleave, "side_info": side_info, "packet_ms": 8}
    sender = Packetizer(8000, **COUNTERS, **settings)
    packets = [packet for piece in np.split(x, sorted(cuts)) for packet in sender.push(piece)]
    assert packets + sender.flush() == packetize(x, **settings)


@pytest.mark.parametrize(
    ("rate", "settings", "payload_type", "payload_bytes"),
    [
        (8000, {}, 96, 320),
        (8000, {"encoding": "mulaw"}, 0, 160),
        (8000, {"encoding": "alaw", "packet_ms": 30}, 8, 240),
        (16_000, {"encoding": "mulaw"}, 96, 320),
        (44_100, {}, 96, 1764),
        (8000, {"encoding": "mulaw", "interleave": 4, "packet_ms": 8}, 120, 4 + 64),
        (8000, {"encoding": "mulaw", "interleave": 4, "packet_ms": 8, "side_info": True}, 120, 4 + 12 + 64),
    ],
)
def test_types_sizes_and_even_stamps(rate, settings, payload_type, payload_bytes):
    sender = Packetizer(rate, first_sequence=65_535, first_timestamp=2**32 - 1, **settings)
    for index, packet in enumerate(map(rtp.parse, sender.push(speech(rate)))):
        assert (packet.payload_type, len(packet.payload), packet.marker) == (payload_type, payload_bytes, index == 0)
        assert (packet.sequence, packet.timestamp) == ((index - 1) % 2**16, (index * sender.packet_samples - 1) % 2**32)


def test_latency_counts_gathering_and_sending_a_group():
    assert (Packetizer(8000).latency_ms, Packetizer(8000, interleave=4, packet_ms=8).latency_ms) == (20, 56)


@pytest.mark.parametrize(
    ("samples", "message"),
    [(np.zeros((9, 2)), "mono"), (np.zeros(9, np.int16), "32768"), (np.array([0, np.nan]), "NaN")],
)
def test_bad_samples_are_refused_and_lose_nothing(samples, message):
    sender = Packetizer(8000, **COUNTERS)
    sender.push(speech()[:100])
    with pytest.raises(ValueError, match=message):
        sender.push(samples)
    assert sender.flush() == packetize(speech()[:100])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interleave": 9}, "interleave must be a number from 1 to 8"),
        ({"packet_ms": 0}, "packet_ms"),
        ({"payload_type": 0}, "always ordinary mulaw"),
        ({"payload_type": 0, "encoding": "mulaw", "interleave": 2}, "always ordinary mulaw"),
        ({"sample_rate": 96_000, "interleave": 8, "packet_ms": 100}, "lower packet_ms or interleave"),
    ],
)
def test_a_setting_out_of_range_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Packetizer(**{"sample_rate": 8000, **settings})
