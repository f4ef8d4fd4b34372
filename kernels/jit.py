"""The decorators that compile and cache every kernel."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator
from numba.core.runtime import rtsys

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Plain = tuple[Any, ...]

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, so that checks for them work.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_KERNEL_IMPORT = re.compile(rb"^from voxmend\.kernels(?:\.(\w+) import| import (.+))", re.MULTILINE)


@cache
def _digest(path: Path) -> str:
    """Of a file and of all the kernel files that it imports."""
    source = path.read_bytes()
    modules = [name for match in _KERNEL_IMPORT.findall(source) for name in b"".join(match).decode().split(",")]
    imported = "".join(_digest(Path(__file__).with_name(f"{module.split()[0]}.py")) for module in modules)
    return hashlib.sha256(source + imported.encode()).hexdigest()


class _DeepCache(FunctionCache):  # type: ignore[misc]
    """Numba watches only a kernel's own file, and would keep running old code from the files that it calls into."""

    def load_overload(self, signature: object, context: object) -> object:
        """Numba would first load the whole compiler, which takes half of a warm start."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        digest = _digest(Path(self._py_func.__code__.co_filename))
        return (*super()._index_key(signature, codegen), digest, numba.config.BOUNDSCHECK)


class _ShippedLocator(InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """Numba will not even read from a folder that it cannot write to, such as one in a container's image."""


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
            with suppress(OSError), cache_lock("save"):  # A full disk costs only the next start's time.
                self._writable.save_overload(signature, result)


@contextmanager
def cache_lock(name: str) -> Iterator[bool]:
    """Keep other processes out, and yield whether there is a cache to share. Numba itself lets two saves collide."""
    folder = _Caches(plain).cache_path
    if folder is None or sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(Path(folder, f"{name}.lock"), os.O_RDONLY | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield True
    finally:
        os.close(descriptor)


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile `function` on first use. It runs without the GIL, and is cached on disk where anything is writable."""
    return _compile(function)


def in_place(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel that makes and returns no array, and so need not count references: a great cost in a short step."""
    return _compile(function, _nrt=False)


def _compile(function: Callable[Arguments, Result], **options: bool) -> Callable[Arguments, Result]:
    is_private = function.__name__.startswith("_")
    # Only other kernels call a private one. An entry from Python, and a place in the cache, would only slow compiling.
    options |= {"no_cpython_wrapper": is_private, "no_cfunc_wrapper": True}
    # Without inlining, a call binds to whichever copy of its kernel was loaded first, and copies may sum in different
    # orders. The last bit of a result would then differ between processes.
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, **options)(function)
    if not is_private:
        compiled._cache = _Caches(function)
    return cast(Callable[Arguments, Result], compiled)


def same_types(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a caller that always passes the same types. Working them out is half the cost of a call with many arrays."""
    entry: Callable[..., Result] | None = None

    def call(*arguments: object) -> Result:
        nonlocal entry
        if entry is None:
            entry = function.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
        return entry(*arguments)

    return cast(Callable[Arguments, Result], call)


def plain(fields: Plain) -> Plain:
    """Named tuples as plain ones, to pass in from Python. A named one is slow to type, and churns Python's caches."""
    return tuple(plain(field) if isinstance(field, tuple) else field for field in fields)
