"""A process group that cannot outlive the code that made it."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def process_group() -> Iterator[int]:
    """Yields a `process_group` for Popen. Its programs, and all that they have forked, are killed when the block ends.

    Stopping a program is not enough: Kamailio's workers, for one, sometimes hang as they exit, and outlast it.
    """
    # If this process is killed first, the pipe closes, and the group's leader kills the group.
    with subprocess.Popen(["sh", "-c", "read _; kill -KILL 0"], stdin=subprocess.PIPE, process_group=0) as leader:
        try:
            yield leader.pid
        finally:
            os.killpg(leader.pid, signal.SIGKILL)
