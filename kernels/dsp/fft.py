"""Sixteen discrete Fourier transforms at once, one in each lane, by Stockham's mixed-radix algorithm."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Integers, Samples
from voxmend.kernels.dsp.lanes import Lanes, load, spread, store
from voxmend.kernels.jit import Plain, in_place

# An even number of stages leaves the result where the input was.
_RADICES = {160: (4, 4, 2, 5), 320: (4, 4, 4, 5)}


class Plan(NamedTuple):
    """Each stage as a sparse matrix. An output is the sum of `radix` inputs, each times its twiddle factor."""

    radices: Integers
    sources: NDArray[np.uint32]  # by stage, output and term
    cosines: Samples
    sines: Samples


def new_plan(size: int) -> Plan:
    radices = _RADICES[size]
    output, term = np.arange(size)[:, None], np.arange(max(radices))
    sources, angles = [], []
    for stage, radix in enumerate(radices):
        # This stage joins transforms of `length` points, of samples `stride` · `radix` apart.
        length = math.prod(radices[:stage])
        stride = size // (length * radix)
        frequency, offset = np.divmod(output, stride)
        sources.append((frequency % length * radix + term % radix) * stride + offset)
        angles.append(-2 * np.pi * term * frequency / (length * radix))
    cosines, sines = np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)
    return Plan(np.array(radices, np.int64), np.array(sources, np.uint32), cosines, sines)


@in_place
def _term(plan: Plan, stage: int, point: int, term: int, x: Samples) -> tuple[Lanes, Lanes]:
    source = 2 * plan.sources[np.uint64(stage), np.uint64(point), np.uint64(term)]
    a, b = load(x, source), load(x, source + 1)
    cosine = spread(plan.cosines[np.uint64(stage), np.uint64(point), np.uint64(term)])
    sine = spread(plan.sines[np.uint64(stage), np.uint64(point), np.uint64(term)])
    return a * cosine - b * sine, a * sine + b * cosine


@in_place
def _put(y: Samples, point: int, real: Lanes, imaginary: Lanes) -> None:
    store(y, 2 * point, real)
    store(y, 2 * point + 1, imaginary)


@in_place
def _butterflies_of_four(plan: Plan, stage: int, x: Samples, y: Samples) -> None:
    """Outputs a quarter of the transform apart have the same terms, turned by right angles."""
    quarter = len(x) // 8
    for point in range(quarter):
        (a0, b0), (a1, b1) = _term(plan, stage, point, 0, x), _term(plan, stage, point, 1, x)
        (a2, b2), (a3, b3) = _term(plan, stage, point, 2, x), _term(plan, stage, point, 3, x)
        _put(y, point, (a0 + a2) + (a1 + a3), (b0 + b2) + (b1 + b3))
        _put(y, point + quarter, (a0 - a2) + (b1 - b3), (b0 - b2) - (a1 - a3))
        _put(y, point + 2 * quarter, (a0 + a2) - (a1 + a3), (b0 + b2) - (b1 + b3))
        _put(y, point + 3 * quarter, (a0 - a2) - (b1 - b3), (b0 - b2) + (a1 - a3))


@in_place
def transform(fields: Plain, x: Samples, spare: Samples) -> None:
    """Replace `x` by its transform. It has a row of real parts, then one of imaginary parts, for each point."""
    plan = Plan(*fields)
    for stage in range(len(plan.radices)):
        if plan.radices[stage] == 4:
            _butterflies_of_four(plan, stage, x, spare)
        else:
            for point in range(len(x) // 2):
                real = imaginary = spread(0)
                for term in range(plan.radices[stage]):
                    a, b = _term(plan, stage, point, term, x)
                    real, imaginary = real + a, imaginary + b
                _put(spare, point, real, imaginary)
        x, spare = spare, x
