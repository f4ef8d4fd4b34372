from voxmend.clients.relay.latch import Latch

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
