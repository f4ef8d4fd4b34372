"""Sixteen float32 values as one value inside a kernel.

LLVM will not vectorise across a small matrix by itself. These are its generic vectors: one register with AVX-512, and
several on any narrower processor, with the same arithmetic and so the same result.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable
from numpy.typing import NDArray

from voxmend.kernels.arrays import Samples, Shorts

WIDTH = 16

Scalar = TypeVar("Scalar", bound=np.generic)

_LINE_BYTES = 64
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_MASK = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _VECTOR))


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    """The address of a row, in a contiguous array of rows of WIDTH."""
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(view.shape, 0))
    row_type = ir.VectorType(context.get_data_type(array_type.dtype), WIDTH)
    return builder.gep(builder.bitcast(view.data, row_type.as_pointer()), [row])


def _load(_: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, rows, *arguments), align=rows.dtype.bitwidth // 8)
        return builder.sitofp(values, _VECTOR) if rows.dtype == types.int16 else values

    return _LANES(rows, types.intp), generate


def _store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, rows, *arguments[:2]), align=4)

    return types.void(rows, types.intp, _LANES), generate


def _spread(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(single, single, ir.Constant(_MASK, None))

    return _LANES(types.float32), generate


def _lane(_: Any, vector: Any, index: Any) -> Any:
    return types.float32(_LANES, types.intp), lambda context, builder, signature, pair: builder.extract_element(*pair)


def _sum_lanes(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for distance in (8, 4, 2, 1):
            mask = ir.Constant(_MASK, [index ^ distance for index in range(WIDTH)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, mask))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(_LANES), generate


def _interleave(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [index // 2 + index % 2 * WIDTH for index in range(2 * WIDTH)]
        masks = ir.Constant(_MASK, order[:WIDTH]), ir.Constant(_MASK, order[WIDTH:])
        halves = [builder.shuffle_vector(*arguments, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_LANES, 2)(_LANES, _LANES), generate


def _square_root(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.sqrt.v{WIDTH}f32")
        return builder.call(function, arguments)

    return _LANES(_LANES), generate


def _clamp(_: Any, vector: Any, lowest: Any, highest: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, low, high = arguments
        value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
        return builder.select(builder.fcmp_ordered("<", value, high), value, high)

    return _LANES(_LANES, _LANES, _LANES), generate


def rows_in_registers(count: int) -> Callable[[], Samples]:
    """A function for kernels that gives this many rows of scratch space, on the stack.

    If every index into them is a constant once loops are unrolled, LLVM keeps them in registers.
    """
    rows = types.Array(types.float32, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        space = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, count))
        array = context.make_array(rows)(context, builder)
        data = builder.bitcast(space, array.data.type)
        shape = [cgutils.intp_t(count), cgutils.intp_t(WIDTH)]
        strides = [cgutils.intp_t(4 * WIDTH), cgutils.intp_t(4)]
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=4, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda _: (rows(), generate))  # type: ignore[no-any-return]


@register_jitable  # type: ignore[untyped-decorator]
def aligned_zeros(size: int, dtype: type[Scalar]) -> NDArray[Scalar]:
    """Zeros that start on a cache line, for Python or a kernel. A vector that straddles two lines is slower to use."""
    room = np.zeros(size + _LINE_BYTES, dtype)
    start = -np.int64(room.ctypes.data) % _LINE_BYTES // room.itemsize
    return room[start : start + size]


def aligned(values: NDArray[Scalar]) -> NDArray[Scalar]:
    """A copy that starts on a cache line."""
    copy: NDArray[Scalar] = aligned_zeros(values.size, values.dtype).reshape(values.shape)
    copy[...] = values
    return copy


def aligned_rows(count: int) -> Samples:
    return aligned(np.zeros((count, WIDTH), np.float32))


def shuffler(order: Sequence[int]) -> Callable[["Lanes"], "Lanes"]:
    """A function for kernels whose result has lane order[n] of its argument in lane n."""

    def shuffle(_: Any, vector: Any) -> Any:
        mask = ir.Constant(_MASK, list(order))
        return _LANES(_LANES), lambda context, builder, signature, one: builder.shuffle_vector(one[0], one[0], mask)

    return intrinsic(shuffle)  # type: ignore[no-any-return]


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(operation)(lambda context: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(operation, _LANES, _LANES)(
        lambda context, builder, signature, pair: getattr(builder, instruction)(*pair)
    )


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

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
    Lanes = _LanesType
    load, store, spread, lane, sum_lanes = map(intrinsic, (_load, _store, _spread, _lane, _sum_lanes))
    interleave, square_root, clamp = map(intrinsic, (_interleave, _square_root, _clamp))
