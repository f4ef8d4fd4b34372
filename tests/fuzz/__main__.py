"""`make fuzz`: python -m tests.fuzz SECONDS [TARGET]. Finds are left in build/fuzz; make each a test of its parser."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"  # An index that a kernel does not check would corrupt memory in silence.

import atheris

from tests.fuzz.targets import seeds

seconds, *chosen = sys.argv[1:]
if not chosen:
    sys.exit(max(subprocess.call([sys.executable, "-m", "tests.fuzz", seconds, one.__name__]) for one in seeds()))
target = next(one for one in seeds() if one.__name__ == chosen[0])
corpus = Path("build/fuzz", target.__name__)
corpus.mkdir(parents=True, exist_ok=True)
for index, seed in enumerate(seeds()[target]):
    target(seed)  # Compiling must not count as a hang.
    (corpus / f"seed-{index}").write_bytes(seed)
# Numba cannot compile instrumented code, so only the Python above the kernels guides the search.
for name, module in list(sys.modules.items()):
    own = (
        [one for one in vars(module).values() if getattr(one, "__module__", None) == name]
        if "voxmend.service" in name
        else []
    )
    for one in own:
        for function in filter(inspect.isfunction, vars(one).values() if inspect.isclass(one) else [one]):
            atheris.instrument_func(function)
atheris.Setup(
    [sys.argv[0], f"-max_total_time={seconds}", "-timeout=120", f"-artifact_prefix={corpus}-", str(corpus)], target
)
atheris.Fuzz()
