"""What the commands that read and write files share."""

import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, TextIO

_SHORTEST_WORK_WITH_BAR_S = 1


def printable(text: str) -> str:
    """The text with its control characters escaped, so that it cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"voxmend: warning: {printable(warning)}", file=sys.stderr)


class _ProgressBar:
    def __init__(self, total: int | None) -> None:
        self.n = 0  # the steps that are done
        self._total = total
        self._shows_at = time.monotonic() + _SHORTEST_WORK_WITH_BAR_S
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, steps: int = 1) -> None:
        self.n += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() > self._shows_at and sys.stderr.isatty():
            from tqdm import tqdm  # Short work need not wait for this import.

            layout = "{l_bar}{bar}| {remaining} left"
            self._bar = tqdm(total=self._total, initial=self.n, bar_format=layout, leave=False)

    def write(self, line: str, file: TextIO) -> None:
        """Print a line, clear of the bar."""
        (print if self._bar is None else self._bar.write)(line, file=file)


def progress_bar(total: int | None) -> _ProgressBar:
    """A progress bar that shows only at a terminal, and only for long work."""
    return _ProgressBar(total)


def refuse_overwriting(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    taken = {_identity(path): "an input" for path in inputs if path}
    for path in filter(None, outputs):
        if role := taken.get(_identity(path)):
            raise ValueError(f"{str(path)!r} is the same file as {role}; give it another name or folder")
        taken[_identity(path)] = "another output"


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename!r}: {error.strerror}; check the path"
    return printable(str(error))


def _identity(path: Path) -> object:
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()
