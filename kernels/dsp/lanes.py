"""Sixteen float32 values as one value inside a kernel.

LLVM will not vectorise across a small matrix by itself. These are its generic vectors: one register with AVX-512, and
several on any narrower processor, with the same arithmetic and so the same result.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples, Shorts
from voxmend.kernels.jit import Extension, jitable

WIDTH = 16

Scalar = TypeVar("Scalar", bound=np.generic)

_LINE_BYTES = 64


def _operation(name: str, *arguments: object) -> Any:
    """What lanes_llvm.py has under this name, or with `arguments`, what that makes of them."""

    def make() -> object:
        from voxmend.kernels.dsp import lanes_llvm

        return getattr(lanes_llvm, name)(*arguments) if arguments else getattr(lanes_llvm, name)

    return Extension(make)


def rows_in_registers(count: int) -> Callable[[], Samples]:
    """A function for kernels that gives this many rows of scratch space, on the stack.

    If every index into them is a constant once loops are unrolled, LLVM keeps them in registers.
    """
    return _operation("rows_in_registers", count)  # type: ignore[no-any-return]


@jitable
def aligned_zeros(size: int, dtype: type[Scalar]) -> NDArray[Scalar]:
    """Zeros that start on a cache line, for Python or a kernel. A vector that straddles two lines is slower to use."""
    room = np.zeros(size + _LINE_BYTES, dtype)
    start = -np.int64(room.ctypes.data) % _LINE_BYTES // room.itemsize
    return room[start : start + size]


def aligned(values: NDArray[Scalar]) -> NDArray[Scalar]:
    """A copy that starts on a cache line."""
    copy: NDArray[Scalar] = aligned_zeros(values.size, values.dtype.type).reshape(values.shape)
    copy[...] = values
    return copy


def aligned_rows(count: int) -> Samples:
    return aligned(np.zeros((count, WIDTH), np.float32))


def shuffler(order: Sequence[int]) -> Callable[["Lanes"], "Lanes"]:
    """A function for kernels whose result has lane order[n] of its argument in lane n."""
    return _operation("shuffler", order)  # type: ignore[no-any-return]


if TYPE_CHECKING:

    class Lanes:
        def __add__(self, other: "Lanes") -> "Lanes": ...
        def __sub__(self, other: "Lanes") -> "Lanes": ...
        def __mul__(self, other: "Lanes") -> "Lanes": ...
        def __truediv__(self, other: "Lanes") -> "Lanes": ...

    def load(rows: Samples | Shorts, row: int) -> Lanes: ...
    def store(rows: Samples, row: int, value: Lanes) -> None: ...
    def spread(value: SupportsFloat) -> Lanes: ...
    def lane(vector: Lanes, index: int) -> float: ...
    def sum_lanes(vector: Lanes) -> float: ...
    def interleave(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]: ...
    def square_root(vector: Lanes) -> Lanes: ...
    def clamp(vector: Lanes, lowest: Lanes, highest: Lanes) -> Lanes: ...
else:
    Lanes = object
    load, store, spread, lane, sum_lanes = map(_operation, ("load", "store", "spread", "lane", "sum_lanes"))
    interleave, square_root, clamp = map(_operation, ("interleave", "square_root", "clamp"))
