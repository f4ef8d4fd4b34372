import re
import shutil
from pathlib import Path

import pytest

from benchmarks.harness.publish import PRINT_ONLY, publish

ROOT = Path(__file__).parents[2]
PAGE = """\
<!-- Narrow | 8 kHz = PESQ -->
<!-- Wide | PLCMOS -->

|  | 8 kHz | PLCMOS |
| --- | ---: | ---: |
| ours | 1 | 2 |
| peer | 3 |  |

<!-- Cost | encoding = encoder -->

|  | µs |
| --- | ---: |
| encoding | 4 |
"""
NARROW = "### Narrow\n\n|  | SNR | PESQ |\n| - | - | - |\n| zeros | 0 | 0 |\n| peer | 0 | 7 |\n| ours | 0 | 5 |\n\n"
WIDE = "### Wide\n\n|  | PLCMOS |\n| - | - |\n| ours | 6 |\n| peer | 0 |\n\n"
COST = "### Cost\n\n|  | kB | µs |\n| - | - | - |\n| decoder | 0 | 0 |\n| encoder | 0 | 8 |\n\n"


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "page.md"
    path.write_text(PAGE)
    return path


def test_a_heading_takes_its_whole_table_but_never_the_targets(page):
    page.write_text("### Targets\n\n### Speed\n\n| old |\n\nWords.\n\n### New\n\nEnd.\n")
    printed = "### Speed\n\n| new |\n\n### New\n\n| first |\n\n### Targets\n\n| a |\n"
    publish(f"{printed}\n### Kilobytes for a stream\n\n| print only |\n", page.parent)
    assert page.read_text() == "### Targets\n\n### Speed\n\n| new |\n\nWords.\n\n### New\n\n| first |\n\nEnd.\n"


def test_an_excerpt_takes_only_the_cells_that_it_names(page):
    publish(NARROW + WIDE + COST, page.parent)
    assert page.read_text() == PAGE.translate(str.maketrans("1234", "5678"))


def test_figures_from_sections_that_did_not_run_are_kept(page):
    publish(WIDE, page.parent)
    assert page.read_text() == PAGE.replace("2", "6")


@pytest.mark.parametrize("name", ["Narrow", "PESQ", "peer", "encoder", "µs"])
def test_a_name_changed_in_the_benchmark_is_an_error(page, name):
    with pytest.raises(ValueError, match=r"no page|no figure"):
        publish((NARROW + WIDE + COST).replace(name, "renamed"), page.parent)
    assert page.read_text() == PAGE


@pytest.mark.parametrize("name", ["| 8 kHz |", "| peer |", "| encoding |", "<!-- Wide |"])
def test_a_name_changed_in_the_page_is_an_error(page, name):
    page.write_text(PAGE.replace(name, f"{name[:-2]}s |"))
    with pytest.raises(ValueError, match=r"no page|no figure|no comment"):
        publish(NARROW + WIDE + COST, page.parent)


def test_every_figure_in_the_manuals_excerpts_has_a_source(tmp_path):
    publish("", shutil.copytree(ROOT / "docs", tmp_path / "docs"))


def test_a_page_in_a_subfolder_is_refreshed(tmp_path):
    (page := tmp_path / "reference/page.md").parent.mkdir()
    page.write_text("### Speed\n\n| old |\n")
    publish("### Speed\n\n| new |\n", tmp_path)
    assert page.read_text() == "### Speed\n\n| new |\n"


def test_every_title_that_a_benchmark_spells_out_has_a_place_or_is_only_printed():
    source = "".join(path.read_text() for path in (ROOT / "benchmarks").rglob("*.py"))
    titles = set(re.findall(r'print_table\(\s*"([^"]+)"', source))
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    assert len(titles) > 50
    assert {
        title for title in titles - PRINT_ONLY if f"### {title}\n" not in manual and f"<!-- {title} |" not in manual
    } == set()
