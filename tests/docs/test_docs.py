import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import voxmend
from voxmend.clients.cli import main
from voxmend.service.api.config import ServerConfig, flag_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "SECURITY.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
COMMAND = re.compile(r"^voxmend .* -o .*", re.MULTILINE)
# What each page's Python examples print, in order.
PRINTED = {
    "README.md": [r"True 32"],
    "agents.md": [r"True 0"],
    "architecture.md": [r"$"],
    "codecs.md": [r"True 0.2", r"1[6-9] dB"],
    "delay.md": [r"True 15"],
    "development.md": [r"\[1. +0.5 0.5\]"],
    "formants.md": [r"\[ *\d{3}\.\d*( +\d{4}\.\d*){3} *\]"],
    "hmm.md": [r"(8[5-9]|9\d)% right, where rounding gets 5\d%\n\[0.9"],
    "library.md": [r"True 32"],
    "pacing.md": [  # A stall of the machine may break the two that run in real time.
        r"\[PlayedReply\(played_s=3.0, interrupted=False\)\] 0 breaks",
        r"{'type': 'reply', 'played_s': 2.0, 'interrupted': False}",
        r"1 reply, \d breaks",
        r"2.0 s, \d breaks",
        r"\[PlayedReply\(played_s=2.0, interrupted=False\)\]",
    ],
    "phone.md": [r"[56]\d mulaw bye"],  # A stall of the machine adds a pause to the 50 frames.
    "vowels.md": [r"\['a' 'b'\] \[\d{3}\. \d{3}\.\]"],
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_print_what_they_should(page, server, tmp_path):
    examples = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    for example, printed in zip(examples, PRINTED.get(page.name, []), strict=True):
        (script := tmp_path / "example.py").write_text(
            textwrap.dedent(example).replace("http://127.0.0.1:8000", server.url)
        )
        assert re.match(printed, subprocess.check_output([sys.executable, script], text=True))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if COMMAND.search(page.read_text())], ids=lambda page: page.name
)
def test_the_commands_work_when_pasted(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in COMMAND.findall(page.read_text()):
        arguments = shlex.split(line, comments=True)[1:]
        assert main(arguments) == 0
        assert Path(arguments[arguments.index("-o") + 1]).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_public_name_and_server_setting_is_in_the_manual():
    library, operations = ((ROOT / "docs" / name).read_text() for name in ("library.md", "operations.md"))
    assert [name for name in voxmend.__all__ if f"`{name}`" not in library] == []
    assert [name for name in ServerConfig.model_fields if f"`{flag_of(name)}`" not in operations] == []
