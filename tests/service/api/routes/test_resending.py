import json

import jsonschema
import numpy as np
import pytest

from tests.server import CLOSE, read_to_end
from tests.signals import encode, packetize, receive, speech, without
from voxmend import Client, Concealer, Decoder
from voxmend.service.wire import pcm


def next_nack(websocket):
    """The next nack event, and the audio before it."""
    audio = b""
    while True:
        message = websocket.recv(10)
        if isinstance(message, bytes):
            audio += message
        elif (event := json.loads(message))["type"] == "nack":
            return event, audio


def test_the_eager_clock_holds_nothing_back(server):
    with server.connect({"sample_rate": 8000, "clock": "eager", "delay_ms": 2000}) as websocket:
        assert json.loads(websocket.recv()).items() >= {"clock": "eager", "nack": False}.items()
        for index, packet in enumerate(packetize(speech())[:5]):
            websocket.send(packet)
            assert websocket.recv(10) == pcm.encode(speech()[160 * index :][:160])


def test_the_eager_clock_conceals_while_nothing_arrives(server):
    with server.connect({"sample_rate": 8000, "clock": "eager", "delay_ms": "auto"}) as websocket:
        websocket.recv()
        websocket.send(packetize(speech()[1600:])[0])
        audio = b"".join(websocket.recv(10) for _ in range(4))
    assert audio[:320] == pcm.encode(speech()[1600:1760])
    assert len(audio) >= 4 * 320


@pytest.mark.parametrize("clock", ["packets", "eager"])
@pytest.mark.parametrize(
    ("route", "send", "new_receiver"), [("conceal", packetize, Concealer), ("decode", encode, Decoder)]
)
def test_a_nack_event_names_what_is_missing_and_the_resends_are_played(server, clock, route, send, new_receiver):
    packets = send(speech(seconds=0.4), ssrc=7, first_sequence=65_530)
    with server.connect({"sample_rate": 8000, "clock": clock, "delay_ms": 2000, "nack": "true"}, route) as websocket:
        for packet in without(packets, {5, 6}):
            websocket.send(packet)
        event, audio = next_nack(websocket)
        for message in (packets[6], packets[5], CLOSE):
            websocket.send(message)
        rest = read_to_end(websocket)
    assert event == {"type": "nack", "ssrc": 7, "sequences": [65_535, 0]}
    jsonschema.validate(event, json.loads(server.request("GET", "/v1/schema.json")[1]))
    assert audio + rest.audio == pcm.encode(receive(new_receiver(8000), packets))
    assert rest.events[-1].items() >= {"packets_lost": 0, "retransmitted_packets_received": 2}.items()
    assert rest.events[-1]["nack_count"] == 1 + len(rest.of_type("nack"))


def test_a_request_is_repeated_while_nothing_arrives(server):
    with server.connect({"sample_rate": 8000, "clock": "eager", "delay_ms": 2000, "nack": "true"}) as websocket:
        for packet in without(packetize(speech())[:5], {3}):
            websocket.send(packet)
        assert [next_nack(websocket)[0]["sequences"] for _ in range(2)] == [[3], [3]]


@pytest.mark.parametrize("nack", [False, True])
def test_the_client_gets_nack_events_only_if_it_asks(server, nack):
    with Client(server.url).conceal(8000, clock="eager", delay_ms=2000, nack=nack) as stream:
        result = stream.finish(without(packetize(speech())[:5], {3}))
    assert any(event["type"] == "nack" for event in result.events) == nack


@pytest.mark.parametrize(
    ("route", "query", "words"),
    [
        ("conceal", "framing=raw&nack=true", "leave nack out, or use framing=rtp"),
        ("conceal", "framing=raw&clock=eager", "clock=packets"),
        ("conceal", "nack=perhaps", "nack is 'perhaps'"),
        ("decode", "clock=soon", "'eager'"),
        ("formants", "nack=true", "framing=rtp"),
    ],
)
def test_settings_that_cannot_work_are_refused(server, route, query, words):
    reply = server.converse(f"sample_rate=8000&{query}", [], route)
    assert words in reply.events[-1]["message"]
    assert reply.close_code == 1008


@pytest.mark.parametrize("rate", [8000, 44_100])
def test_the_resent_transport_restores_what_the_damaged_version_lacks(server, rate):
    x = speech(rate, 6)
    with Client(server.url).simulate(rate, transport="resent", loss=0.2, burst=5, seed=1) as stream:
        result = stream.finish(np.array_split(x, 100))
    original, damaged, repaired = result.audio.T
    np.testing.assert_array_equal(original, x)
    # The stream's end leaves no time to ask.
    np.testing.assert_array_equal(repaired[: 5 * rate], x[: 5 * rate])
    assert np.mean(damaged != x) > 0.03
    assert stream.ready["latency_ms"] == 620
    assert result.events[-1]["retransmitted_packets_received"] > 10
