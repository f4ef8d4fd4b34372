import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from benchmarks.phone.asterisk import IS_INSTALLED
from tests.server import ISOLATED


@pytest.mark.skipif(not (IS_INSTALLED and shutil.which("baresip")), reason="needs Asterisk and baresip")
def test_calls_through_a_real_asterisk():
    tests = Path(__file__).with_name("with_asterisk.py")
    with TemporaryDirectory() as folder:  # baresip cuts a path as long as tmp_path's short.
        command = [*ISOLATED, sys.executable, "-m", "pytest", "-p", "no:cacheprovider", f"--basetemp={folder}", tests]
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stdout + finished.stderr
