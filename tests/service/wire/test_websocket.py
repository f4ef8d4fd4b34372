import pytest
from websockets.frames import Frame, Opcode

from voxmend.service.wire import websocket

LENGTHS = [0, 1, 125, 126, 127, 332, 65_535]


def from_client(data, opcode=Opcode.BINARY, **bits):
    return Frame(opcode, data, **bits).serialize(mask=True)


@pytest.mark.parametrize("length", [*LENGTHS, 65_536])
def test_frames_are_written_as_the_websockets_library_writes_them(length):
    assert websocket.serialize(b"\1" * length) == Frame(Opcode.BINARY, b"\1" * length).serialize(mask=False)
    assert websocket.serialize("é" * length) == Frame(Opcode.TEXT, "é".encode() * length).serialize(mask=False)


@pytest.mark.parametrize("length", LENGTHS)
def test_one_whole_frame_is_read_and_no_more_or_less(length):
    message = bytes(n % 251 for n in range(length))
    data = from_client(message)
    assert websocket.lone_binary(data) == message
    assert {websocket.lone_binary(other) for other in (data[:1], data[:-1], data + b"\0", data * 2)} == {None}


def test_other_frames_are_left_to_the_library():
    others = [from_client(b"abcd", opcode) for opcode in Opcode if opcode != Opcode.BINARY]
    others += [from_client(b"abcd", fin=False), from_client(bytes(65_536)), websocket.serialize(b"unmasked")]
    assert {websocket.lone_binary(data) for data in others} == {None}
