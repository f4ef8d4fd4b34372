"""Running an example agent, and reading what it prints."""

import queue
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
from scipy.signal import correlate

from benchmarks.calls.phones import running
from tests.signals import likeness

EXAMPLES = Path(__file__).parents[4] / "examples"
# The first start on a machine may compile the kernels.
PATIENCE_S = 120


class Agent:
    def __init__(self, stack, name, *arguments, **options):
        command = [sys.executable, "-W", "error::DeprecationWarning:__main__", str(EXAMPLES / name), *arguments]
        process = stack.enter_context(running(command, stdout=subprocess.PIPE, **options))
        self._lines = queue.Queue()
        reader = threading.Thread(target=self._read, args=(process.stdout,))
        reader.start()
        stack.callback(reader.join)
        stack.callback(process.terminate)
        assert self.line() == "ready"

    def line(self):
        return self._lines.get(timeout=PATIENCE_S)

    def _read(self, lines):
        for line in lines:
            self._lines.put(line.rstrip())
        self._lines.put("the agent has exited")


def likeness_in(heard, x, piece_length):
    """The median of how well each loud piece of x is found. A stall of the machine moves the pieces after it."""

    def best(piece):
        start = np.argmax(correlate(heard, piece, "valid") / np.sqrt(energies + piece @ piece))
        return likeness(piece, heard[start : start + piece_length])

    energies = np.maximum(correlate(heard**2, np.ones(piece_length), "valid"), 0)
    return np.median([best(piece) for piece in x.reshape(-1, piece_length) if piece.std() > x.std() / 2])
