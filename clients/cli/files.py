"""What the commands that read and write files share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from tqdm import tqdm


def printable(text: str) -> str:
    """The text with its control characters escaped, so that it cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"voxmend: warning: {printable(warning)}", file=sys.stderr)


def progress_bar(total: int | None) -> "tqdm[NoReturn]":
    """A progress bar that shows only at a terminal, and only for long work."""
    return tqdm(total=total, bar_format="{l_bar}{bar}| {remaining} left", delay=1, leave=False, disable=None)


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
