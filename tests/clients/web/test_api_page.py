"""The API's page is enough to write a client, and says what the server does."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.carrier import agent, media_in
from tests.clients.web.pages import wait_for
from tests.server import CLOSE, running_server
from tests.signals import packetize, speech
from voxmend.service.wire import pcm

KEY = "q+Zx/9w=="


def texts_by_section(page, selector):
    script = """(selector) => Object.fromEntries([...document.querySelectorAll("section")]
      .map((section) => [section.id, [...section.querySelectorAll(selector)].map((one) => one.textContent)]))"""
    return page.evaluate(script, selector)


def examples_on(page, server):
    page.goto(f"http://127.0.0.1:{server.port}/docs")
    wait_for(page, "main", "Message: stats")
    return {route: texts[0] for route, texts in texts_by_section(page, "pre").items() if texts}


def run_example(route, code, key, folder):
    command = [sys.executable, "-c", code] if route.startswith("ws") else ["sh", "-ec", code]
    environment = {**os.environ, "KEY": key, "no_proxy": "*"}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(command, cwd=folder, env=environment, check=False, **output)


def field_names(value, path=""):
    """As the page writes them, such as frames[].time."""
    if isinstance(value, list):
        return field_names(value[0], f"{path}[]") if value else set()
    if not isinstance(value, dict):
        return set()
    paths = {f"{path}.{name}".lstrip("."): inner for name, inner in value.items()}
    return set(paths).union(*(field_names(inner, name) for name, inner in paths.items()))


def test_the_page_tells_each_settings_values_and_each_messages_routes(page, server):
    page.goto(f"http://127.0.0.1:{server.port}/docs")
    wait_for(page, "main", "Message: stats")
    for words in (
        r"method\s+How gaps are filled.*Takes auto, kalman.*classic\. Default auto",
        r"sample_rate\s.*integer from 8000 to 96000\. Required",
        r"payload_type\s+The RTP type that carries.*96 to 127.*Only with framing=rtp",
        r"Message: lost\s+JSON text from the client, on /v1/conceal\.",
        "BIG-endian",
        "Voxmend-Dropouts",
    ):
        wait_for(page, "main", words, 0)


def test_each_routes_example_runs_as_the_page_shows_it_with_a_key(page, tmp_path):
    paths = []
    with (
        agent(paths) as (url, heard),
        running_server(
            "--max-load=0",
            "--rtp-ports=21000-21099",
            "--api-keys",
            KEY,
            "--twilio-upstream",
            url,
            "--telnyx-upstream",
            url,
        ) as locked,
    ):
        locked.wait_until_ready()
        printed = {}
        for route, code in examples_on(page, locked).items():
            run = run_example(route, code, KEY, tmp_path)
            assert run.returncode == 0, run.stdout
            printed[route] = run.stdout
        titles, shown = (texts_by_section(page, selector) for selector in ("h2", "th"))
        routes = json.loads(locked.request("GET", "/")[1])["websockets"]
        described = json.loads(locked.request("GET", "/v1/schema.json")[1])
    assert {f"ws{route}" for route in routes} | {"post/v1/formants", "post/v1/repair"} <= printed.keys()
    for route in routes[:5]:
        types = [json.loads(line)["type"] for line in printed[f"ws{route}"].splitlines() if line.startswith("{")]
        steps = [step for step in described["x-routes"][route]["steps"] if step["from"] == "server"]
        listed = str([described["$defs"][name]["properties"]["type"] for step in steps for name in step["messages"]])
        assert (types[0], types[-1], "warning" in types) == ("ready", "summary", False)
        assert [name for name in types if f"'{name}'" not in listed] == []
    assert '"gap"' in printed["ws/v1/conceal"]
    assert (paths, len(media_in(heard))) == (["/agent"] * 2, 10)
    assert "voxmend-dropouts" in printed["post/v1/repair"].lower()
    for route, name in {"post/v1/formants": "talk.json", "post/v1/simulate": "played.json"}.items():
        assert field_names(json.loads((tmp_path / name).read_text())) <= set(shown[route])
    for route in routes[:6]:
        for message in (json.loads(line) for line in printed[f"ws{route}"].splitlines() if line.startswith("{")):
            names = [
                one
                for name in shown
                if message["type"] in re.findall(r"[:,] (\w+)", titles[name][0])
                for one in shown[name]
            ]
            assert field_names(message) - {*names, *shown[f"ws{route}"]} <= {"framing"}


def test_each_example_that_is_refused_says_why(page, tmp_path):
    with running_server("--api-keys", KEY) as locked:
        locked.wait_until_ready()
        examples = examples_on(page, locked)
        for route in ("ws/v1/twilio", "ws/v1/telnyx", "ws/v1/pace", "post/v1/formants"):
            assert "API key" in run_example(route, examples[route], "wrong", tmp_path).stdout
        for route, flag in {"ws/v1/twilio": "--twilio-upstream", "ws/v1/call": "--rtp-ports"}.items():
            said = run_example(route, examples[route], KEY, tmp_path).stdout
            assert (flag in said, "Traceback" in said) == (True, False)


def test_nothing_overflows_at_320_px(page, server):
    page.set_viewport_size({"width": 320, "height": 640})
    examples_on(page, server)
    script = """[...document.querySelectorAll("html, nav, section, h2, th, td")]
      .filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.innerText.slice(0, 40))"""
    assert page.evaluate(script) == []


@pytest.mark.parametrize("route", ["conceal", "decode", "formants", "simulate", "pace"])
def test_the_server_keeps_to_the_values_that_are_published(server, route):
    def accepts(name, value):
        query = {"sample_rate": 8000, **({"framing": "rtp"} if route == "formants" else {}), name: value}
        return server.converse(query, [CLOSE], route).events[0]["type"] == "ready"

    described = json.loads(server.request("GET", "/v1/schema.json")[1])
    for name, field in described["$defs"][described["x-routes"][f"/v1/{route}"]["settings"]]["properties"].items():
        assert field["description"]
        choices = [choice for choice in field.get("enum", ()) if choice != "float32"]
        assert [choice for choice in choices if not accepts(name, choice)] == []
        if "maximum" in field:
            low, high = field["minimum"], field["maximum"]
            assert not accepts(name, low - 1)
            assert not accepts(name, high + 1)
            assert name.startswith("pitch") or (accepts(name, low) and accepts(name, high))


def test_openapi_says_how_to_send_a_key(server):
    described = json.loads(server.request("GET", "/openapi.json")[1])
    assert described["components"]["securitySchemes"]["key"]["scheme"] == "bearer"
    assert [described["paths"][f"/v1/{name}"]["post"]["security"] for name in ("repair", "formants")] == [
        [{"key": []}]
    ] * 2


@pytest.mark.parametrize("gain", [1, 0.02])
@pytest.mark.parametrize("framing", ["rtp", "raw"])
def test_swapped_bytes_are_put_right_in_rtp_and_get_one_warning_when_bare(server, framing, gain):
    x = gain * speech()
    for sent, warnings in ((x, 0), (pcm.decode(pcm.encode(x), "linear16", pcm.NETWORK_ORDER), 1)):
        messages = packetize(sent) if framing == "rtp" else [pcm.encode(sent)[:333], pcm.encode(sent)[333:]]
        said = server.converse({"sample_rate": 8000, "framing": framing}, [*messages, CLOSE])
        assert ["swapped" in event["message"] for event in said.of_type("warning")] == [True] * (
            warnings and framing == "raw"
        )
        if framing == "rtp":
            assert said.audio == pcm.encode(x)
