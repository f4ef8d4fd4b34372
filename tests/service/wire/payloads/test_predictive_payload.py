"""Version 1 is frozen. These vectors must decode in every later release."""

import hashlib
import json
from binascii import crc_hqx
from pathlib import Path

import numpy as np
import pytest

from tests.signals import receive, snr_db, speech
from voxmend import Decoder
from voxmend.service.models.predictive_tables import TABLES_PATH
from voxmend.service.stream.codecs.codec import ReceiveSettings
from voxmend.service.stream.codecs.predictive import unpack_frames

FOLDER = Path(__file__).parents[3] / "vectors"
VECTORS = json.loads((FOLDER / "predictive-1.json").read_text())
TABLES = dict(np.load(TABLES_PATH))


class RangeDecoder:
    """Written from docs/reference/formats.md, as is read_shares."""

    def __init__(self, body):
        self.rest, self.code, self.width = iter(body[6:]), int.from_bytes(body[:6].ljust(6, b"\0")), 2**48

    def read(self, table):
        unit = self.width // int(table[-1])
        symbol = int(np.searchsorted(table, self.code // unit, "right")) - 1
        self.code, self.width = self.code - unit * int(table[symbol]), unit * int(table[symbol + 1] - table[symbol])
        while self.width < 2**40:
            self.code, self.width = self.code * 256 + next(self.rest, 0), self.width * 256
        return symbol

    def one_of(self, count):
        return self.read(range(count + 1))


def signed(symbol):
    return -(symbol + 1) // 2 if symbol % 2 else symbol // 2


def read_shares(payload):
    assert payload[0] >> 5 == 1
    assert crc_hqx(payload[:-2], 0xFFFF) == int.from_bytes(payload[-2:])
    rate = {12: 8000, 13: 16_000}[payload[0] & 15]
    size, decoder = rate // 50, RangeDecoder(payload[1:-2])
    _, turn = decoder.one_of(64), decoder.one_of(12)
    last_age, last_length = (decoder.one_of(4), decoder.one_of(size) + 1) if payload[0] & 16 else (0, size)
    for age in range(last_age, 4):
        if remaining := decoder.one_of(5 - age):
            interleave, side = age + remaining, []
            for field, table in enumerate(TABLES[f"field_tables_{rate}"]):
                side.append(0 if field == 6 and not side[5] else decoder.read(table))
            scales = np.cumsum([side[1], *map(signed, side[2:5])])
            values = np.zeros(last_length if age == last_age else size)
            for n in range((turn - (turn - age) * size) % interleave, len(values), interleave):
                values[n] = signed(decoder.read(TABLES[f"sample_tables_{rate}"][scales[4 * n // size]]))
            yield interleave, side, values.tolist()


def assert_read_as_specified(packet):
    frames = reversed(unpack_frames(payload := packet[12:], ReceiveSettings(8000)))
    assert list(read_shares(payload)) == [(one.packets, one.side.tolist(), one.samples.tolist()) for one in frames]


def test_the_tables_have_not_changed():
    assert hashlib.sha256(TABLES_PATH.read_bytes()).hexdigest().startswith("98317d55f4d49240")


@pytest.mark.parametrize("vector", VECTORS)
def test_frozen_packets_decode_to_the_frozen_audio(vector):
    audio = receive(Decoder(vector["sample_rate"]), map(bytes.fromhex, vector["packets"]))
    # At 16 kHz, a loud start from silence magnifies float32's rounding, which differs between processors too.
    bounds = 8 + 500 * np.exp(-np.arange(len(audio)) / 100) * (vector["sample_rate"] == 16_000)
    np.testing.assert_array_less(np.abs(audio * 32768 - np.array(vector["samples"].split(), int)), bounds)


@pytest.mark.parametrize(
    "packet", [packet for vector in VECTORS for packet in vector["packets"]], ids=lambda text: text[:8]
)
def test_the_specification_reads_what_the_decoder_does(packet):
    assert_read_as_specified(bytes.fromhex(packet))


@pytest.mark.parametrize(("rate", "least_snr_db"), [(8000, 28), (16_000, 25)])
def test_two_seconds_that_release_0_1_0_encoded_decode_to_their_speech(rate, least_snr_db):
    with np.load(FOLDER / "predictive-packets-0.1.0.npz") as stored:
        packets = [packet.tobytes() for packet in np.split(stored[f"bytes {rate}"], stored[f"ends {rate}"][:-1])]
    for packet in packets:
        assert_read_as_specified(packet)
    assert snr_db(speech(rate), receive(Decoder(rate), packets)) > least_snr_db
