"""Version 1 is frozen. These vectors must decode in every later release."""

import json
import struct
from binascii import crc_hqx
from pathlib import Path

import numpy as np
import pytest

from tests.signals import receive
from voxmend import Decoder, symbols_of, with_symbols

VECTORS = json.loads((Path(__file__).parents[3] / "vectors" / "switched-1.json").read_text())


@pytest.mark.parametrize("vector", VECTORS)
def test_frozen_packets_decode_to_the_frozen_audio(vector):
    audio = receive(Decoder(8000), map(bytes.fromhex, vector["packets"]))
    np.testing.assert_allclose(audio * 32768, np.array(vector["samples"].split(), int), atol=2)


def test_a_demodulator_can_fill_the_payload_from_the_specification():
    packet = bytes.fromhex(VECTORS[2]["packets"][0])
    symbols = [0.75 if bit == "0" else -1.5 for bit in f"{int.from_bytes(packet[13:-2]):032b}"]
    payload = b"\x2f" + struct.pack(">32e", *symbols)
    soft = packet[:1] + b"\xfb" + packet[2:12] + payload + crc_hqx(payload, 0xFFFF).to_bytes(2)
    assert with_symbols(packet, symbols) == soft
    assert symbols_of(soft).tolist() == symbols
    assert symbols_of(packet).tolist() == np.sign(symbols).tolist()
