import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import counts, receive, speech, stream, without
from voxmend import Concealer, RawConcealer

X = speech()[1600:6400]


def run(lost, delay_ms, cuts=()):
    receiver, output = RawConcealer(8000, delay_ms=delay_ms), []
    for index, packet in enumerate(X.reshape(-1, 160)):
        output += [receiver.lost(20)] if index in lost else [receiver.push(piece) for piece in np.split(packet, cuts)]
    return np.concatenate([*output, receiver.flush()]), receiver


@given(st.sets(st.integers(1, 28), max_size=12), st.sampled_from([0, 20, 40]))
def test_it_equals_the_rtp_concealer(lost, delay_ms):
    by_rtp = Concealer(8000, delay_ms=delay_ms)
    output, raw = run(lost, delay_ms)
    np.testing.assert_array_equal(output, receive(by_rtp, without(stream(X), lost)))
    assert (counts(raw.stats), raw.take_events()) == (counts(by_rtp.stats), by_rtp.take_events())


@given(
    st.sets(st.integers(0, 29), max_size=12),
    st.sampled_from([0, 7, 20, 30, 90]),
    st.lists(st.integers(0, 160), max_size=4),
)
def test_output_does_not_depend_on_the_pieces(lost, delay_ms, cuts):
    output, receiver = run(lost, delay_ms, sorted(cuts))
    np.testing.assert_array_equal(output, run(lost, delay_ms)[0])
    assert (len(output), receiver.stats.packets_lost, receiver.stats.concealed_ms) == (
        len(X),
        len(lost),
        20 * len(lost),
    )


def test_output_comes_as_soon_as_it_can():
    receiver = RawConcealer(8000, delay_ms=0)
    assert [len(receiver.push(X[:7])), len(receiver.lost(20)), len(receiver.push(X[:50]))] == [7, 160, 50]
    receiver = RawConcealer(8000, delay_ms=20)
    assert [len(receiver.push(X[:7])), len(receiver.lost(100)), len(receiver.push(X[:160]))] == [7, 640, 320]


def test_a_gap_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="max_gap_ms"):
        RawConcealer(8000, max_gap_ms=100).lost(101)


def test_the_live_clock_fills_a_gap_without_being_told():
    receiver = RawConcealer(8000)
    output = [receiver.push(packet, index * 0.02) for index, packet in enumerate(X.reshape(-1, 160))]
    output = np.concatenate([*output, receiver.advance(1.0)])
    np.testing.assert_array_equal(output[: len(X)], X)
    assert len(output) == 8 * 960
