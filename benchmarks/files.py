"""`voxmend repair` on recordings."""

import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.harness import corpus
from benchmarks.harness.report import Target, print_table
from benchmarks.harness.scores import pesq_score
from voxmend.kernels.arrays import Doubles
from voxmend.service.jobs.recordings.dropouts import DropoutRepair

_SPACING_S = 0.4


def _repair(x: Doubles, rate: int) -> Doubles:
    return np.concatenate(list(DropoutRepair(rate).run([x[:, None]])))[:, 0]


def dropouts(clips: list[Path]) -> Iterable[Target]:
    """They fall anywhere, in pauses too."""
    found, changed, scores = [], 0, []
    for clip in clips:
        (clean, rate), rng = soundfile.read(clip), np.random.default_rng(corpus.seed(clip, 0))
        changed += int(np.count_nonzero(_repair(clean, rate) != clean))
        starts = np.arange(_SPACING_S, len(clean) / rate - _SPACING_S, _SPACING_S)
        starts += rng.uniform(0, _SPACING_S / 2, len(starts))
        gaps = [slice(round(start * rate), round((start + rng.uniform(0.01, 0.06)) * rate)) for start in starts]
        damaged = clean.copy()
        for gap in gaps:
            damaged[gap] = 0
        repaired = _repair(damaged, rate)
        found += [repaired[gap].any() for gap in gaps]
        scores.append([pesq_score(clean, heard.astype(np.float32), rate) for heard in (damaged, repaired)])
    before, after = np.mean(scores, axis=0)
    row = {"% found": 100 * float(np.mean(found)), "PESQ before": before, "PESQ after": after}
    print_table("Dropouts of 10–60 ms, one in each 0.4 s", {"repair": row})
    yield Target("repair: % of dropouts found", row["% found"], "≥", 95)
    yield Target("repair: samples changed in the clean clips", changed, "≤", 0)


def long_file(clips: list[Path]) -> Iterable[Target]:
    minute, row = np.resize(corpus.load(clips[0], 8000), 60 * 8000), {}
    minute[100_000:100_200] = 0
    with TemporaryDirectory() as folder:
        for hours in (1, 10):
            with soundfile.SoundFile(source := f"{folder}/long.wav", "w", 8000, 1) as file:
                for _ in range(60 * hours):
                    file.write(minute)
            command = [
                "-c",
                "from voxmend.clients.cli import main; main()",
                "repair",
                source,
                "-o",
                f"{folder}/out.wav",
            ]
            with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as process:
                row[f"{hours} h"] = peak_mb(process)
            if soundfile.info(f"{folder}/out.wav").duration != 3600 * hours:
                raise RuntimeError("the repair failed")
    print_table("Peak megabytes for a long recording", {"repair": row}, 0)
    yield Target("repair: memory for ten hours, over that for one", row["10 h"] / row["1 h"], "≤", 1.01)


def peak_mb(process: subprocess.Popen[bytes]) -> float:
    """From Linux's own record. The peak that wait4 gives would start at this process's."""
    peak_kb = 0
    while process.poll() is None:
        lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        peak_kb = next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), peak_kb)
        time.sleep(0.01)
    return peak_kb / 1000
