"""The decorators that compile and cache every kernel."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any, ParamSpec, Self, TypeVar, cast

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Plain = tuple[Any, ...]

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, so that checks for them work.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
# inner.py was written against this Numba. A mistake there would be a crash, so any other compiles in its own way.
_KNOWN_NUMBA = (0, 68)

# Each is called by any thread that is about to compile a kernel.
compile_listeners: list[Callable[[], None]] = []


class _Kernel(partial[Any]):
    """Python calls one compilation of a function, `_outer`, which is cached. Other kernels call `_inner`.

    That has no entry from Python and no place in the cache, which saves a fifth of the time that compiling takes.
    Both are made when first used, so a program that calls no kernel does not import Numba.
    """

    py_func: Callable[..., Any]
    _counts_references: bool

    def __new__(cls, function: Callable[..., Any], counts_references: bool) -> Self:
        self = super().__new__(cls, lambda *arguments, **keywords: self._outer(*arguments, **keywords))
        self.py_func = function
        self._counts_references = counts_references
        return self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._outer, name)

    @cached_property
    def _outer(self) -> Any:
        compiled = self._njit()
        _cache_enabler()(compiled)
        # From now on a call goes straight to it, with no Python on the way.
        self.__setstate__((compiled, (), {}, self.__dict__))
        return compiled

    @cached_property
    def _inner(self) -> Any:
        return self._njit(no_cpython_wrapper=True, **_inner_options())

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when another kernel names this one."""
        return _numba().typeof(self._inner)

    def _njit(self, **options: object) -> Any:
        # Without inlining, a call binds to whichever copy of its kernel was loaded first, and copies may sum in
        # different orders. The last bit of a result would then differ between processes.
        options |= {"forceinline": True, "no_cfunc_wrapper": True, "_nrt": self._counts_references}
        return _numba().njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)(self.py_func)


class Extension:
    """Stands for an intrinsic or an overload, which `make` defines only once a kernel that names it is compiled."""

    def __init__(self, make: Callable[[], object], in_python: Callable[..., Any] | None = None) -> None:
        self._make = make
        self._in_python = in_python

    def __call__(self, *arguments: object) -> Any:
        if self._in_python is None:
            raise TypeError("only a kernel can call an intrinsic")
        return self._in_python(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        made = self._make()
        cpu_target.target_context.refresh()
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(made)


def jitable(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that Python runs as it is, and that kernels can call too."""
    return cast(Callable[Arguments, Result], Extension(lambda: _numba().extending.register_jitable(function), function))


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile `function` on first use. It runs without the GIL, and is cached on disk where anything is writable."""
    return cast(Callable[Arguments, Result], _Kernel(function, counts_references=True))


def in_place(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel that makes and returns no array, and so need not count references: a great cost in a short step."""
    return cast(Callable[Arguments, Result], _Kernel(function, counts_references=False))


def same_types(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Skip Numba's type dispatch, for a caller that always passes the same types.

    Working the types out is half the cost of a call with many arrays.
    """
    entry: Callable[..., Result] | None = None

    def call(*arguments: object) -> Result:
        nonlocal entry
        if entry is None:
            entry = function.compile(tuple(map(_numba().typeof, arguments)))  # type: ignore[attr-defined]
        return entry(*arguments)

    return cast(Callable[Arguments, Result], call)


def plain(fields: Plain) -> Plain:
    """Named tuples as plain ones, to pass in from Python. A named one is slow to type, and churns Python's caches."""
    return tuple(plain(field) if isinstance(field, tuple) else field for field in fields)


def cache_folder() -> str | None:
    """The folder in which compiled kernels are kept, or None if none can be written."""
    folder: str | None = kernel(plain).stats.cache_path  # type: ignore[attr-defined]
    return folder


def cache_lock(folder: str, name: str) -> AbstractContextManager[object]:
    """A lock between the processes that share a cache folder, which may be those of different users."""
    from filelock import FileLock  # It is slow to import, and only a process that compiles needs it.

    return FileLock(Path(folder, f"{name}.lock"), mode=0o666)


@cache
def _numba() -> ModuleType:
    """Numba, imported and set up."""
    import numba
    from numba.core import event

    from voxmend.kernels.target import choose_target

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            for listener in tuple(compile_listeners):
                listener()

        def on_end(self, _: object) -> None:
            pass

    choose_target()
    event.register("numba:compile", Listener())
    return cast(ModuleType, numba)


def _inner_options() -> dict[str, type]:
    if _numba().version_info.short != _KNOWN_NUMBA:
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
            f"voxmend does not know the cache of Numba {_numba().__version__} ({error}), so it uses the plain one, "
            "which needs a writable folder and starts more slowly; upgrade voxmend",
            stacklevel=1,
        )
        return _enable_plain_cache
    return enable_cache


def _enable_plain_cache(compiled: Any) -> None:
    with suppress(RuntimeError):  # Nothing is writable.
        compiled.enable_caching()
