import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import counts, packetize, random_losses, receive, rms, snr_db, speech, without
from voxmend import Concealer, Packetizer, Stats

GROUPS = {"interleave": 4, "packet_ms": 8}


def snr_at_20_percent(method, rate=8000, delay_ms=0, **sender):
    x = speech(rate, 6)
    packets = packetize(x, rate, **GROUPS | sender)
    lost = random_losses(len(packets), 0.2)
    return snr_db(x, receive(Concealer(rate, method=method, delay_ms=delay_ms), without(packets, lost)))


@given(
    st.integers(1, 8), st.booleans(), st.lists(st.tuples(st.integers(0, 700), st.booleans()), min_size=1, max_size=6)
)
def test_any_pieces_and_flushes_arrive_whole(interleave, side_info, pieces):
    x = speech()[1600:][: sum(length for length, _ in pieces)]
    sender, packets, start = Packetizer(8000, interleave=interleave, side_info=side_info, packet_ms=5), [], 0
    for length, flush in pieces:
        packets += sender.push(x[start : start + length]) + (sender.flush() if flush else [])
        start += length
    packets += sender.flush()
    receiver = Concealer(8000)
    np.testing.assert_array_equal(receive(receiver, packets), x)
    assert counts(receiver.stats) == Stats(packets_received=len(packets))


@pytest.mark.parametrize("interleave", range(2, 9))
@pytest.mark.parametrize("method", ["auto", "kalman", "wiener", "jayant", "linear"])
def test_every_factor_fills_holes_and_keeps_what_arrived(interleave, method):
    x = speech()[: 64 * interleave * 30]
    lost = {group * interleave + group % interleave for group in range(0, 30, 2)}
    packets = without(packetize(x, interleave=interleave, packet_ms=8), lost)
    receiver = Concealer(8000, method=method)
    output, zeros = receive(receiver, packets), receive(Concealer(8000, method="zero"), packets)
    np.testing.assert_array_equal(output[zeros == x][x[zeros == x] != 0], x[zeros == x][x[zeros == x] != 0])
    assert snr_db(x, output) > snr_db(x, zeros) + 3
    assert counts(receiver.stats) == Stats(packets_received=len(packets), packets_lost=15, concealed_ms=120)


def test_the_methods_rank_as_in_the_paper_and_auto_leads():
    zero, linear, kalman, auto = (snr_at_20_percent(method) for method in ("zero", "linear", "kalman", "auto"))
    assert zero < linear < kalman < auto - 1
    assert snr_at_20_percent("auto", delay_ms=40) > auto + 0.5


@pytest.mark.parametrize("method", ["auto", "kalman", "wiener"])
def test_side_info_helps(method):
    assert snr_at_20_percent(method, side_info=True) > snr_at_20_percent(method) + 0.5


@pytest.mark.parametrize("rate", [16_000, 44_100, 96_000])
def test_auto_leads_at_higher_rates(rate):
    assert snr_at_20_percent("auto", rate) > snr_at_20_percent("linear", rate) + 1


@pytest.mark.parametrize("method", ["auto", "kalman"])
def test_a_group_wholly_lost_is_extrapolated_only_by_auto(method):
    x, receiver = speech(), Concealer(8000, method=method)
    output = receive(receiver, without(packetize(x, **GROUPS), {40, 41, 42, 43, 45}))
    share = rms(output[2560:2816]) / rms(x[2560:2816])
    assert share > 0.4 if method == "auto" else share == 0
    assert (len(output), receiver.stats.packets_lost, receiver.stats.concealed_ms) == (len(x), 5, 40)


def test_a_receiver_that_joins_mid_group_is_aligned_to_the_group():
    x = speech()
    output = receive(Concealer(8000), packetize(x, **GROUPS)[42:])
    np.testing.assert_array_equal(output[256:], x[2816:])


@pytest.mark.parametrize(("sent_as", "expected_type"), [(110, 96), (110, 110), (96, 96)])
def test_interleaved_packets_describe_themselves_on_any_dynamic_type(sent_as, expected_type):
    packets = packetize(speech(), payload_type=sent_as, **GROUPS)
    np.testing.assert_array_equal(receive(Concealer(8000, payload_type=expected_type), packets), speech())
