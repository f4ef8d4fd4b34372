"""Loading the kernels that a processor needs when it is made, so that no stream waits for the compiler.

Kernels are loaded by a warm-up call: a tuple of a function that calls them, and its arguments. If they are not in the
cache, a compiler process makes that call first. Compiling in this process would use one core, and hold the GIL while
other streams play.
"""

import gc
import os
import pickle
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, NoReturn

from voxmend.kernels.jit import cache_folder, cache_lock, compile_listeners

WarmUp = tuple[Any, ...]

_MOST_COMPILERS = 4
# Numba makes millions of objects that live on, and collecting at Python's usual pace costs a tenth of its time.
_COMPILERS_GC_THRESHOLD = 200_000
_HEARTBEAT_S = 0.1

_loaded: set[WarmUp] = set()
_noted: ContextVar[list[WarmUp] | None] = ContextVar("noted", default=None)


def need(*warm_ups: WarmUp) -> None:
    """Load these kernels now, or inside `noting_needs`, only note them."""
    if (noted := _noted.get()) is not None:
        noted += warm_ups
    elif not _loaded.issuperset(warm_ups):
        for _ in load_in_stages([warm_ups]):
            pass


@contextmanager
def noting_needs() -> Iterator[list[WarmUp]]:
    """Processors that are made in this block load nothing. It gives the list of what they need."""
    noted: list[WarmUp] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


@contextmanager
def loading_together() -> Iterator[None]:
    """Load what the block needs at its end, so that it can all compile side by side."""
    with noting_needs() as noted:
        yield
    need(*noted)


def load_in_stages(stages: Sequence[Sequence[WarmUp]]) -> Iterator[int]:
    """Load each stage's kernels, and then yield its index. Later stages compile meanwhile."""
    compiled: dict[WarmUp, threading.Event] = {}
    for index, stage in enumerate(stages):
        if not compiled and not all(map(_loads_from_cache, stage)):
            say_compiling()
            later = dict.fromkeys(warm_up_call for one in stages[index:] for warm_up_call in one)
            compiled = _start_compilers([warm_up_call for warm_up_call in later if not _loads_from_cache(warm_up_call)])
        for warm_up_call in filter(compiled.__contains__, stage):
            compiled[warm_up_call].wait()
            _warm_up(warm_up_call)
        yield index


@cache
def say_compiling() -> None:
    import logging  # Every command imports this file, and few get here.

    logging.getLogger("voxmend").warning(
        "voxmend is compiling its kernels, which may take a minute. 'voxmend warm-up' does that ahead of time."
    )


def _warm_up(warm_up_call: WarmUp) -> None:
    if warm_up_call not in _loaded:
        function, *arguments = warm_up_call
        with noting_needs():
            function(*arguments)
        _loaded.add(warm_up_call)


@contextmanager
def on_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Within this block, any thread that is about to compile a kernel first calls `callback`."""
    compile_listeners.append(callback)
    try:
        yield
    finally:
        compile_listeners.remove(callback)


class _NotCached(Exception):
    pass


def _loads_from_cache(warm_up_call: WarmUp) -> bool:
    """Make a warm-up call, but stop at the first kernel that is not in the cache."""
    thread = threading.current_thread()

    def refuse() -> None:
        if threading.current_thread() is thread:
            raise _NotCached

    with suppress(_NotCached), on_compiling(refuse):
        _warm_up(warm_up_call)
    return warm_up_call in _loaded


def _start_compilers(warm_ups: list[WarmUp]) -> dict[WarmUp, threading.Event]:
    """Compile in order. What a compiler process fails at is compiled here, when it is loaded."""
    compiled = {warm_up_call: threading.Event() for warm_up_call in warm_ups}
    waiting = iter(warm_ups)

    def work() -> None:
        # In a frozen application, the executable is not Python.
        if cache_folder() and sys.executable and not hasattr(sys, "frozen"):
            with suppress(OSError):
                _drive_compiler(waiting, compiled)
        for warm_up_call in waiting:
            compiled[warm_up_call].set()

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for _ in range(min(cores, _MOST_COMPILERS, len(warm_ups))):
        threading.Thread(target=work, daemon=True).start()  # A daemon, so that a shutdown need not wait for it.
    return compiled


def _drive_compiler(waiting: Iterable[WarmUp], compiled: dict[WarmUp, threading.Event]) -> None:
    import subprocess

    command = [sys.executable, "-P", "-c", f"from {__name__} import serve_compiler; serve_compiler()"]
    with subprocess.Popen(
        command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdin
        assert child.stdout
        for warm_up_call in waiting:
            try:
                child.stdin.write(pickle.dumps(warm_up_call).hex().encode() + b"\n")
                child.stdout.readline()
            finally:
                compiled[warm_up_call].set()


def serve_compiler() -> None:
    """Run a compiler process. It makes the warm-up call on each line of its input, and answers with a line."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.set_threshold(_COMPILERS_GC_THRESHOLD)
    for pickled in map(bytes.fromhex, sys.stdin):
        # Of several workers that start together, only the first compiles it.
        with cache_lock(cache_folder() or "", f"compiling-{zlib.crc32(pickled):08x}"):
            _warm_up(pickle.loads(pickled))
        print(flush=True)


def _exit_with_parent() -> NoReturn:
    """Send the parent a heartbeat, and exit when its end of the pipe has closed.

    Waiting for the end of standard input would be simpler, but on Windows a pending read can block a library's loading.
    """
    with suppress(OSError):
        while True:
            os.write(1, b" ")
            time.sleep(_HEARTBEAT_S)
    os._exit(0)
