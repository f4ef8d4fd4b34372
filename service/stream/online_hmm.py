"""A hidden Markov model that smooths and learns as its observations stream in (Krishnamurthy, Moore and Xia)."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.hmm import smoother
from voxmend.kernels.hmm.model import Learning, Model, Sums, mark_missing, update_whole_model
from voxmend.kernels.jit import plain
from voxmend.service.stream import checks

_MOST_HELD_VALUES = 10**8
_LARGEST_VALUE = 1e50
_SUM_TOLERANCE = 1e-5
_RULES = ("joint", "best-state")
_EVERY_STATE = np.zeros((0, 2), np.uint64)


class Smoothed(NamedTuple):
    posteriors: Doubles  # a row for each step
    states: Integers  # the most probable at each


class OnlineHMM:
    """A hidden Markov model that smooths and learns on line.

    `transitions[i, j]` is the probability of going from state i to j. A state emits its row of `levels` plus Gaussian
    noise whose standard deviation is `noise`. Or, given `emissions` instead, it emits symbol m with the probability
    `emissions[state, m]`.

    `lag` is a number for fixed-lag smoothing, or the shortest and the longest lag for a sawtooth, which is far cheaper.

    `learn` names what to re-estimate: "transitions", "start", and "levels" and "noise" or "emissions". With a `memory`
    of K steps the update is recursive, and the given model counts as `trust` steps (by default K). Without, it waits
    for `reestimate`. The `rule` "joint" weighs every state, as Baum-Welch does; "best-state" is the paper's.
    """

    def __init__(
        self,
        transitions: ArrayLike,
        *,
        levels: ArrayLike | None = None,
        noise: float = 1.0,
        emissions: ArrayLike | None = None,
        start: ArrayLike | None = None,
        lag: int | tuple[int, int] = (20, 100),
        learn: Collection[str] = (),
        memory: float | None = None,
        noise_memory: float | None = None,
        trust: float | None = None,
        rule: str = "joint",
    ) -> None:
        self._model = _checked_model(transitions, levels, noise, emissions, start)
        self._is_scalar = levels is None or np.ndim(levels) == 1
        self._lags = _checked_lags(lag, len(self._model.start))
        self._learning = _checked_learning(learn, emissions is not None, memory, noise_memory, rule)
        self._trust = 0 if memory is None else memory if trust is None else checks.number("trust", trust, 1e-6, 1e12)
        self.restart()

    @property
    def transitions(self) -> Doubles:
        return self._model.transitions.copy()

    @property
    def start(self) -> Doubles:
        return self._model.start.copy()

    @property
    def levels(self) -> Doubles:
        return (self._model.levels.ravel() if self._is_scalar else self._model.levels).copy()

    @property
    def noise(self) -> float:
        return math.sqrt(self._model.variance[0])

    @property
    def emissions(self) -> Doubles:
        return self._model.table.copy()

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the steps that have been returned."""
        return smoother.log_likelihood(self._window)

    @property
    def histogram(self) -> Doubles:
        """The share of those steps that was spent in each state."""
        return self._window.histogram / max(int(self._window.counters[smoother.STEPS]), 1)

    def push(self, observations: ArrayLike, ranges: ArrayLike | None = None) -> Smoothed:
        """Take more observations, and return the steps whose lag has passed. NaN or infinity says nothing.

        `ranges` restricts the search: for each observation, the first state to consider, and one past the last.
        """
        checked = self._checked_observations(observations)
        searched = _EVERY_STATE if ranges is None else self._checked_ranges(ranges, len(checked))
        return Smoothed(*smoother.smooth(self._fields, checked, searched, False))

    def flush(self) -> Smoothed:
        """The steps that are still held, at shorter lags. `push` may follow."""
        return Smoothed(*smoother.smooth(self._fields, self._window.observations[:0], _EVERY_STATE, True))

    def reestimate(self) -> None:
        """End a pass: make the batch update from all the steps in it, and restart."""
        self.flush()
        update_whole_model(*self._fields[:3])
        self.restart()

    def restart(self) -> None:
        """Begin another sequence, with the model as it is now."""
        model, (shortest, longest) = self._model, self._lags
        states, dimensions = len(model.start), max(model.levels.shape[1], 1)
        each = self._trust if self._learning.by_best_state else self._trust / states
        errors = min(self._trust, 1 / max(1 - self._learning.keep_errors, 1e-12)) * np.append(model.variance[0], 1)
        occupancy = np.full(model.levels.shape, self._trust / states)
        sums = Sums(
            each * model.transitions, np.zeros(states), occupancy, occupancy * model.levels, dimensions * errors,
            each * model.table, np.ones(1),
        )  # fmt: skip
        self._window = smoother.new_window(states, dimensions, longest, longest - shortest + 1)
        self._fields = plain((model, sums, self._learning, self._window))

    def _checked_observations(self, observations: ArrayLike) -> Doubles:
        values, dimensions = _numbers("observations", observations), self._window.observations.shape[1]
        if (values.size and values.shape[1:] != (() if self._is_scalar else (dimensions,))) or not values.ndim:
            wanted = "(steps,)" if self._is_scalar else f"(steps, {dimensions})"
            raise ValueError(f"observations must have the shape {wanted}, not {values.shape}")
        if not mark_missing(values.reshape(-1), _LARGEST_VALUE, symbols := self._model.table.shape[1]):
            raise ValueError(f"observations must be whole numbers from 0 to {symbols - 1}, or NaN")
        return values.reshape(-1, dimensions)

    def _checked_ranges(self, ranges: ArrayLike, steps: int) -> smoother.Ranges:
        values, states = _numbers("ranges", ranges), len(self._model.start)
        if values.shape != (steps, 2):
            raise ValueError(f"ranges must have the shape ({steps}, 2), not {values.shape}")
        if not ((values[:, 0] >= 0) & (values[:, 0] + 1 <= values[:, 1]) & (values[:, 1] <= states)).all():
            raise ValueError(f"each row of ranges must be a first state and a larger end, from 0 to {states}")
        return values.astype(np.uint64)


