"""Two things that LLVM does well, but that a kernel cannot ask for in plain Python."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from voxmend.kernels.arrays import Shorts
from voxmend.kernels.dsp.lanes import WIDTH
from voxmend.kernels.jit import Extension

Scalar = TypeVar("Scalar", bound=np.generic)

_LINE_BYTES = 64


def on_stack(dtype: type[Scalar], *shape: int) -> Callable[[], NDArray[Scalar]]:
    """A function for kernels that gives an empty array at no cost, where numpy.empty would call malloc.

    The array lasts only until the kernel that asked for it returns, so that kernel must not return it.
    """

    def make() -> object:
        import numba
        from numba.core import cgutils

        array_type = numba.types.Array(numba.from_dtype(np.dtype(dtype)), len(shape), "C")
        item_bytes = np.dtype(dtype).itemsize
        strides = [item_bytes * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = cgutils.alloca_once(builder, context.get_data_type(array_type.dtype), math.prod(shape))
            data.align = _LINE_BYTES
            array = context.make_array(array_type)(context, builder)
            sizes, steps = ([cgutils.intp_t(number) for number in numbers] for numbers in (shape, strides))
            context.populate_array(array, data=data, shape=sizes, strides=steps, itemsize=item_bytes, meminfo=None)
            return array._getvalue()

        return numba.extending.intrinsic(lambda _: (array_type(), generate))

    return Extension(make)


def _make_add_pair_products() -> object:
    import numba
    from llvmlite import ir
    from numba.core import cgutils

    octets, shorts, products = (ir.VectorType(ir.IntType(bits), 2 * WIDTH) for bits in (8, 16, 32))
    words = ir.VectorType(ir.IntType(32), WIDTH)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(position: int, item: Any, length: int) -> Any:
            """Of the item, of `length` elements, that the argument after the array at `position` names."""
            array = context.make_array(signature.args[position])(context, builder, arguments[position])
            index = arguments[position + 1]
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, builder.udiv(array.nitems, cgutils.intp_t(length)))
            return builder.gep(builder.bitcast(array.data, item.as_pointer()), [index])

        sums, weights = address(0, words, WIDTH), builder.load(address(2, octets, 2 * WIDTH), align=1)
        pair = builder.insert_element(
            words(None), builder.load(address(4, words.element, 2), align=2), words.element(0)
        )
        pairs = builder.bitcast(builder.shuffle_vector(pair, pair, words(None)), shorts)
        # LLVM knows this pattern as one instruction: pmaddwd on x86.
        both = builder.mul(builder.sext(weights, products), builder.sext(pairs, products))
        even, odd = (builder.shuffle_vector(both, both, words(list(range(first, 2 * WIDTH, 2)))) for first in (0, 1))
        builder.store(builder.add(builder.load(sums, align=4), builder.add(even, odd)), sums, align=4)

    def typed(_: Any, sums: Any, row: Any, weights: Any, weights_row: Any, levels: Any, pair: Any) -> Any:
        return numba.void(sums, numba.intp, weights, numba.intp, levels, numba.intp), generate

    return numba.extending.intrinsic(typed)


if TYPE_CHECKING:

    def add_pair_products(
        sums: NDArray[np.int32], row: int, weights: NDArray[np.int8], weights_row: int, levels: Shorts, pair: int
    ) -> None:
        """To a row of WIDTH sums, add the dot products of one pair of `levels` with a row of WIDTH pairs of weights."""
else:
    add_pair_products = Extension(_make_add_pair_products)
