"""The decorators that compile and cache every kernel."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.extending import typeof_impl

from voxmend.kernels.target import choose_target

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Plain = tuple[Any, ...]

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, so that checks for them work.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
# inner.py was written against this Numba. A mistake there would be a crash, so any other compiles in its own way.
_KNOWN_NUMBA = (0, 68)

choose_target()


class _Kernel(partial[Any]):
    """Python calls one compilation of a function, which is cached. Other kernels call `inner`.

    That has no entry from Python and no place in the cache, which saves a fifth of the time that compiling takes.
    """

    inner: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.func, name)


typeof_impl.register(_Kernel)(lambda called, context: numba.typeof(called.inner))


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile `function` on first use. It runs without the GIL, and is cached on disk where anything is writable."""
    return _compile(function, _nrt=True)


def in_place(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel that makes and returns no array, and so need not count references: a great cost in a short step."""
    return _compile(function, _nrt=False)


def same_types(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Skip Numba's type dispatch, for a caller that always passes the same types.

    Working the types out is half the cost of a call with many arrays.
    """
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


def cache_folder() -> str | None:
    """The folder in which compiled kernels are kept, or None if none can be written."""
    folder: str | None = _compile(plain).stats.cache_path  # type: ignore[attr-defined]
    return folder


def cache_lock(folder: str, name: str) -> AbstractContextManager[object]:
    """A lock between the processes that share a cache folder, which may be those of different users."""
    from filelock import FileLock  # It is slow to import, and only a process that compiles needs it.

    return FileLock(Path(folder, f"{name}.lock"), mode=0o666)


def _compile(function: Callable[Arguments, Result], **options: bool) -> Callable[Arguments, Result]:
    # Without inlining, a call binds to whichever copy of its kernel was loaded first, and copies may sum in different
    # orders. The last bit of a result would then differ between processes.
    njit = partial(numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, **options)
    compiled = _Kernel(njit(no_cfunc_wrapper=True)(function))
    compiled.inner = njit(no_cfunc_wrapper=True, no_cpython_wrapper=True, **_inner_options())(function)
    _cache_enabler()(compiled.func)
    return cast(Callable[Arguments, Result], compiled)


def _inner_options() -> dict[str, type]:
    if numba.version_info.short != _KNOWN_NUMBA:
        return {}
    from voxmend.kernels.inner import InnerCompiler

    return {"pipeline_class": InnerCompiler}


@cache
def _cache_enabler() -> Callable[[Any], None]:
    """Our cache extends Numba's private classes. If a new Numba has changed them, its plain cache is used."""
    try:
        from voxmend.kernels.cache import enable_cache
    except ImportError as error:
        warnings.warn(
            f"voxmend does not know the cache of Numba {numba.__version__} ({error}), so it uses the plain one, which "
            "needs a writable folder and starts more slowly; upgrade voxmend",
            stacklevel=1,
        )
        return _enable_plain_cache
    return enable_cache


def _enable_plain_cache(compiled: Any) -> None:
    with suppress(RuntimeError):  # Nothing is writable.
        compiled.enable_caching()