def _numbers(name: str, value: ArrayLike) -> Doubles:
    try:
        return np.array(value, np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, with rows of one length") from None


def _probabilities(name: str, value: ArrayLike, states: int, dimensions: int) -> Doubles:
    probabilities = _numbers(name, value)
    if probabilities.ndim != dimensions or len(probabilities) != states or not probabilities.size:
        wanted = "a row" if dimensions == 2 else "a number"
        raise ValueError(
            f"{name} must have {wanted} for each of the {states} states, not the shape {probabilities.shape}"
        )
    if not (probabilities >= 0).all():
        raise ValueError(f"{name} must hold probabilities, but has a value that is negative or NaN")
    totals = probabilities.sum(axis=-1, keepdims=True)
    if len(wrong := np.flatnonzero(np.abs(totals - 1) > _SUM_TOLERANCE)):
        subject = f"row {wrong[0]} of {name}" if dimensions == 2 else name
        raise ValueError(f"{subject} must sum to 1, not {totals.flat[wrong[0]]:.6g}")
    return np.asarray(probabilities / totals)


def _checked_model(
    transitions: ArrayLike, levels: ArrayLike | None, noise: float, emissions: ArrayLike | None, start: ArrayLike | None
) -> Model:
    shape = _numbers("transitions", transitions).shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"transitions must be a square matrix, not of shape {shape}")
    states = shape[0]
    if (levels is None) == (emissions is None):
        raise ValueError("give either levels, for Gaussian observations, or emissions, for symbols")
    means = table = np.zeros((states, 0))
    if emissions is not None:
        table = _probabilities("emissions", emissions, states, 2)
    elif levels is not None:
        means = _numbers("levels", levels)
        if means.ndim not in (1, 2) or len(means) != states or not means.size:
            raise ValueError(f"levels must have one for each of the {states} states, not the shape {means.shape}")
        if not (np.abs(means) < _LARGEST_VALUE).all():
            raise ValueError("levels must be finite")
    first = np.full(states, 1 / states) if start is None else _probabilities("start", start, states, 1)
    deviation = checks.number("noise", noise, 1 / _LARGEST_VALUE, _LARGEST_VALUE)
    variance = np.array([deviation**2, -np.log(deviation * np.sqrt(2 * np.pi))])
    means = means[:, None].copy() if means.ndim == 1 else means
    return Model(_probabilities("transitions", transitions, states, 2), first, means, variance, table)


def _checked_lags(lag: int | tuple[int, int], states: int) -> tuple[int, int]:
    pair = lag if isinstance(lag, tuple | list) else (lag, lag)
    lags = [checks.integer("lag", value, 0, _MOST_HELD_VALUES // states) for value in pair]
    if len(lags) != 2 or lags[0] > lags[1]:
        raise ValueError(f"lag must be one number, or the shortest and then the longest, not {lag!r}")
    return lags[0], lags[1]


def _checked_learning(
    learn: Collection[str], has_table: bool, memory: float | None, noise_memory: float | None, rule: str
) -> Learning:
    options = ("transitions", "start", *(("emissions",) if has_table else ("levels", "noise")))
    names = {checks.choice("learn", name, options) for name in ([learn] if isinstance(learn, str) else learn)}
    if memory is None and noise_memory is not None:
        raise ValueError("noise_memory is for the recursive update; give memory too")
    keep = 1.0 if memory is None else 1 - 1 / checks.number("memory", memory, 2, 1e12)
    keep_errors = keep if noise_memory is None else 1 - 1 / checks.number("noise_memory", noise_memory, 2, 1e12)
    learns_levels, by_best_state = bool(names & {"levels", "emissions"}), checks.choice("rule", rule, _RULES) != "joint"
    return Learning(
        "transitions" in names, "start" in names, learns_levels, "noise" in names, by_best_state, keep, keep_errors
    )
