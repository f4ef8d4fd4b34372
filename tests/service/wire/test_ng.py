from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.relay import sdp
from voxmend.service.wire import bencode, ng, rtcp
from voxmend.service.wire.sdp_rewriting import Description

VALUES = st.recursive(
    st.integers(-(2**62), 2**62) | st.binary(max_size=9),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.binary(max_size=4), inner, max_size=4),
    max_leaves=12,
)
KEYS = st.sampled_from([b"command", b"call-id", b"from-tag", b"sdp", b"flags", b"received-from", b"supports", b"ICE"])


def test_bencode_is_that_of_its_specification():
    assert bencode.encode({"spam": ["a", -3], "cow": "moo"}) == b"d3:cow3:moo4:spaml1:ai-3eee"


@given(VALUES)
def test_a_value_comes_back_and_no_part_of_it_is_taken_for_a_whole(value):
    data = bencode.encode(value)
    assert bencode.decode(data) == value
    for end in range(len(data)):
        with pytest.raises(ValueError, match=r"bencode|dictionary"):
            bencode.decode(data[:end])


def test_endless_nesting_is_refused():
    with pytest.raises(ValueError, match="nested"):
        bencode.decode(b"l" * 10_000)


@given(st.dictionaries(KEYS, VALUES), st.sampled_from(ng.COMMANDS))
def test_any_request_is_read_or_refused(fields, command):
    with suppress(ValueError):
        assert ng.parse(bencode.encode({**fields, b"command": command})).command == command


def test_kamailios_offer_is_read():
    request = ng.parse(
        b"d8:supportsl10:load limite3:sdp3:v=07:replacel6:origin18:session-connectione7:call-id1:c"
        b"13:received-froml3:IP49:192.0.2.1e8:from-tag1:a7:command5:offere"
    )
    assert (request.received_from, request.knows_load_limit) == ("192.0.2.1", True)
    assert request.has("replace", "origin")


def rewritten(text, ports, **options):
    options = {"replaces_origin": False, "removes_ice": False, **options}
    return Description(text.encode()).rewritten("127.0.0.1", ports, **options).decode()


@pytest.mark.parametrize("ending", ["\r\n", "\n"])
def test_only_the_addresses_of_a_description_change(ending):
    lines = "a=rtpmap:101 telephone-event/8000", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:a2V5"
    text = sdp(4000, "a=rtcp:4005 IN IP4 10.0.0.3", *lines, "m=video 0 RTP/AVP 96", host="10.0.0.2")
    expected = sdp(30_000, "a=rtcp:30001", *lines, "m=video 0 RTP/AVP 96")
    assert rewritten(text.replace("\r\n", ending), [30_000, 0], replaces_origin=True) == expected
    assert Description(text.encode()).sections[0].rtcp == ("10.0.0.3", 4005)


def test_an_old_hold_stays_a_hold_and_ice_cannot_go_round_the_relay():
    assert "c=IN IP4 0.0.0.0" in rewritten(sdp(4000, host="0.0.0.0"), [30_000])
    text = sdp(4000, "a=ice-ufrag:x", "a=candidate:1 1 UDP 9 10.0.0.2 4000 typ host")
    assert "10.0.0.2" not in rewritten(text, [30_000])
    assert "127.0.0.1 30000 typ host" in rewritten(text, [30_000])
    assert rewritten(text, [30_000], removes_ice=True) == sdp(30_000)


@given(st.sampled_from([b"\x80\xc8\0\6", b"\x81\xc9\0\7", b"\x81\xc8\0\x0c"]), st.binary(min_size=24, max_size=60))
def test_rtcp_that_nothing_changes_stays_as_it_was(header, rest):
    assert rtcp.translate(header + rest, lambda _, info: info, lambda _, report: report) == header + rest
