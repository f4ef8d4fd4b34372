"""The cache of compiled kernels, tried on a copy of them that each test may edit or damage."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from voxmend import kernels
from voxmend.kernels import target

# `splice` is in one folder, imports `vectors` by name, and is called from a kernel in another that imports its module.
CALLER = """
import numpy as np
from voxmend.kernels.dsp import (
    splice,
)
from voxmend.kernels.jit import kernel

@kernel
def first_sample():
    return splice.splice(np.arange(4, dtype=np.float32), 0, 2, 1)[0]
"""
RUN = "from voxmend.kernels.plc.caller import first_sample as f; print(f(), len(f.stats.cache_hits))"


def copy_kernels(place):
    folder = place / "voxmend" / "kernels"
    shutil.copytree(Path(kernels.__file__).parent, folder, ignore=shutil.ignore_patterns("__pycache__"))
    (folder.parent / "__init__.py").touch()
    (folder / "plc" / "caller.py").write_text(CALLER)
    return folder


@pytest.fixture
def copy(tmp_path):
    return copy_kernels(tmp_path)


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    folder = copy_kernels(tmp_path_factory.mktemp("compiled"))
    assert run(folder).stdout == "1.0 0\n"
    return folder


@pytest.fixture
def compiled(compiled_once, tmp_path):
    """A copy with a full cache."""
    return shutil.copytree(compiled_once.parent, tmp_path / "voxmend") / "kernels"


def run(copy, before=""):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", before + RUN]
    return subprocess.run(command, cwd=copy.parents[1], env=environment, capture_output=True, text=True, check=True)


def test_a_change_two_imports_away_is_compiled_again(compiled):
    assert run(compiled).stdout == "1.0 1\n"
    vectors = compiled / "dsp" / "vectors.py"
    vectors.write_text(vectors.read_text().replace("return t * t * (3 - 2 * t)", "return 1.0"))
    assert run(compiled).stdout == "2.0 0\n"


@pytest.mark.parametrize(("suffix", "kept_bytes"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 100)])
def test_a_damaged_cache_file_is_compiled_again_and_replaced(compiled, suffix, kept_bytes):
    for path in compiled.rglob(f"*.{suffix}"):
        os.truncate(path, kept_bytes)
    assert [run(compiled).stdout for _ in range(2)] == ["1.0 0\n", "1.0 1\n"]


def test_a_numba_with_other_private_classes_gets_a_warning_and_its_plain_cache(copy):
    before = "import numba.core.caching as c; c.CompileResultCacheImpl = object; "
    first, second = run(copy, before), run(copy, before)
    assert (first.stdout, second.stdout) == ("1.0 0\n", "1.0 1\n")
    assert first.stderr.count("does not know the cache of Numba") == 1


def test_only_the_numba_that_we_know_compiles_inner_kernels_our_way(copy):
    """When the pinned Numba moves on, check inner.py against it."""
    at_exit = "import atexit, sys; atexit.register(lambda: print('voxmend.kernels.inner' in sys.modules)); "
    other = "import numba; numba.version_info = numba.version_info._replace(short=(0, 99)); "
    assert run(copy, at_exit + other).stdout == "1.0 0\nFalse\n"
    for path in copy.rglob("*.nbi"):
        path.unlink()
    assert run(copy, at_exit).stdout == "1.0 0\nTrue\n"


@pytest.mark.parametrize(
    ("machine", "features", "name"),
    [
        ("x86_64", {*target._X86_64_V3, "avx512f"}, "x86-64-v3"),
        ("x86_64", {"avx"}, None),
        ("aarch64", set(), "generic"),
    ],
)
def test_portable_kernels_are_used_only_where_they_can_run(machine, features, name):
    assert target.portable_cpu(machine, features) == name


def test_portable_kernels_load_on_another_processor_and_native_ones_do_not(copy, monkeypatch):
    other = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'generic'; "
    for choice, hits in (("portable", 1), ("native", 0)):
        monkeypatch.setenv(target.VARIABLE, choice)
        assert (run(copy).stdout, run(copy, other).stdout) == ("1.0 0\n", f"1.0 {hits}\n")
