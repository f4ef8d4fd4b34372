"""Losses as a chain of two states: the last packet arrived, or it was lost."""

import math

import numpy as np

from voxmend.kernels.arrays import Flags

_BURSTS = (1, 1000)


def loss_probabilities(loss: float, burst: float | None) -> tuple[float, float]:
    """The probability of a loss after an arrival, and after a loss. With no `burst`, losses are independent."""
    if burst is None or loss == 1:
        return loss, loss
    if isinstance(burst, bool | str) or not _BURSTS[0] <= burst <= _BURSTS[1]:
        raise ValueError(f"burst must be a number from {_BURSTS[0]} to {_BURSTS[1]}, not {burst!r}")
    if burst < (shortest := loss / (1 - loss)):
        raise ValueError(f"a loss of {loss} needs a burst of at least {math.ceil(100 * shortest) / 100}; raise burst")
    return shortest / burst, 1 - 1 / burst


def draw_losses(loss: float, burst: float | None, count: int, seed: int) -> Flags:
    after_arrival, after_loss = loss_probabilities(loss, burst)
    flags, probability = [], loss
    for draw in np.random.default_rng(seed).random(count).tolist():
        flags.append(draw < probability)
        probability = after_loss if flags[-1] else after_arrival
    return np.array(flags, np.bool_)
