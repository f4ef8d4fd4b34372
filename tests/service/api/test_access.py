import base64
import hmac
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from websockets.exceptions import InvalidStatus

from tests.server import CLOSE, ISOLATED, VOXMEND, demo_address, running_server, wait_until
from voxmend import SAMPLE_PATH
from voxmend.service.api.config import ServerConfig

KEY, RATE = "second-key-1234", "sample_rate=8000"
AGENT, PUBLIC_URL = "ws://127.0.0.1:1/agent", "https://voice.example"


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


def check_every_address(log):
    with Path(log).open("w") as file, running_server("--host", "0.0.0.0", stderr=file) as public:
        public.wait_until_ready()
        page, key = demo_address(Path(log)).split("#key=")
        assert (page, len(key)) == (f"http://localhost:{public.port}/", 48)
        assert public.converse(RATE, [CLOSE]).close_code == 1008
        assert public.request("POST", "/v1/repair", b"x")[0] == 401
        assert public.converse(RATE, [CLOSE], subprotocols=["token", key]).close_code == 1000
    assert Path(log).read_text().count(key) == 1


def test_a_server_on_every_address_makes_a_key_and_prints_it_once(server, tmp_path):
    if subprocess.run(["env", *ISOLATED, "true"], check=False).returncode:
        pytest.skip("needs a network namespace, and ip")
    script = f"import runpy, sys; runpy.run_path({__file__!r})['check_every_address'](sys.argv[1])"
    subprocess.run(
        [*ISOLATED, sys.executable, "-c", script, tmp_path / "log"], cwd=Path(__file__).parents[3], check=True
    )


def test_the_operators_own_key_is_not_printed(locked, log):
    assert demo_address(log) == f"{PUBLIC_URL}/"


def test_a_flag_opens_a_public_server_but_not_its_agent(server, tmp_path):
    flags = "--allow-anyone", "--public-url", PUBLIC_URL, "--twilio-upstream", AGENT, "--twilio-auth-token", "shh"
    with (tmp_path / "log").open("w") as file, running_server(*flags, stderr=file) as opened:
        opened.wait_until_ready()
        assert demo_address(tmp_path / "log") == f"{PUBLIC_URL}/"
        assert opened.converse(RATE, [CLOSE]).close_code == 1000
        assert "Signature" in opened.converse("", [], "twilio").events[0]["message"]


@pytest.mark.parametrize("public", [{"host": "0.0.0.0"}, {"public_url": PUBLIC_URL}], ids=["host", "url"])
@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"twilio_upstream": AGENT}, "set VOXMEND_TWILIO_AUTH_TOKEN, or set VOXMEND_API_KEYS"),
        ({"twilio_upstream": AGENT, "twilio_auth_token": "", "api_keys": ","}, "/v1/twilio/KEY"),
        ({"telnyx_upstream": AGENT, "twilio_auth_token": "shh"}, "upstream; set VOXMEND_API_KEYS"),
        ({"telnyx_upstream": AGENT, "allow_anyone": "1"}, "/v1/telnyx/KEY"),
        ({"api_keys": KEY, "allow_anyone": "1"}, "only one"),
        ({"twilio_upstream": AGENT, "twilio_auth_token": "shh"}, None),
        ({"twilio_upstream": AGENT, "telnyx_upstream": AGENT, "api_keys": KEY}, None),
    ],
)
def test_each_public_agent_needs_a_secret_that_its_carrier_knows(public, settings, advice):
    if advice:
        with pytest.raises(ValueError, match=advice):
            ServerConfig.load(public | settings)
    else:
        assert ServerConfig.load(public | settings).upstream("twilio") == AGENT


def test_a_server_with_an_unguarded_agent_does_not_start():
    command = [VOXMEND, "serve", "--port", "0", "--public-url", PUBLIC_URL, "--telnyx-upstream", AGENT]
    run = subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)
    assert (run.returncode, len(run.stderr.splitlines()), "VOXMEND_API_KEYS" in run.stderr) == (1, 1, True)


def test_a_tunnel_to_loopback_does_not_reach_an_unguarded_agent(server):
    with running_server("--telnyx-upstream", AGENT) as local:
        local.wait_for("/healthz")
        reply = local.converse("", [], "telnyx", additional_headers={"X-Forwarded-For": "192.0.2.1"})
    assert (reply.close_code, "VOXMEND_API_KEYS" in reply.events[0]["message"]) == (1008, True)


def test_a_wrong_variable_is_named_and_not_quoted():
    environment = os.environ | {"VOXMEND_TWILIO_UPSTREAM": "http://secret"}
    run = subprocess.run([VOXMEND, "serve"], env=environment, capture_output=True, text=True, check=False)
    assert (run.returncode, "VOXMEND_TWILIO_UPSTREAM" in run.stderr, "secret" in run.stderr) == (1, True, False)
