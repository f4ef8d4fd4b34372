"""The disk cache of compiled kernels. Only this file uses Numba's private cache classes; jit.py can do without it."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator
from numba.core.runtime import rtsys

from voxmend.kernels.jit import cache_lock

_NEEDED = (
    (FunctionCache, ("_load_overload", "_index_key", "_impl_class", "flush")),
    (CompileResultCacheImpl, ("_locator_classes",)),
    (InTreeCacheLocator, ("ensure_cache_path",)),
    (rtsys, ("initialize",)),
)
if _missing := [name for owner, names in _NEEDED for name in names if not hasattr(owner, name)]:
    raise ImportError(f"it has no {_missing[0]}")

_KERNELS = Path(__file__).parent
_KERNEL_IMPORT = re.compile(r"^ *from voxmend\.kernels((?:\.\w+)*) import (\([^)]*\)|.+)", re.MULTILINE)


def enable_cache(compiled: Any) -> None:
    if hasattr(compiled, "_cache"):
        compiled._cache = _Caches(compiled.py_func)
    else:
        compiled.enable_caching()


@cache
def source_digest(path: Path) -> str:
    """A hash of a file, and of all the kernel files that it imports, however indirectly."""
    found, waiting = {path}, [path]
    while waiting:
        imported = _read(waiting.pop())[1] - found
        found |= imported
        waiting += imported
    return hashlib.sha256(b"".join(sorted(_read(one)[0] for one in found))).hexdigest()


@cache
def _read(path: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's own hash, and the kernel files that it imports."""
    source = path.read_text(encoding="utf-8")
    return hashlib.sha256(source.encode()).digest(), frozenset(_imported_files(source))


def _imported_files(source: str) -> Iterator[Path]:
    for module, names in _KERNEL_IMPORT.findall(source):
        path = _KERNELS.joinpath(*module.split(".")[1:])
        if path.is_dir():
            files = (path / f"{name.split()[0]}.py" for name in names.strip("()").split(",") if name.strip())
            yield from filter(Path.exists, files)
        else:
            yield path.with_suffix(".py")


class _DeepCache(FunctionCache):  # type: ignore[misc]
    """Numba watches only a kernel's own file, and would keep running old code from the files that it calls into."""

    def load_overload(self, signature: object, context: object) -> object:
        """Load a kernel, or return None. Numba would first load the whole compiler, which is half of a warm start."""
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # A crash can leave a file empty or cut short, and unpickling that may raise anything.
            return None

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:
            raise
        except Exception:  # Saving first reads the index, which may be the damaged file.
            self.flush()
            super().save_overload(signature, result)

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        digest = source_digest(Path(self._py_func.__code__.co_filename))
        return (*super()._index_key(signature, codegen), digest, numba.config.BOUNDSCHECK)


class _ShippedLocator(InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """Do nothing. Numba will not even read from a folder that it cannot write to, such as one in an image."""


class _ShippedCache(_DeepCache):
    _impl_class = type("_Impl", (CompileResultCacheImpl,), {"_locator_classes": [_ShippedLocator]})


class _Caches:
    """The writable cache, if there is one, and then the one beside the package. Each is opened when it is needed."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    @cached_property
    def _writable(self) -> _DeepCache | None:
        try:
            return _DeepCache(self._function)
        except RuntimeError:
            return None

    @property
    def cache_path(self) -> str | None:
        return self._writable.cache_path if self._writable else None

    def load_overload(self, signature: object, context: object) -> object:
        found = self._writable.load_overload(signature, context) if self._writable else None
        if found is None and not numba.config.CACHE_DIR:
            with suppress(OSError):
                return _ShippedCache(self._function).load_overload(signature, context)
        return found

    def save_overload(self, signature: object, result: object) -> None:
        if self._writable:
            # Numba lets two processes' saves collide. A full disk costs only the next start's time.
            with suppress(OSError), cache_lock(self._writable.cache_path, "saving"):
                self._writable.save_overload(signature, result)
