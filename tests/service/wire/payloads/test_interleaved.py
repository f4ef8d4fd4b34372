"""Frozen vectors for version 1 of the interleaved payload. They must never change."""

import numpy as np
import pytest

from tests.signals import packetize, receive
from voxmend import Concealer
from voxmend.service.models import side_info

LEVELS = [1000, -2000, 3000, -4000, 5000, -6000, 7000]
MODEL = "cb0dd07c20e7c1f087887887"
VECTORS = [
    (
        {"rate": 16_000, "interleave": 3},
        [
            "80f8 0000 00000000 766f786d  24 10 0007  03e8 f060 1b58",
            "8078 0001 00000003 766f786d  24 11 0007  f830 1388",
            "8078 0002 00000005 766f786d  24 12 0007  0bb8 e890",
        ],
        LEVELS,
    ),
    (
        {"rate": 8000, "interleave": 2, "encoding": "mulaw", "side_info": True},
        [
            f"80f8 0000 00000000 766f786d  31 48 0007  {MODEL}  ce b7 ab a4",
            f"8078 0001 00000004 766f786d  31 49 0007  {MODEL}  3f 2f 28",
        ],
        [988, -1980, 3004, -4092, 5116, -5884, 6908],
    ),
]


@pytest.mark.parametrize(("settings", "packets", "decoded"), VECTORS)
def test_frozen_packets(settings, packets, decoded):
    packets = [bytes.fromhex(packet) for packet in packets]
    assert packetize(np.array(LEVELS) / 32768, **settings) == packets
    assert (receive(Concealer(settings["rate"]), packets) * 32768).tolist() == decoded


def test_frozen_model():
    expected = [
        *(0.795837, 0.085797, -0.112263, 0.037491, -0.029683, 0.029683, 0.029683, -0.088945, -0.029683, 0.029683),
        *(-0.029683, 0.029683, 0.05934, -0.05934, 0.05934, 0.05934, -0.05934, 0.05934, 0.05934, -0.05934),
    ]
    np.testing.assert_allclose(side_info.reflections(bytes.fromhex(MODEL)), expected, atol=1e-6)
