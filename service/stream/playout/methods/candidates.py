"""The classic fills that the network mixes. Each is a row, which runs from the past through the step and beyond."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.neural.pitch_fills import blend, exact_period, period_range, repeat, warp_to_meet
from voxmend.kernels.plc import bridge, extrapolation

# The period at the edge of a gap is measured over the first, and a steadier one over the second.
_EDGE_WINDOW_MS, _STEADY_WINDOW_MS = 6, 16
# The pitch's trend is taken over this long, and followed for this long.
_TREND_MS, _TREND_FOLLOWED_MS = 10, 20
_MOST_TREND = 0.08
# Periods further apart than this ratio are no glide: one is an octave out, or is not voiced.
_MOST_GLIDE = 1.3
# Enough to search for the longest period. A shorter future is padded with zeros.
_LEAST_FUTURE_MS = 24
# With both sides to go by, each need not ring on so exactly.
_TWO_SIDED_RINGING_MS = 8


def write_one_sided(rows: Samples, past: Samples, sample_rate: int) -> None:
    """The extrapolation; the last two periods repeated; the last one; and the last one along the pitch's trend."""
    start, ms = len(past), sample_rate // 1000
    count = rows.shape[1] - start
    rows[:, :start] = past
    rows[0, start:] = _extrapolation(
        past[-extrapolation.HISTORY_MS * ms :], count, sample_rate, extrapolation.RINGING_ORDER_MS
    )

    steady = exact_period(past, _STEADY_WINDOW_MS * ms, *period_range(sample_rate))[0]
    rows[1, start:] = repeat(past, count, 2 * steady, 2 * steady, 1)
    period = _edge_period(past, sample_rate)
    rows[2, start:] = repeat(past, count, period, period, 1)

    near = int(period * (1 - _MOST_TREND)), int(period * (1 + _MOST_TREND)) + 1
    earlier = exact_period(past[: -_TREND_MS * ms], _EDGE_WINDOW_MS * ms, *near)[0]
    slope = (period - earlier) / _TREND_MS
    first = period + slope * _EDGE_WINDOW_MS / 2
    rows[3, start:] = repeat(past, count, first, first + slope * _TREND_FOLLOWED_MS, _TREND_FOLLOWED_MS * ms)


def write_two_sided(rows: Samples, past: Samples, distance: int, future: Samples, sample_rate: int) -> None:
    """The bridge; the extrapolation from each side; and a pitch glide from one side's period to the other's.

    The bridge starts from the other three. The extrapolations run on over the far side, so that the network can see
    how far out of phase they end.
    """
    start, ms = len(past), sample_rate // 1000
    recent, end = past[-extrapolation.HISTORY_MS * ms :], start + distance
    known = future[: rows.shape[1] - end]
    rows[:, :start], rows[:, end:] = past, 0
    rows[:, end : end + len(known)] = known
    reversed_future = np.zeros(_LEAST_FUTURE_MS * ms, np.float32)
    reversed_future[-len(future) :] = future[::-1]

    rows[1, start:] = _extrapolation(recent, rows.shape[1] - start, sample_rate, _TWO_SIDED_RINGING_MS)
    overrun = 15 * ms
    backwards = _extrapolation(reversed_future, overrun + distance, sample_rate, _TWO_SIDED_RINGING_MS)
    rows[2, start - overrun : end] = backwards[::-1]

    before, after = _edge_period(past, sample_rate), _edge_period(reversed_future, sample_rate)
    is_glide = max(before, after) < _MOST_GLIDE * min(before, after)
    window = min(_EDGE_WINDOW_MS * ms, len(future))
    forward = _glide(past, distance, future[:window], before, after if is_glide else before)
    backward = _glide(reversed_future, distance, past[: -window - 1 : -1].copy(), after, before if is_glide else after)
    rows[3, start:end] = forward + backward[::-1]

    guess = blend(rows[1, start:end], rows[2, start:end], rows[3, start:end])
    rows[0, start:end] = bridge.bridge(recent, distance, future, sample_rate, guess)


def _extrapolation(past: Samples, count: int, sample_rate: int, ringing_ms: int) -> Samples:
    return extrapolation.extrapolate(extrapolation.analyse(past, sample_rate, ringing_ms), 0, count, sample_rate)


def _edge_period(past: Samples, sample_rate: int) -> float:
    return exact_period(past, _EDGE_WINDOW_MS * sample_rate // 1000, *period_range(sample_rate))[0]


def _glide(past: Samples, distance: int, future: Samples, first: float, last: float) -> Samples:
    reach = min(int(last) // 2, distance // 4)
    fill = repeat(past, distance + reach + len(future), first, last, distance)
    return warp_to_meet(past, fill, distance, future, reach)


def warm_up(x: Samples) -> None:
    """Call each kernel that only this file uses."""
    period = _edge_period(x, 8000)
    glide = _glide(x, 8, x[:8], period, period)
    blend(glide, glide, glide)
