import base64
import hmac
import json
import os
import subprocess
from contextlib import nullcontext

import pytest
from websockets.exceptions import InvalidStatus

from tests.server import CLOSE, VOXMEND, running_server, wait_until
from voxmend import SAMPLE_PATH

KEY, RATE = "second-key-1234", "sample_rate=8000"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "server.log"


@pytest.fixture(scope="module")
def locked(server, log):
    secrets = {"VOXMEND_API_KEYS": f"first, {KEY}", "VOXMEND_TWILIO_AUTH_TOKEN": "shh"}
    flags = "--allowed-origins", "https://app.example", "--public-url", "https://voice.example"
    with log.open("w") as file, running_server(*flags, env=os.environ | secrets, stderr=file) as running:
        running.wait_until_ready()
        yield running


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"additional_headers": {"Authorization": f"bearer {KEY}"}}, 1000),
        ({"subprotocols": ["token", "first"]}, 1000),
        ({}, 1008),
        ({"additional_headers": {"Authorization": f"Bearer {KEY[:-1]}"}}, 1008),
        ({"additional_headers": {"Authorization": "Bearer "}}, 1008),
        ({"subprotocols": ["token"]}, 1008),
    ],
)
def test_a_stream_needs_a_key(locked, options, code):
    reply = locked.converse(RATE, [CLOSE], **options)
    assert reply.close_code == code
    assert code == 1000 or "API key" in reply.events[0]["message"]


def test_an_upload_needs_a_key_and_probes_and_pages_do_not(locked):
    for key, status in ((KEY, 200), ("wrong", 401)):
        assert (
            locked.request("POST", "/v1/repair", SAMPLE_PATH.read_bytes(), {"Authorization": f"Bearer {key}"})[0]
            == status
        )
    assert {locked.status(path) for path in ("/healthz", "/readyz", "/demo", "/docs")} == {200}


def test_carriers_are_known_by_signature_or_by_a_key_in_the_path(locked):
    def answer(route, **headers):
        return locked.converse("", [], route, additional_headers=headers).events[0]["message"]

    for url in (b"wss://voice.example/v1/twilio", b"wss://voice.example:443/v1/twilio"):
        signature = base64.b64encode(hmac.digest(b"shh", url, "sha1")).decode()
        assert "route is off" in answer("twilio", **{"X-Twilio-Signature": signature})
    assert "Signature" in answer("twilio", **{"X-Twilio-Signature": signature[::-1]})
    assert "route is off" in answer(f"telnyx/{KEY}")
    assert "API key" in answer("telnyx/wrong")


def test_logs_are_json_with_a_stream_id_and_no_key(locked, log):
    locked.converse(f"{RATE}&key={KEY}", [CLOSE], subprotocols=["token", KEY])
    locked.converse("", [], f"telnyx/{KEY}")
    wait_until(lambda: "telnyx" in log.read_text().splitlines()[-1] and "closed" in log.read_text().splitlines()[-1])
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert KEY not in log.read_text()
    assert "--telnyx-upstream" in lines[-2]["reason"]
    assert [line["message"] for line in lines if line.get("stream") == lines[-1]["stream"]] == [
        "Stream opened.",
        "Stream refused.",
        "Stream closed.",
    ]


@pytest.mark.parametrize("origin", ["https://elsewhere.example", "null", "http://127.0.0.1:1", "http://["])
def test_another_sites_page_is_refused(server, origin):
    with pytest.raises(InvalidStatus, match="403"):
        server.connect(RATE, origin=origin)
    assert server.request("POST", "/v1/formants", b"x", {"Origin": origin})[0] == 403


def test_a_name_that_was_pointed_at_loopback_is_still_another_site(server):
    host = f"elsewhere.example:{server.port}"
    assert server.request("POST", "/v1/repair", b"x", {"Origin": f"http://{host}", "Host": host})[0] == 403


def test_its_own_pages_and_those_that_the_operator_names_are_welcome(server, locked):
    assert server.converse(RATE, [CLOSE], origin=f"http://127.0.0.1:{server.port}").close_code == 1000
    for origin in ("https://app.example", "https://voice.example"):
        assert locked.converse(RATE, [CLOSE], origin=origin, subprotocols=["token", KEY]).close_code == 1000


def test_a_public_address_with_no_key_gets_a_warning(monkeypatch, capsys):
    from voxmend.service.api import server

    monkeypatch.setattr(server.uvicorn.Server, "run", lambda *_: None)
    monkeypatch.setattr(server.system, "listen", lambda *_: nullcontext())
    monkeypatch.setattr(server.logging.config, "dictConfig", lambda _: None)
    warnings = []
    monkeypatch.setattr(server, "log", lambda message, *_, **__: warnings.append("no key" in message))
    for host, keys, is_warned in (("0.0.0.0", "", True), ("0.0.0.0", "k", False), ("127.0.0.1", "", False)):
        monkeypatch.setattr(os, "environ", {"VOXMEND_HOST": host, "VOXMEND_API_KEYS": keys})
        warnings.clear()
        server.run({})
        assert any(warnings) == is_warned


def test_a_wrong_variable_is_named_and_not_quoted():
    environment = os.environ | {"VOXMEND_TWILIO_UPSTREAM": "http://secret"}
    run = subprocess.run([VOXMEND, "serve"], env=environment, capture_output=True, text=True, check=False)
    assert (run.returncode, "VOXMEND_TWILIO_UPSTREAM" in run.stderr, "secret" in run.stderr) == (1, True, False)
