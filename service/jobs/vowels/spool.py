"""Keeping what a later pass over a corpus needs, so that memory does not grow with the corpus."""

import pickle
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import Generic, Self, TypeVar

from voxmend.service import interrupts

T = TypeVar("T")


class Spool(Generic[T]):
    """A list in a private temporary file. Append everything first, and then read it as often as needed."""

    def __init__(self) -> None:
        self._file, self._count = TemporaryFile(), 0  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[T]:
        self._file.seek(0)
        for _ in range(self._count):
            interrupts.check()
            yield pickle.load(self._file)

    def append(self, item: T) -> None:
        pickle.dump(item, self._file)
        self._count += 1
