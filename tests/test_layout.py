import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import voxmend

ROOT = Path(__file__).parents[1]
FOLDERS = "benchmarks", "clients", "examples", "kernels", "service", "tests", "training", "voxmend"


def test_no_folder_has_more_than_16_python_files():
    counts = Counter(path.parent for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def test_the_server_loads_none_of_the_research_systems():
    script = "import sys, voxmend.clients.cli, voxmend.service.api.app, voxmend.service.api.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "voxmend.service.stream.rtp" in loaded
    assert "research" not in loaded


def test_type_checkers_see_the_same_public_names_as_programs():
    imports = re.findall(r"from (\S+) import (\w+) as", Path(voxmend.__file__).read_text())
    assert sorted(name for _, name in imports) == sorted(voxmend.__all__)
    for module, name in imports:
        assert getattr(voxmend, name) is getattr(__import__(module, fromlist=[name]), name)
