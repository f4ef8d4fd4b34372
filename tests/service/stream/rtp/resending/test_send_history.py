import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.lossy_call import nack
from tests.signals import speech
from voxmend import Encoder, Packetizer

senders = pytest.mark.parametrize("new_sender", [Packetizer, Encoder])


@senders
def test_packets_are_resent_as_they_were_across_a_wrap(new_sender):
    sender = new_sender(8000, ssrc=7, first_sequence=65_500, history_ms=2000)
    packets = sender.push(speech())
    assert sender.resend(nack(65_535, 0, 0, 5)) == [packets[35], packets[36], packets[41]]


@senders
def test_only_the_last_history_ms_are_kept(new_sender):
    sender = new_sender(8000, ssrc=7, first_sequence=0, history_ms=200)
    packets = sender.push(speech())
    assert sender.resend(nack(*range(200))) == packets[-10:]


@senders
def test_there_is_no_history_by_default(new_sender):
    sender = new_sender(8000, ssrc=7)
    sender.push(speech())
    assert sender.resend(nack(90)) == []


def test_a_request_for_another_source_is_ignored():
    sender = Packetizer(8000, ssrc=7, first_sequence=0, history_ms=2000)
    packets = sender.push(speech())
    assert sender.resend(nack(3, ssrc=8) + nack(4)) == [packets[4]]


def test_one_packet_is_resent_at_most_eight_times():
    sender = Packetizer(8000, ssrc=7, first_sequence=0, history_ms=2000)
    sender.push(speech())
    assert sum(len(sender.resend(nack(50))) for _ in range(100)) == 8


def test_a_flood_of_requests_at_most_doubles_the_rate():
    sender, resent = Packetizer(8000, ssrc=7, first_sequence=0, history_ms=1000), 0
    for sent, piece in enumerate(speech(seconds=4).reshape(-1, 160), 1):
        sender.push(piece)
        resent += sum(len(sender.resend(nack(*range(sent)))) for _ in range(3))
        assert resent == sent


def test_a_quiet_spell_saves_up_only_two_histories():
    sender = Packetizer(8000, ssrc=7, first_sequence=0, history_ms=200)
    sender.push(speech())
    assert sum(len(sender.resend(nack(*range(100)))) for _ in range(20)) == 20


@given(st.binary(max_size=40), st.integers(0, 20))
def test_damaged_feedback_brings_nothing_but_packets_that_were_sent(junk, cut):
    sender = Packetizer(8000, ssrc=7, first_sequence=0, history_ms=2000)
    packets = sender.push(speech())
    assert set(sender.resend(nack(3, 4)[:cut] + junk)) <= set(packets)


@senders
@pytest.mark.parametrize("history_ms", [-1, 10_001, float("nan")])
def test_a_history_out_of_range_is_refused(new_sender, history_ms):
    with pytest.raises(ValueError, match="history_ms"):
        new_sender(8000, history_ms=history_ms)
