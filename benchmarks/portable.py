"""The image's portable kernels beside native ones."""

import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import corpus, servers, workloads
from benchmarks.harness.report import Table, Target, print_table

_SPEECH_S, _TURNS = 60, 25
_WARM_UP = [sys.executable, "-P", "-c", "from voxmend.clients.cli import main; raise SystemExit(main(['warm-up']))"]
# Numba keys its cache by the processor's name and features. This makes it believe in another.
_OTHER_PROCESSOR = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'haswell'; "


def _library_ms(environments: dict[str, dict[str, str]], clips: list[Path]) -> Table:
    """The least time for each workload. The kernels take turns, so that a slow moment does not fall on one kind."""
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        speech = np.concatenate([corpus.load(clip, 16_000) for clip in clips])
        np.save(path := f"{scratch}/speech.npy", speech[: _SPEECH_S * 16_000])
        command, pipes = [sys.executable, "-P", workloads.__file__, path], {}
        for kind, environment in environments.items():
            child = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            stack.enter_context(child)
            assert child.stdin
            assert child.stdout
            pipes[kind], names = (child.stdin, child.stdout), child.stdout.readline().strip().split(";")
        table: Table = {name: dict.fromkeys(pipes, np.inf) for name in names}
        for name in names * _TURNS:
            for kind, (requests, answers) in pipes.items():
                print(name, file=requests, flush=True)
                table[name][kind] = min(table[name][kind], 1000 * float(answers.readline()))
    return table


def beside_native(clips: list[Path]) -> Iterable[Target]:
    """Their CPU, and a server's start with them on another processor."""
    with TemporaryDirectory() as scratch:
        portable = os.environ | {"NUMBA_CACHE_DIR": scratch, "VOXMEND_KERNELS": "portable"}
        subprocess.run(_WARM_UP, env=portable, check=True, capture_output=True)
        compiled = set(Path(scratch).rglob("*.nbc"))
        command = (*servers.VOXMEND[:2], _OTHER_PROCESSOR + servers.VOXMEND[2], *servers.VOXMEND[3:])
        with servers.running(command, environment=portable) as server:
            start_s = server.start_s
        compiled_again = set(Path(scratch).rglob("*.nbc")) - compiled
        times = _library_ms({"portable": portable, "native": dict(os.environ)}, clips)
    ratios = [row["portable"] / row["native"] for row in times.values()]
    row = {"median": float(np.median(ratios)), "worst": max(ratios)}
    print_table("Portable kernels: CPU as a multiple of native ones'", {f"of {len(ratios)} workloads": row})
    yield Target("portable kernels: s until ready on another processor", start_s, "≤", 5)
    yield Target("portable kernels: compiled again there", len(compiled_again), "≤", 0)
