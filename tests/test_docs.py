import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import voxmend
from voxmend.service.api.config import ServerConfig, flag_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "SECURITY.md", *sorted(ROOT.glob("docs/*.md"))]
# What each page's Python examples print, in order.
PRINTED = {
    "README.md": [r"True 32"],
    "codecs.md": [r"True 0.2", r"1[6-9] dB"],
    "development.md": [r"\[1. +0.5 0.5\]"],
    "formants.md": [r"\[ *\d{3}\.\d*( +\d{4}\.\d*){3} *\]"],
    "hmm.md": [r"(8[5-9]|9\d)% right, where rounding gets 5\d%\n\[0.9"],
    "library.md": [r"True 32"],
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_print_what_they_should(page, server, tmp_path):
    examples = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    for example, printed in zip(examples, PRINTED.get(page.name, []), strict=True):
        (script := tmp_path / "example.py").write_text(
            textwrap.dedent(example).replace("http://127.0.0.1:8000", server.url)
        )
        assert re.match(printed, subprocess.check_output([sys.executable, script], text=True))


def test_the_readmes_commands_write_their_files(tmp_path):
    for line in re.findall(r"^voxmend .* -o .*", (ROOT / "README.md").read_text(), re.MULTILINE):
        program, *arguments = shlex.split(line, comments=True)
        subprocess.run([Path(sys.executable).with_name(program), *arguments], cwd=tmp_path, check=True)
    assert {"repaired.wav", "coded.wav", "mended.wav", "formants.csv"} < {path.name for path in tmp_path.iterdir()}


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
