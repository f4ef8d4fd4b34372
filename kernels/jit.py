"""The one decorator that compiles and caches every kernel."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, so that checks for them work.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_SOURCES_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


class _FolderCache(FunctionCache):  # type: ignore[misc]
    """Numba watches only a kernel's own file, and would keep running old code from the files that it calls into."""

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        return (*super()._index_key(signature, codegen), _SOURCES_DIGEST, numba.config.BOUNDSCHECK)


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile `function` on first use. It runs without the GIL, and is cached on disk where anything is writable."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError):  # Numba found no writable folder.
        compiled._cache = _FolderCache(function)
    return cast(Callable[Arguments, Result], compiled)
