"""The roots of several polynomials at once, by Aberth's iteration with a polynomial in each vector lane."""

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH, Lanes, clamp, load, spread, store, sum_lanes
from voxmend.kernels.intrinsics import on_stack
from voxmend.kernels.jit import in_place, kernel

DEGREE, POLYNOMIALS = 10, 8
ROOTS = DEGREE * POLYNOMIALS

_MOST_ITERATIONS = 14
# Convergence is cubic, so a step this small leaves far less error.
_SMALL_STEP_SQUARED = np.float32(1e-5)
_TINY = np.float32(1e-24)
# Round the circle where a whitening filter has its zeros, but not in conjugate pairs, which could never turn real.
_START = np.repeat(0.9 * np.exp(2j * np.pi * (np.arange(DEGREE) + 0.4) / DEGREE), POLYNOMIALS)
_START_RE, _START_IM = _START.real.astype(np.float32), _START.imag.astype(np.float32)
_ROWS = ROOTS // WIDTH
_new_coefficients, _new_parts = on_stack(np.float32, DEGREE + 1, WIDTH), on_stack(np.float32, 2 * ROOTS)


@in_place
def _horner(coefficients: Samples, re: Lanes, im: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The real and imaginary parts of p(z), and then of p′(z)."""
    value_re, value_im, slope_re, slope_im = re + load(coefficients, 1), im, spread(1), spread(0)
    for power in range(2, DEGREE + 1):
        slope_re, slope_im = slope_re * re + (value_re - slope_im * im), slope_re * im + (value_im + slope_im * re)
        value_re, value_im = value_re * re + (load(coefficients, power) - value_im * im), value_re * im + value_im * re
    return value_re, value_im, slope_re, slope_im


@in_place
def _repulsion(re: Samples, im: Samples, row: int) -> tuple[Lanes, Lanes]:
    """Σ 1 / (z − z′), over the other roots of the same polynomial."""
    push_re = push_im = spread(0)
    for other in range(1, DEGREE):
        d_re = load(re, row) - load(re[other * POLYNOMIALS :], row)
        d_im = load(im, row) - load(im[other * POLYNOMIALS :], row)
        scale = spread(1) / (d_re * d_re + d_im * d_im + spread(_TINY))
        push_re, push_im = push_re + d_re * scale, push_im - d_im * scale
    return push_re, push_im


@in_place
def _move(coefficients: Samples, re: Samples, im: Samples, row: int) -> bool:
    """z ← z − p / (p′ − p Σ 1 / (z − z′)), for one vector of roots. Returns whether any of them is still moving."""
    p_re, p_im, slope_re, slope_im = _horner(coefficients, load(re, row), load(im, row))
    push_re, push_im = _repulsion(re, im, row)
    d_re, d_im = slope_re - (p_re * push_re - p_im * push_im), slope_im - (p_re * push_im + p_im * push_re)
    scale = spread(1) / (d_re * d_re + d_im * d_im + spread(_TINY))
    step_re, step_im = (p_re * d_re + p_im * d_im) * scale, (p_im * d_re - p_re * d_im) * scale
    new_re, new_im = load(re, row) - step_re, load(im, row) - step_im
    for copy in (row, row + _ROWS):
        store(re, copy, new_re)
        store(im, copy, new_im)
    speed = clamp(step_re * step_re + step_im * step_im - spread(_SMALL_STEP_SQUARED), spread(0), spread(1))
    # Roots near the origin pad out a lower degree. They converge slowly, and nobody wants them.
    distance = clamp(new_re * new_re + new_im * new_im - spread(0.1), spread(0), spread(1))
    return sum_lanes(speed * distance) > 0


@kernel
def find_roots(a: Samples) -> tuple[Samples, Samples]:
    """Real and imaginary parts, of shape (DEGREE, POLYNOMIALS), for the columns of `a`, which are monic."""
    coefficients, re, im = _new_coefficients(), _new_parts(), _new_parts()
    for power in range(DEGREE + 1):
        for lane in range(WIDTH):
            coefficients[power, lane] = a[power, lane % POLYNOMIALS]
    # Two copies end to end, so that a slice pairs each root with another of the same polynomial.
    for n in range(ROOTS):
        re[n] = re[n + ROOTS] = _START_RE[n]
        im[n] = im[n + ROOTS] = _START_IM[n]
    moving = (1 << _ROWS) - 1  # a bit for each row
    for _ in range(_MOST_ITERATIONS):
        for row in range(_ROWS):
            if moving >> row & 1:
                moving ^= (not _move(coefficients, re, im, row)) << row
        if not moving:
            break
    parts = np.empty((2, DEGREE, POLYNOMIALS), np.float32)
    for row in range(_ROWS):
        store(parts[0], row, load(re, row))
        store(parts[1], row, load(im, row))
    return parts[0], parts[1]
