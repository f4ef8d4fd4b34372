import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.phone.asterisk import IS_INSTALLED
from tests.server import ISOLATED


@pytest.mark.skipif(not (IS_INSTALLED and shutil.which("baresip")), reason="needs Asterisk and baresip")
def test_calls_through_a_real_asterisk(tmp_path):
    tests = Path(__file__).with_name("with_asterisk.py")
    command = [*ISOLATED, sys.executable, "-m", "pytest", "-p", "no:cacheprovider", f"--basetemp={tmp_path}", tests]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stdout + finished.stderr
