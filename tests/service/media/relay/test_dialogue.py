import math

import pytest

from tests.relay import sdp
from voxmend.service.media.latch import Claim
from voxmend.service.media.relay.ng.dialogue import Dialogue, Names
from voxmend.service.media.relay.ng.party import Media
from voxmend.service.wire.sdp_rewriting import Description

A, B, C = Names(b"a"), Names(b"a", b"b"), Names(b"a", b"c")


def at(port):
    claims = (Claim(("1.2.3.4", port)), Claim(("1.2.3.4", port + 1)))
    return [Media(Description(sdp(port).encode()).sections[0], claims)]


def answered():
    dialogue = Dialogue(A, at(10), 0)
    dialogue.answer(B, at(20), 0)
    return dialogue


def ports(dialogue):
    return [party.latches[0][0].target[1] for party in (dialogue.caller, dialogue.active.party)]


def test_an_offer_is_pending_until_its_answer():
    dialogue = answered()
    dialogue.offer(B, at(12), 1)
    assert ports(dialogue) == [10, 20]
    dialogue.answer(B, at(22), 1)
    assert ports(dialogue) == [12, 22]


@pytest.mark.parametrize(("heard_at", "is_over"), [(31, False), (2.1, True)])
def test_a_delete_after_an_unanswered_offer_ends_the_call_only_if_its_audio_stops(heard_at, is_over):
    dialogue = answered()
    dialogue.offer(B, at(12), 1)
    assert dialogue.delete(A, None, 0, 2)
    assert (dialogue.is_over, dialogue.next_due, ports(dialogue)) == (False, 32, [10, 20])
    dialogue.advance(32, heard_at)
    assert (dialogue.is_over, dialogue.next_due) == (is_over, math.inf)


def test_a_delete_waits_its_delay_and_a_new_offer_calls_it_off():
    ending, kept = answered(), answered()
    for dialogue in (ending, kept):
        dialogue.delete(A, 5, 0, 1)
        dialogue.advance(5.9, 5.9)
        assert not dialogue.is_over
    kept.offer(B, at(10), 5.9)
    for dialogue in (ending, kept):
        dialogue.advance(6, 6)
    assert (ending.is_over, kept.is_over) == (True, False)


def test_a_delete_ends_only_what_it_names_however_often_it_comes():
    dialogue = Dialogue(Names(b"a", b"", b"via1"), at(10), 0)
    dialogue.offer(Names(b"a", b"", b"via2"), at(10), 0)
    dialogue.answer(Names(b"a", b"c", b"via2"), at(30), 0)
    assert [dialogue.delete(Names(b"a", b"", b"via1"), 0, 0, 1) for _ in range(2)] == [True, True]
    assert not dialogue.delete(Names(b"a", b"x"), 0, 0, 1)
    dialogue.answer(Names(b"a", b"b", b"via1"), at(20), 1)
    assert (dialogue.is_over, ports(dialogue)) == (False, [10, 30])
    assert dialogue.delete(Names(b"c"), 0, 0, 2)
    assert dialogue.is_over


@pytest.mark.parametrize("names", [Names(b"", b"b"), Names(b"", b"", b"via1"), Names(b"", b"b", b"via1")])
def test_a_delete_with_no_from_tag_ends_only_the_fork_that_it_names(names):
    dialogue = Dialogue(Names(b"a", b"", b"via1"), at(10), 0)
    dialogue.offer(Names(b"a", b"", b"via2"), at(10), 0)
    dialogue.answer(Names(b"a", b"c", b"via2"), at(30), 0)
    dialogue.answer(Names(b"a", b"b", b"via1"), at(20), 0)
    assert dialogue.delete(names, 0, 0, 1)
    assert not dialogue.delete(Names(b"", b"unknown"), 0, 0, 1)
    assert (dialogue.is_over, ports(dialogue)) == (False, [10, 30])
    assert dialogue.delete(Names(b""), 0, 0, 2)
    assert dialogue.is_over


@pytest.mark.parametrize(("sip_code", "port"), [(183, 30), (200, 20)])
def test_a_final_answer_keeps_the_call_if_the_proxy_says_that_it_is_one(sip_code, port):
    dialogue = Dialogue(A, at(10), 0)
    dialogue.answer(B, at(20), 0, sip_code)
    dialogue.answer(C, at(30), 1, 200)
    assert ports(dialogue) == [10, port]


def test_the_branches_have_a_limit():
    dialogue = answered()
    for number in range(31):
        dialogue.answer(Names(b"a", b"%d" % number), at(30), 0)
    with pytest.raises(ValueError, match="32 branches"):
        dialogue.answer(C, at(30), 0)


def test_audio_from_behind_a_nat_goes_to_the_fork_that_can_have_sent_it():
    dialogue = answered()
    for party, port in ((dialogue.caller, 10), (dialogue.active.party, 20)):
        assert party.latches[0][0].accepts(("1.2.3.4", port), port, 0.5)
    claims = tuple(Claim(("10.0.0.2", port), "5.6.7.8") for port in (30, 31))
    dialogue.answer(C, [at(30)[0]._replace(claims=claims)], 1)
    dialogue.answer(Names(b"a", b"d"), at(40), 2)
    assert dialogue.choose_fork(0, 0, ("5.6.7.8", 999), 30, 3)
    assert dialogue.active.party.tag == b"c"
