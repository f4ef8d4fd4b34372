"""Runs the tests against Asterisk and baresip. They mostly wait, so they run at once, each in a network namespace."""

import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from benchmarks.calls.phones import running
from benchmarks.phone.asterisk import IS_INSTALLED
from tests.server import ISOLATED

pytestmark = pytest.mark.skipif(not shutil.which("baresip"), reason="needs baresip")
FILES = ["with_baresip.py", *["with_asterisk.py"] * IS_INSTALLED]


@pytest.fixture(scope="module")
def runs():
    def start(name):
        folder = stack.enter_context(TemporaryDirectory())  # baresip cuts a path as long as tmp_path's short.
        command = [*ISOLATED, sys.executable, "-m", "pytest", "-p", "no:cacheprovider", f"--basetemp={folder}"]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return stack.enter_context(running([*command, Path(__file__).with_name(name)], **output))

    with ExitStack() as stack:
        yield {name: start(name) for name in FILES}


def assert_passes(run):
    printed, _ = run.communicate()
    assert run.returncode == 0, printed


def test_calls_with_real_phones(runs):
    assert_passes(runs["with_baresip.py"])


@pytest.mark.skipif(not IS_INSTALLED, reason="needs Asterisk")
def test_calls_through_a_real_asterisk(runs):
    assert_passes(runs["with_asterisk.py"])
