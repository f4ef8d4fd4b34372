"""The decorators that compile and cache every kernel."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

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

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        digest = _digest(Path(self._py_func.__code__.co_filename))
        return (*super()._index_key(signature, codegen), digest, numba.config.BOUNDSCHECK)


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile `function` on first use. It runs without the GIL, and is cached on disk where anything is writable."""
    return _compile(function)


def in_place(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel that makes and returns no array, and so need not count references: a great cost in a short step."""
    return _compile(function, _nrt=False)


def _compile(function: Callable[Arguments, Result], **options: bool) -> Callable[Arguments, Result]:
    # Without inlining, a call binds to whichever copy of its kernel was loaded first, and copies may sum in different
    # orders. The last bit of a result would then differ between processes.
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, **options)(function)
    with suppress(RuntimeError):  # Numba found no writable folder.
        compiled._cache = _DeepCache(function)
    return cast(Callable[Arguments, Result], compiled)


def plain(fields: Plain) -> Plain:
    """Named tuples as plain ones, to pass in from Python. A named one is slow to type, and churns Python's caches."""
    return tuple(plain(field) if isinstance(field, tuple) else field for field in fields)
