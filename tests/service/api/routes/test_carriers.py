import socket

import pytest

from tests.carrier import CLEAR, agent, audio_in, call
from tests.server import read_to_end, running_server
from tests.signals import snr_db, vowel, without
from voxmend import Client


@pytest.fixture(scope="module")
def proxied(server):
    with agent() as (url, heard), running_server("--twilio-upstream", url, "--telnyx-upstream", url) as running:
        running.wait_until_ready()
        yield running, heard


@pytest.mark.parametrize("carrier", ["twilio", "telnyx"])
def test_the_agent_hears_a_repaired_call_and_is_heard_untouched(proxied, carrier):
    (running, heard), x = proxied, vowel(seconds=1)
    heard.clear()
    opening, media, stop = call(carrier, x)
    with Client(running.url).carrier(carrier) as websocket:
        for message in [*opening, b"\1\2", *without(media, {10, 30}), stop]:
            websocket.send(message)
        assert websocket.recv(30) == CLEAR
        assert read_to_end(websocket).close_code == 4001
    assert [*heard[:3], heard[-1]] == [*opening, b"\1\2", stop]
    assert snr_db(x, audio_in(heard[3:])) > 18


def test_only_the_operator_chooses_the_upstream(server):
    with agent() as (url, heard):
        reply = server.converse({"upstream": url}, call("twilio", vowel())[0], "twilio")
    assert (reply.close_code, heard) == (1008, [])
    assert "--twilio-upstream" in reply.events[0]["message"]


@pytest.fixture(scope="module")
def locked(server):
    """Twilio's agent is down, and Telnyx's notes the paths that it is asked for."""
    paths = []
    with agent(paths) as (url, _), socket.socket() as down:
        down.bind(("127.0.0.1", 0))
        flags = "--telnyx-upstream", f"{url}?a=1", "--twilio-upstream", f"ws://127.0.0.1:{down.getsockname()[1]}"
        with running_server(*flags, "--api-keys", "KEY") as running:
            running.wait_until_ready()
            yield running, paths


def test_an_agent_that_is_down_is_reported(locked):
    assert locked[0].converse("", [], "twilio/KEY").close_code == 1014


def test_the_rest_of_the_path_and_the_query_reach_the_agent_but_not_our_key(locked):
    (running, paths), (opening, _, stop) = locked, call("telnyx", vowel())
    for rest, query in (("call42", ""), ("", "id=call42&a=2&key=KEY"), ("/@elsewhere/a%3Fb", "")):
        assert running.converse(query, [*opening, stop], f"telnyx/KEY/{rest}").close_code == 4001
    for rest in ("..", "%2e%2e/x", "%252e%252e", "x%5C..%5Cy"):
        assert running.converse("", [], f"telnyx/KEY/{rest}").close_code == 1008
    assert paths == ["/agent/call42?a=1", "/agent?a=1&id=call42", "/agent/%40elsewhere/a%3Fb?a=1"]
