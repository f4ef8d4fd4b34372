"""Writing files so that a failure or an interrupt leaves nothing half-written, and the old ones as they were.

A command also derives names, such as out-call.wav from out.wav. Under such a name it replaces only its own output. It
knows that by the last digits of the modification time, which it set to a checksum, and which any edit changes.
"""

import filecmp
import os
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from voxmend.service import interrupts

# The checksum takes the digits between these two. NTFS counts in 100 ns.
_STAMP_STEP_NS, _STAMP_SPAN_NS = 100, 100_000_000


class _Batch:
    """Files that appear together."""

    def __init__(self, named: Iterable[str]) -> None:
        self.named = set(map(Path, named))
        self.whole: dict[Path, Path] = {}  # where each output waits
        self.partials: list[Path] = []

    def put_in_place(self, *, is_last: bool = False) -> None:
        """After the last, a signal has come too late to stop anything."""
        interrupts.defer(True)
        interrupts.check()
        while self.whole:
            path, partial = self.whole.popitem()
            partial.replace(path)
        interrupts.defer(is_last)


_batch: ContextVar[_Batch | None] = ContextVar("batch", default=None)


@contextmanager
def together(named: Iterable[str]) -> Iterator[None]:
    """Hold whole files back until `put_in_place`. An error lets them appear too, but an interrupt does not.

    `named` has the names that the user gave. Any other is a derived one.
    """
    batch = _Batch(named)
    token = _batch.set(batch)
    try:
        yield
    except Exception:
        batch.put_in_place(is_last=True)
        raise
    finally:
        _batch.reset(token)
        for partial in batch.partials:
            partial.unlink(missing_ok=True)


def put_in_place(*, is_last: bool = False) -> None:
    """Let the files that are whole appear now."""
    if batch := _batch.get():
        batch.put_in_place(is_last=is_last)


def where_is(path: Path) -> Path:
    """Where a file that has been written can be read, even if it is being held back."""
    return batch.whole.get(path.resolve(), path) if (batch := _batch.get()) else path


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file for writing. It appears at `path`, or where that links to, only if the block ends well."""
    real = Path(os.path.realpath(path))
    if not real.parent.is_dir():
        raise ValueError(f"cannot write {str(path)!r}; make its folder first")
    if (path.exists() and not path.is_file()) or real.is_symlink():
        raise ValueError(f"cannot write {str(path)!r}, which is a folder, a device or a loop of links; name a file")
    partial = real.with_name(f".voxmend-{os.urandom(16).hex()}.partial")
    if batch := _batch.get():
        batch.partials.append(partial)
    try:
        with partial.open("w+b") as target:
            _take_on_permissions(partial, real)
            yield target
        if batch and path not in batch.named:
            _refuse_replacing_users_file(path, partial)
            stamp(partial, path.name)
        if batch:
            batch.whole[real] = partial
        else:
            partial.replace(real)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def stamp(file: Path, name: str) -> None:
    """Mark a file as our output of this name. Its time moves by under a tenth of a second."""
    with suppress(OSError):
        status = file.stat()
        os.utime(file, ns=(status.st_atime_ns, _stamped_time_ns(status, name)))


def _stamped_time_ns(status: os.stat_result, name: str) -> int:
    coarse_ns = status.st_mtime_ns - status.st_mtime_ns % _STAMP_SPAN_NS
    checksum = zlib.crc32(os.fsencode(f"{name} {status.st_size} {coarse_ns}"))
    return coarse_ns + checksum * _STAMP_STEP_NS % _STAMP_SPAN_NS


def _refuse_replacing_users_file(path: Path, new: Path) -> None:
    """A copy has lost its stamp, and some file systems keep none. But the same bytes can always be replaced."""
    if not path.exists() or (status := path.stat()).st_mtime_ns == _stamped_time_ns(status, path.name):
        return
    if not filecmp.cmp(path, new, shallow=False):
        raise ValueError(
            f"{str(path)!r} is in the way: voxmend did not write it, or it has changed since; "
            "move it, or give the output another name or folder"
        )


def _take_on_permissions(new: Path, old: Path) -> None:
    """As far as the user and the file system allow."""
    with suppress(OSError):
        status = old.stat()
        with suppress(OSError, AttributeError):  # Windows has no owners of this kind.
            os.chown(new, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))
