"""No program that a test starts is left behind."""

import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest

from benchmarks.calls import network
from benchmarks.calls.ports import free_port
from tests.server import wait_until


def have_ended(processes):
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(has_ended, processes))


@pytest.mark.skipif(not network.IS_INSTALLED, reason="needs kamailio and baresip")
def test_a_worker_of_kamailio_that_hangs_is_killed(tmp_path):
    def kamailios():
        return [one for one in psutil.Process().children(recursive=True) if one.name() == "kamailio"]

    with ExitStack() as stack:
        network.start_kamailio(stack, tmp_path, [free_port()], free_port())
        wait_until(lambda: len(kamailios()) > 3)
        started = kamailios()
        started[-1].suspend()
    wait_until(lambda: have_ended(started), 10)


def test_a_program_and_its_children_end_with_a_test_that_is_killed():
    script = """
from benchmarks.calls.phones import running
with running(["sh", "-c", "sleep 60 & echo; wait"]):
    input()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as test:
        test.stdout.readline()
        started = psutil.Process(test.pid).children(recursive=True)
        assert len(started) == 3  # the group's leader, the shell and its child
        test.kill()
    wait_until(lambda: have_ended(started), 10)
