import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import signals
from voxmend.service.wire import rtp
from voxmend.service.wire.errors import PacketError


def test_frozen_packet():
    data, packet = (
        bytes.fromhex("8088fffe0000012c0badcafed5d4"),
        rtp.RtpPacket(8, 65534, 300, 0x0BADCAFE, b"\xd5\xd4", True),
    )
    assert rtp.parse(data) == packet
    assert rtp.serialize(packet) == data


@given(st.binary(max_size=40), st.integers(0, 15), st.none() | st.integers(0, 5), st.integers(0, 255))
def test_options_are_skipped(payload, sources, extension_words, padding):
    flags = 0x80 | sources | (0x10 if extension_words is not None else 0) | (0x20 if padding else 0)
    extension = (
        b"" if extension_words is None else b"\xbe\xde\x00" + bytes([extension_words]) + b"word" * extension_words
    )
    tail = bytes(padding - 1) + bytes([padding]) if padding else b""
    assert rtp.parse(signals.rtp(1, 2, b"csrc" * sources + extension + payload + tail, flags=flags)).payload == payload


@pytest.mark.parametrize(
    "data",
    [
        b"",
        bytes([0x80] * 11),
        signals.rtp(0, 0, b"ab", flags=0x40),
        signals.rtp(0, 0, b"ab", flags=0x81),
        signals.rtp(0, 0, b"\0\0", flags=0x90),
        signals.rtp(0, 0, b"\0\0\0\2word", flags=0x90),
        signals.rtp(0, 0, b"a\3", flags=0xA0),
        signals.rtp(0, 0, b"a\0", flags=0xA0),
        signals.rtp(0, 0, bytes(70_000)),
    ],
    ids=len,
)
def test_malformed_packets_are_refused(data):
    with pytest.raises(PacketError, match="RTP"):
        rtp.parse(data)
