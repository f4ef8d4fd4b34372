import re
import shlex
import subprocess
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path

import pytest

import voxmend
from tests.server import free_port
from tests.service.media.relay.test_fixed_route import relay
from voxmend.clients.cli import main
from voxmend.service.api.config import ServerConfig, flag_of

ROOT = Path(__file__).parents[2]
GUIDES = sorted(ROOT.glob("docs/*.md"))
REFERENCE = sorted(ROOT.glob("docs/reference/*.md"))
NOTES = [ROOT / folder / "README.md" for folder in ("benchmarks", "kernels", "service", "tests", "training")]
PAGES = [*ROOT.glob("*.md"), *GUIDES, *REFERENCE, *NOTES]
# A Python program and the output that is shown below it, or a command that writes a file.
STEP = re.compile(
    r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?|^voxmend ([^\n]* -o [^\n]*)", re.DOTALL | re.MULTILINE
)
# A program must print what its page shows. These patterns stand in for the lines that may vary, or that are not shown.
VARYING = {
    "docs/formants.md": r"Median pitch 1[67]\d Hz, F1 [45]\d\d Hz, F2 1[78]\d\d Hz\n",
    "docs/vowels.md": r"a: F1 \d{3} Hz, F2 \d+ Hz\ne: F1 \d{3} Hz, F2 \d+ Hz\n",
    "docs/reference/papers.md": r"1[6-9] dB\n|(8[5-9]|9\d)% right, where rounding gets 5\d%\n\[0.9.*\n",
    "kernels/README.md": r"\[1. +0.5 0.5\]\n",
    # These run in real time, so a stall of the machine may add a break or a pause, or leave a gap unfilled.
    "docs/pacing.md": r"(1 reply|2.0 s), \d breaks\n",
    "docs/phone.md": r"[56]\d frames in mulaw ended by bye\n",
    "docs/relay.md": r"90 packets sent, (9[1-9]|100) heard\n",
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def with_own_ports(program, stack, request):
    """Start the server or the relay that the program expects, and point the program at it."""
    if "127.0.0.1:8000" in program:
        return program.replace("http://127.0.0.1:8000", request.getfixturevalue("server").url)
    if "6004" in program:
        to = free_port()
        (_, port), _ = relay(stack, to)
        return re.sub("[56]004", lambda match: str(to if match[0] == "6004" else port), program)
    return program


@pytest.mark.parametrize("page", [page for page in sorted(PAGES) if STEP.search(page.read_text())], ids=name_of)
def test_a_pages_programs_and_commands_work_in_turn(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    for program, shown, command in STEP.findall(page.read_text()):
        if command:
            arguments = shlex.split(command, comments=True)
            assert main(arguments) == 0
            output = Path(arguments[arguments.index("-o") + 1])
            assert list(tmp_path.glob(f"{output.stem}*{output.suffix}"))
            continue
        with ExitStack() as stack:
            Path("example.py").write_text(with_own_ports(textwrap.dedent(program), stack, request))
            printed = subprocess.check_output([sys.executable, "example.py"], text=True)
        assert printed
        assert printed == shown or re.fullmatch(VARYING.get(name_of(page), ""), printed), printed


def test_the_guides_new_codec_is_played_once_it_is_in_the_table():
    (codec,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)
    use = """
from voxmend.service.stream.codecs import table
table.CODECS["linear8"] = L8
table.ENCODINGS += ("linear8",)
from voxmend import Concealer, RtpPacket
concealer = Concealer(8000, encoding="linear8")
heard = [concealer.push(RtpPacket(96, n, 160 * n, 1, bytes([192] * 160), n == 0)) for n in range(20)]
assert np.concatenate([*heard, concealer.flush()]).tolist() == [0.5] * 3200
"""
    subprocess.run([sys.executable, "-c", codec + use], check=True)


@pytest.mark.parametrize("guide", GUIDES, ids=name_of)
def test_a_guide_shows_what_each_of_its_programs_prints(guide):
    shown = [shown for program, shown, _ in STEP.findall(guide.read_text()) if program]
    assert shown
    assert all(shown)


@pytest.mark.parametrize(
    ("pages", "limit"),
    [([ROOT / "README.md"], 750), (GUIDES, 12_000), ([ROOT / "README.md", *GUIDES, *REFERENCE, *NOTES], 31_794)],
    ids=["README", "guides", "whole manual"],
)
def test_the_manual_is_short(pages, limit):
    assert sum(len(page.read_text().split()) for page in pages) <= limit


@pytest.mark.parametrize("page", sorted(PAGES), ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_public_name_and_server_setting_is_in_the_manual():
    pages = {page.stem: page.read_text() for page in REFERENCE}
    library, settings = pages["library"] + pages["papers"], pages["settings"]
    assert [name for name in voxmend.__all__ if not re.search(rf"`{name}\b", library)] == []
    assert [name for name in ServerConfig.model_fields if f"`{flag_of(name)}`" not in settings] == []
