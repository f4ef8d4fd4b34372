"""The quality of the AM–FM coders."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from benchmarks.harness.scores import score
from benchmarks.papers.lu_doerschuk import study_coders
from benchmarks.quality import mean_over_draws


def _trial(clip: Path, _: int) -> Table:
    clean = corpus.at_level(corpus.load(clip, 8000), -26)
    heard = study_coders(clean.astype(np.float64))[0]
    return {name: score(clean, one.astype(np.float32), 8000) for name, one in heard.items()}


def quality(clips: list[Path]) -> Iterable[Target]:
    print_table("The AM–FM coders at 8 kHz, with no loss", mean_over_draws(_trial, clips, draws=1))
    return ()
