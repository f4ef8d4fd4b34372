import json
import time

import jsonschema
import pytest
from scipy.signal import resample_poly

from tests.server import CLOSE, read_to_end, running_server, wait_until
from tests.signals import snr_db, speech, tone, wav
from voxmend import Client, Refused
from voxmend.service.api.routes.pace import MOST_QUEUED_REPLIES, MOST_QUEUED_S
from voxmend.service.wire import pcm

END, INTERRUPT, FLUSH = (json.dumps({"type": name}) for name in ("end", "interrupt", "flush"))
QUERY = {"sample_rate": 8000}
X = speech(seconds=1)


def played(said):
    return [(event["played_s"], event["interrupted"]) for event in said.of_type("reply")]


def test_close_delivers_the_whole_reply_in_real_time(server):
    data, before = pcm.encode(X), server.metric("voxmend_replies_total")
    with server.connect(QUERY, "pace") as websocket:
        messages, started = [websocket.recv()], time.monotonic()
        for message in (data[:9001], data[9001:], CLOSE):
            websocket.send(message)
        timed = [(time.monotonic() - started, message) for message in websocket]
    frames = [(time_s, message) for time_s, message in timed if isinstance(message, bytes)]
    assert b"".join(frame for _, frame in frames) == data
    assert {len(frame) for _, frame in frames} == {320}
    assert all(time_s >= 0.02 * n for n, (time_s, _) in enumerate(frames))  # A busy machine only makes them later.
    events = [json.loads(text) for text in messages + [message for _, message in timed] if isinstance(text, str)]
    assert {"type": "reply", "played_s": 1.0, "interrupted": False} in events
    assert (events[-1]["type"], events[-1]["replies"], events[-1]["breaks"]) == ("summary", 1, 0)
    schema = json.loads(server.request("GET", "/v1/schema.json")[1])
    for event in (*events, json.loads(END), json.loads(INTERRUPT)):
        jsonschema.validate(event, schema)
    wait_until(lambda: server.metric("voxmend_replies_total") == before + 1)


def test_nothing_comes_between_replies_and_half_a_sample_does_not_garble_the_next(server):
    data = pcm.encode(X[4000:4800])
    with server.connect(QUERY, "pace") as websocket:
        websocket.recv()
        for sent in (data + b"\x7f", wav(data, 8000), data):
            websocket.send(sent)
            websocket.send(END)
            assert b"".join(websocket.recv(30) for _ in range(5)) == data
            assert json.loads(websocket.recv(30)) == {"type": "reply", "played_s": 0.1, "interrupted": False}
            with pytest.raises(TimeoutError):
                websocket.recv(0.1)


@pytest.mark.parametrize("has_closed", [False, True])
def test_an_interruption_says_how_much_was_heard(server, has_closed):
    with server.connect(QUERY, "pace") as websocket:
        websocket.recv()
        for message in (pcm.encode(tone(300, seconds=60)), END, pcm.encode(X), *[CLOSE] * has_closed):
            websocket.send(message)
        first = [websocket.recv(30) for _ in range(5)]
        websocket.send(INTERRUPT)
        if not has_closed:
            websocket.send(CLOSE)
        said = read_to_end(websocket)
    heard = pcm.decode(b"".join(first) + said.audio)
    assert played(said) == [(pytest.approx(len(heard) / 8000 - 0.02), True), (0, True)]
    assert len(heard) < 30 * 8000
    assert not heard[-80:].any()


def test_the_client_gets_a_phones_format(server):
    x = speech(24_000, 0.5)
    with Client(server.url).pace(
        24_000, encoding="float32", output_sample_rate=8000, output_encoding="mulaw"
    ) as stream:
        result = stream.finish([x])
    assert len(result.audio) % 160 == 0
    assert snr_db(resample_poly(x, 1, 3), result.audio[:4000]) > 20


@pytest.mark.parametrize(
    ("messages", "accepted_s", "words"),
    [
        ([bytes([0x20]) * 8000 * (MOST_QUEUED_S // 3 + 5)] * 4, MOST_QUEUED_S + 15, "s of audio is waiting"),
        ([bytes([0x20]) * 16_000, END] * 2 * MOST_QUEUED_REPLIES, 2 * MOST_QUEUED_REPLIES, "replies are waiting"),
    ],
    ids=["audio", "replies"],
)
def test_a_client_that_is_too_far_ahead_gets_its_audio_and_the_reason(server, messages, accepted_s, words):
    said = server.converse({**QUERY, "encoding": "mulaw", "output_encoding": "mulaw"}, messages, "pace")
    assert (said.close_code, words in said.events[-1]["message"]) == (1008, True)
    assert said.audio.count(0x20) == 8000 * sum(played_s for played_s, _ in played(said)) >= 8000 * accepted_s


def test_flush_sends_a_long_reply_at_once(server):
    data = pcm.encode(speech(seconds=60))
    said = server.converse(QUERY, [data, FLUSH, CLOSE], "pace")
    assert (said.audio, played(said)) == (data, [(60, False)])


def test_a_listener_needs_a_key_and_is_not_idle():
    with running_server("--idle-s", "1", "--api-keys", "secret") as server:
        server.wait_for("/healthz")
        with pytest.raises(Refused, match="API key"), Client(server.url).pace(8000):
            pass
        with Client(server.url, "secret").pace(8000) as stream:
            assert len(stream.finish([speech(seconds=3)]).audio) == 3 * 8000


@pytest.mark.parametrize(
    ("route", "query", "message", "words"),
    [
        ("conceal", QUERY, END, "only /v1/pace takes end"),
        ("pace", QUERY, '{"type": "lost", "ms": 20}', "only /v1/conceal"),
        ("pace", {**QUERY, "output_sample_rate": 0}, CLOSE, "output_sample_rate must be"),
        ("pace", {**QUERY, "output_encoding": "opus"}, CLOSE, "output_encoding"),
    ],
)
def test_a_mistake_is_named(server, route, query, message, words):
    assert words in server.converse(query, [message], route).events[-1]["message"]
