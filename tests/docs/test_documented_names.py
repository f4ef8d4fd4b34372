"""What the manual names is there. Its examples run in test_docs.py."""

import inspect
import json
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import voxmend
from tests.docs.settings_page import PATH, settings_page
from tests.signals import speech
from voxmend.clients.cli import main

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))}
CODE = re.findall(r"```.*?```|`[^`\n]+`", "\n".join(PAGES.values()), re.DOTALL)
COMMANDS = "serve", "warm-up", "simulate", "repair", "mic", "relay", "formants", "vowels"
# Of Docker, curl, Node, the benchmarks and an example.
OTHERS_FLAGS = {
    *("--build-arg", "--network", "--read-only", "--tmpfs", "--data-binary", "--experimental-websocket"),
    *("--only", "--speech"),
}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text))


def names_in_table(page, header, after=""):
    """Those in the first column."""
    text = PAGES[ROOT / "docs/reference" / page]
    table = re.search(rf"^\| {header} \|.*\n((?:\|.*\n)+)", text[text.index(after) :], re.MULTILINE)[1]
    return [name for row in table.splitlines() for name in re.findall(r"`(\w+)", row.split("|")[1])]


def test_the_commands_take_each_flag(capsys):
    offered = {}
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            main([command, "--help"])
        offered[command] = flags_in(capsys.readouterr().out)
    assert flags_in(" ".join(CODE)) - OTHERS_FLAGS - set().union(*offered.values()) == set()
    for command, rest in re.findall(rf"voxmend ({'|'.join(COMMANDS)}) ([^`|#\n]*)", "\n".join(CODE)):
        assert flags_in(rest) <= offered[command], command


def test_each_signature_names_its_functions_own_arguments():
    """In a heading or a table, each name is an argument. A call in a sentence may pass its own variables."""
    calls = re.findall(r"(^#+ |^\| )?`([\w.]+)\(([^()]*)\)`", "\n".join(PAGES.values()), re.MULTILINE)
    calls = [call for call in calls if call[1].split(".")[0] in voxmend.__all__]
    assert len(calls) > 15
    for is_signature, name, arguments in calls:
        taken = inspect.signature(reduce(getattr, name.split("."), voxmend)).parameters
        if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in taken.values()):
            pattern = r"(?:^|, )([a-z_]\w*)(?=[=,]|$)" if is_signature else r"(\w+)="
            assert set(re.findall(pattern, arguments)) <= taken.keys(), name


def test_a_concealer_has_each_member():
    concealer = voxmend.Concealer(8000)
    assert [name for name in names_in_table("library.md", "member") if name not in dir(concealer)] == []


def test_the_demodulator_takes_each_argument():
    settings = dict.fromkeys((names_in_table("papers.md", "parameter")), 0.5)
    assert "alpha_nu" in settings
    assert np.isfinite(voxmend.AmFmDemodulator(8000, [500], **settings).push(speech()[:80]).phase).all()


def test_a_formant_frame_has_each_field():
    frame = voxmend.FormantTracker(8000).flush().dtype
    assert list(frame.names) == names_in_table("formats.md", "field", after="## Formant frames")
    assert [frame[name].shape for name in ("frequency", "bandwidth", "uncertainty", "amplitude")] == [(4,)] * 4


def test_the_server_describes_the_names_that_no_test_of_a_route_uses(server):
    described, messages = (json.loads(server.request("GET", path)[1]) for path in ("/openapi.json", "/v1/schema.json"))
    taken = {parameter["name"] for parameter in described["paths"]["/v1/repair"]["post"]["parameters"]}
    assert {"trace_column", "trace_marks"} <= taken
    assert "time_ms" in messages["$defs"]["Dtmf"]["required"]


def test_the_page_of_settings_is_current():
    assert settings_page() == PATH.read_text(), "run `python -m tests.docs.settings_page`"
