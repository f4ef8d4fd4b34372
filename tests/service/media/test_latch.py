import pytest

from voxmend.service.media.latch import Claim, Latch

PRIVATE, NAT, STRANGER = ("10.0.0.2", 4000), ("198.51.100.1", 61_000), ("203.0.113.9", 4000)


def test_a_peer_behind_nat_is_answered_where_it_is_and_a_stranger_cannot_take_its_place():
    latch = Latch(PRIVATE)
    assert [latch.accepts(NAT, b"ssrc", 0), latch.accepts(STRANGER, b"ssrc", 9), latch.target] == [True, False, NAT]


def test_a_stranger_who_comes_first_loses_to_the_host_that_signalled():
    latch = Latch(PRIVATE, NAT[0])
    assert [latch.accepts(one, b"ssrc", 0) for one in (STRANGER, NAT, STRANGER)] == [True, True, False]
    assert latch.target == NAT


def test_a_public_or_strict_address_takes_no_other_host():
    assert not Latch(("1.2.3.4", 4000)).accepts(STRANGER, b"ssrc", 0)
    assert not Latch(PRIVATE, is_strict=True).accepts(STRANGER, b"ssrc", 0)


def test_a_new_port_is_followed_only_after_a_silence_and_with_the_same_ssrc():
    latch, moved = Latch(PRIVATE), (NAT[0], 62_000)
    latch.accepts(NAT, b"ssrc", 0)
    tries = (b"ssrc", 1), (b"else", 3), (b"ssrc", 3)
    assert [latch.accepts(moved, ssrc, now) for ssrc, now in tries] == [False, False, True]


def heard(latch, source, start, count, ssrc=1):
    return [latch.accepts(source, ssrc, start + 0.02 * index) for index in range(count)]


def in_call(signalled=PRIVATE, source=NAT):
    latch = Latch(signalled)
    heard(latch, source, 0, 500)
    return latch


def test_a_carriers_nat_counts_as_private():
    assert Latch(("100.64.1.2", 4000)).accepts(NAT, 1, 0)


def test_an_exchange_lets_the_peer_move_and_its_old_packets_cannot_move_it_back():
    latch, moved = in_call(), (NAT[0], 62_000)
    latch.signal(latch.claim, 10)
    tries = (NAT, 10.01), (moved, 10.02), (NAT, 10.03), (NAT, 10.04), (moved, 10.05)
    assert [latch.accepts(source, 2, now) for source, now in tries] == [True, True, False, False, True]
    assert latch.target == moved


@pytest.mark.parametrize("stranger", [STRANGER, (NAT[0], 7)])
@pytest.mark.parametrize("floods_from", [9, 10, 13])
def test_a_stranger_who_floods_the_port_cannot_keep_the_call_through_an_exchange(stranger, floods_from):
    latch, taken = Latch(PRIVATE), 0
    for tick in range(1000):
        if tick == 500:
            latch.signal(latch.claim, 10)
        taken += tick >= 50 * floods_from and latch.accepts(stranger, 9, 0.02 * tick)
        latch.accepts(NAT, 1, 0.02 * tick + 0.001)
    assert latch.target == NAT
    # Only one on the peer's own host, and new at that moment, can pass for it, and then not for long.
    assert taken <= (6 if (stranger[0], floods_from) == (NAT[0], 10) else 0)


def test_a_hold_opens_the_call_to_no_other_host():
    latch = in_call(("1.2.3.4", 4000), ("1.2.3.4", 4000))
    latch.signal(Claim(None, follows=False), 10)
    assert (heard(latch, STRANGER, 20, 10), latch.target) == ([False] * 10, None)


def test_with_media_handover_the_peer_may_move_to_any_host_unannounced():
    latch = Latch.of(Claim(("1.2.3.4", 4000), roams=True))
    heard(latch, ("1.2.3.4", 4000), 0, 500)
    assert heard(latch, NAT, 10, 10)[3:] == [True] * 7
