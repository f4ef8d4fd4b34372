from dataclasses import asdict

import pytest

from tests.server import CLOSE
from tests.signals import encode, packetize, random_losses, receive, speech, without
from voxmend import Channel, Decoder
from voxmend.service.wire import pcm


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_the_server_gives_the_librarys_output(server, rate):
    packets = without(encode(speech(rate, 3), rate, expected_loss=0.2), random_losses(150, 0.3))
    reply, library = server.converse({"sample_rate": rate}, [*packets, CLOSE], "decode"), Decoder(rate)
    assert reply.audio == pcm.encode(receive(library, packets))
    assert reply.events[-1].items() >= {"type": "summary", **asdict(library.stats)}.items()
    assert reply.of_type("stats")[-1].keys() >= {"loss", "burst", "expected_loss"}
    assert reply.close_code == 1000


@pytest.mark.parametrize("settings", [{}, {"decoder": "map", "lag_ms": 10, "snr_db": 1}])
@pytest.mark.parametrize("codec", ["switched-dpcm", "switched-celp", "switched-vocoder"])
def test_noisy_packets_give_the_librarys_output(server, codec, settings):
    channel = Channel(loss=0.05, snr_db=0, excitation_snr_db=6)
    packets = [packet for sent in encode(speech(), codec=codec) for _, packet in channel.push(sent, 0)]
    reply = server.converse({"sample_rate": 8000, **settings}, [*packets, CLOSE], "decode")
    assert reply.audio == pcm.encode(receive(Decoder(8000, **settings), packets))


def test_the_live_clock_plays_on_while_nothing_arrives(server):
    with server.connect({"sample_rate": 8000, "clock": "live"}, "decode") as websocket:
        for packet in encode(speech())[:5]:
            websocket.send(packet)
        received = 0
        while received < 2 * 160 * 15:
            message = websocket.recv(timeout=10)
            received += len(message) if isinstance(message, bytes) else 0


def test_ordinary_packets_are_sent_to_the_right_route(server):
    reply = server.converse({"sample_rate": 8000}, packetize(speech()), "decode")
    assert "/v1/conceal" in reply.events[-1]["message"]
    assert reply.close_code == 1003
