"""Single keys from the terminal."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def key_reader() -> Iterator[Callable[[], str]]:
    """Yields a function that returns the keys pressed since its last call."""
    if sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else ""
        return
    import termios
    import tty

    saved = termios.tcgetattr(0) if os.isatty(0) else None
    try:
        if saved:
            tty.setcbreak(0)
        yield lambda: os.read(0, 16).decode(errors="ignore") if select.select([0], [], [], 0)[0] else ""
    finally:
        if saved:
            termios.tcsetattr(0, termios.TCSADRAIN, saved)
