"""The LLVM code of the operations in lanes.py."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from voxmend.kernels.dsp.lanes import WIDTH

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


def rows_in_registers(count: int) -> Any:
    rows = types.Array(types.float32, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        space = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, count))
        array = context.make_array(rows)(context, builder)
        data = builder.bitcast(space, array.data.type)
        shape = [cgutils.intp_t(count), cgutils.intp_t(WIDTH)]
        strides = [cgutils.intp_t(4 * WIDTH), cgutils.intp_t(4)]
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=4, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda _: (rows(), generate))


def shuffler(order: Sequence[int]) -> Any:
    def shuffle(_: Any, vector: Any) -> Any:
        mask = ir.Constant(_MASK, list(order))
        return _LANES(_LANES), lambda context, builder, signature, one: builder.shuffle_vector(one[0], one[0], mask)

    return intrinsic(shuffle)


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

load, store, spread, lane, sum_lanes = map(intrinsic, (_load, _store, _spread, _lane, _sum_lanes))
interleave, square_root, clamp = map(intrinsic, (_interleave, _square_root, _clamp))
