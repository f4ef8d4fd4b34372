import ctypes

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import senders
from tests.signals import speech
from voxmend.service.stream.codecs.libraries import libopus
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import amr, opus, red

SMALL_BYTES = st.lists(st.sampled_from([0, 1, 2, 3, 5, 0x41, 0x82, 0xC3, 252, 255]) | st.integers(0, 255), max_size=12)


@settings(max_examples=2000)
@given(SMALL_BYTES, st.sampled_from([0, 1, 2, 30, 255, 600, 1275, 2600]))
def test_an_opus_packet_is_valid_exactly_when_libopus_says_so(start, more):
    payload, sizes = bytes(start) + bytes(more), (ctypes.c_int16 * 48)()
    frames = libopus.load()["opus_packet_parse"](payload, len(payload), None, None, sizes, None) if payload else -1
    if frames < 0:
        with pytest.raises(PacketError):
            opus.ticks_of(payload)
    else:
        assert opus.parse(payload)[1::2] == (frames, sizes[0])
        assert opus.ticks_of(payload) == libopus.load()["opus_packet_get_nb_samples"](payload, len(payload), 48_000)


@pytest.mark.parametrize("packet_ms", [5, 10, 20, 40, 60, 120])
def test_fec_is_found_where_libopus_finds_it(packet_ms):
    payloads = senders.opus_payloads(speech(16_000), packet_ms=packet_ms, fec=True)
    found = [bool(opus.fec_ticks(payload)) for payload in payloads]
    assert found == [libopus.load()["opus_packet_has_lbrr"](payload, len(payload)) == 1 for payload in payloads]
    assert any(found) == (packet_ms >= 10)


BLOCKS = st.builds(red.Block, st.integers(0, 127), st.integers(0, 2**14 - 1), st.binary(max_size=40))


@given(st.lists(BLOCKS, max_size=5), BLOCKS)
def test_red_round_trips(copies, own):
    blocks = [*copies, own._replace(offset=0)]
    assert red.parse(red.serialize(blocks)) == blocks


def test_red_is_laid_out_as_in_the_rfc():
    data = bytes.fromhex("87 0280 0e 05") + b"L" * 14 + b"D" * 84
    assert red.parse(data) == [red.Block(7, 160, b"L" * 14), red.Block(5, 0, b"D" * 84)]


@given(SMALL_BYTES.map(bytes), st.binary(max_size=300))
def test_any_bytes_are_red_or_are_refused(start, rest):
    try:
        blocks = red.parse(start + rest)
    except PacketError:
        return
    assert red.serialize(blocks) == start + rest


@given(st.sampled_from([8000, 16_000]), st.booleans(), st.data())
def test_amr_frames_come_back_from_either_packing(rate, octet_aligned, data):
    sizes, frames = senders.AMR_BITS[rate], []
    for kind in data.draw(st.lists(st.sampled_from([*range(len(sizes)), 15]), min_size=1, max_size=6)):
        bits = sizes[kind] if kind < 15 else 0
        value = data.draw(st.integers(0, 2**bits - 1))
        frames.append(bytes([kind << 3 | 4]) + (value << -bits % 8).to_bytes(-(-bits // 8)))
    payload, variant = senders.amr_payload(frames, rate, octet_aligned), amr.NARROW if rate == 8000 else amr.WIDE
    assert [frame.stored for frame in amr.parse(payload, variant, octet_aligned=octet_aligned)] == frames
    for wrong in (payload[:-1], payload + b"\0"):
        with pytest.raises(PacketError):
            amr.parse(wrong, variant, octet_aligned=octet_aligned)
