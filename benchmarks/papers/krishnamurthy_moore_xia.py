"""Sections 4.2 and 5.1: four levels in noise of unit variance."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import numpy as np

from benchmarks.harness.chains import PAPER_LEVELS, noisy_chain
from benchmarks.papers.claims import Claim, Panel, Setting, listed
from voxmend import OnlineHMM, learn_levels
from voxmend.kernels.arrays import Doubles
from voxmend.service.research.hmm_learning import search_levels, sticky_transitions

_LEVELS, _GUESS = np.arange(4.0), sticky_transitions(4, 0.5)
_SETTLED, _MOST_PASSES = 0.001, 60
_LAGS = (2, 5, 10, 20, 40)


def _learner(transitions: Doubles = _GUESS, **settings: Any) -> OnlineHMM:
    return OnlineHMM(transitions, levels=_LEVELS, learn=["transitions"], **settings)


def _passes(y: Doubles, hmm: OnlineHMM) -> list[Doubles]:
    """The diagonal before each batch pass, until it settles."""
    diagonals = [hmm.transitions.diagonal()]
    while len(diagonals) <= _MOST_PASSES and (len(diagonals) < 2 or np.ptp(diagonals[-2:], axis=0).max() >= _SETTLED):
        hmm.push(y)
        hmm.reestimate()
        diagonals.append(hmm.transitions.diagonal())
    return diagonals


def _recursive_steps(y: Doubles) -> int:
    hmm = _learner(lag=(5, 10), memory=50, rule="best-state")
    for index, piece in enumerate(y.reshape(-1, 50), 1):
        hmm.push(piece)
        if hmm.transitions.diagonal().min() > 0.9:
            return 50 * index
    return len(y)


def _is_resolved(grid: Doubles, histogram: Doubles) -> bool:
    """Whether there is a clear dip between each two levels."""
    peaks = np.array([histogram[np.abs(grid - level) < 0.15].max() for level in PAPER_LEVELS])
    dips = [histogram[(grid > low) & (grid < high)].min() for low, high in pairwise(PAPER_LEVELS)]
    return bool((dips < 0.7 * np.minimum(peaks[1:], peaks[:-1])).all())


def _baum_welch_histograms(y: Doubles, grid: Doubles) -> Iterator[Doubles]:
    hmm = OnlineHMM(sticky_transitions(len(grid), 0.8), levels=grid, lag=(0, len(y)), learn=["transitions"])
    while True:
        hmm.push(y)
        hmm.flush()
        yield hmm.histogram
        hmm.reestimate()


def _level_claims(setting: Setting) -> list[Claim]:
    chains = [noisy_chain(PAPER_LEVELS, 0.98, 40_000, seed) for seed in range(2 if setting.is_quick else 6)]
    refined = [learn_levels(y, 1).levels for y in chains]
    resolved = sum(len(levels) == 4 and np.abs(levels - PAPER_LEVELS).max() < 0.1 for levels in refined)
    for online in range(1, 9):
        _, grid, histogram = search_levels(chains[0], 1, 0.1, online, False)
        if _is_resolved(grid, histogram):
            break
    batch = list(islice(_baum_welch_histograms(chains[0], grid), 2 * online if setting.is_quick else 30))
    needed = next((n for n, one in enumerate(batch, 1) if _is_resolved(grid, one)), None)
    curves = {
        f"on line, {online} passes": histogram,
        **{f"Baum-Welch, {n} passes": batch[n - 1] for n in (online, len(batch))},
    }
    setting.panels.append(Panel("Level learning", "level", "share of the time", grid, curves))
    ours, is_faster = f"{online} and {needed or f'over {len(batch)}'}", needed is None or needed > 2 * online
    return [
        Claim(
            "Levels 0.4 σ apart are found in three passes",
            "one example",
            f"on {resolved} of {len(chains)} seeds",
            resolved > len(chains) / 2,
        ),
        Claim(
            "The histogram shows them in under half the passes that Baum-Welch needs", "2 and over 15", ours, is_faster
        ),
    ]


def check(setting: Setting) -> list[Claim]:
    y = noisy_chain(_LEVELS, 0.97, 20_000, 0)
    by_lag = {lag: _passes(y, _learner(lag=lag, rule="best-state")) for lag in _LAGS}
    counts, batch = [len(run) - 1 for run in by_lag.values()], _passes(y, _learner(lag=(10, 20), rule="best-state"))
    baum_welch, first = _passes(y, _learner(lag=(0, len(y)))), _learner(lag=(10, 20), memory=50, rule="best-state")
    first.push(y)
    mixed = [_GUESS.diagonal(), *_passes(y, _learner(first.transitions, lag=(10, 20), rule="best-state"))]
    runs = {"batch": batch, "one recursive pass, then batch": mixed, "Baum-Welch": baum_welch}
    curves = {name: np.pad(np.mean(run, axis=1), (0, _MOST_PASSES), "edge")[:25] for name, run in runs.items()}
    setting.panels.append(Panel("Batch update", "fixed lag", "passes to converge", _LAGS, {"passes": counts}))
    setting.panels.append(Panel("Convergence", "pass", "mean of the diagonal", range(25), curves))
    steps = np.median([_recursive_steps(noisy_chain(_LEVELS, 0.97, 20_000, seed)) for seed in range(9)])
    learned, lengths = by_lag[20][-1], [len(run) - 1 for run in runs.values()]
    return [
        Claim(
            f"Passes to converge at lags {listed(_LAGS, 'd')} fall, and gain nothing beyond 20",
            "",
            listed(counts, "d"),
            counts[0] > counts[3] <= counts[4] + 1,
        ),
        Claim(
            "The diagonal that is learned at lag 20",
            "0.974, 0.982, 0.980, 0.970",
            listed(learned, ".3f"),
            np.abs(learned - 0.976).max() < 0.012,
        ),
        Claim(
            "Steps for the recursive update to pass 0.9",
            "about 2500",
            f"{steps:.0f}, the median of 9 seeds",
            steps < 3750,
        ),
        Claim(
            "Batch, recursive then batch, and Baum-Welch: the second takes the fewest passes",
            "",
            listed(lengths, "d"),
            lengths[1] < lengths[0] < lengths[2],
        ),
        *_level_claims(setting),
    ]
