import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz import targets

NAMES = [
    "websocket_frame",
    "rtp_packets",
    "coded_payloads",
    "control_message",
    "carrier_messages",
    "wav_stream",
    "loss_trace",
    "packet_capture",
]


@pytest.mark.parametrize("name", NAMES)
@given(st.integers(0, 99), st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), max_size=4))
def test_seeds_with_a_few_bytes_changed_are_safe(name, choice, changes):
    seeds = targets.seeds()[getattr(targets, name)]
    data = bytearray(seeds[choice % len(seeds)])
    for position, value in changes:
        data[position % len(data)] = value
    getattr(targets, name)(bytes(data))
