"""A run of values held in registers. Kernels take these names from `lanes`.

LLVM will not keep a row of a factor in registers across a loop over entries by itself. These
intrinsics emit plain LLVM vectors, which it lowers to whatever the processor has.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model


class _Lanes(types.Type):
    def __init__(self, count: int, dtype: Any) -> None:
        self.count, self.dtype = count, dtype
        super().__init__(f"Lanes({count}, {dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Lanes) -> None:
        element = manager.lookup(numba_type.dtype).get_value_type()
        super().__init__(manager, numba_type, ir.VectorType(element, numba_type.count))


def _zeros(count: Callable[[int], int]) -> Any:
    @intrinsic
    def zeros(_: Any, like: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return ir.Constant(context.get_value_type(signature.return_type), None)

        return _Lanes(count(like.dtype.bitwidth), like.dtype)(like), emit

    return zeros


# Zeros of an array's type that fill a quarter or half of a cache line, or one or two lines.
quarter, half, line, two_lines = (
    _zeros(functools.partial(operator.floordiv, bits)) for bits in (128, 256, 512, 1024)
)
# Zeros of an array's type in this many lanes.
lanes_8, lanes_16, lanes_24, lanes_32 = (
    _zeros(functools.partial(lambda count, _: count, count)) for count in (8, 16, 24, 32)
)

WIDE = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]
"""Whether the compile target has AVX-512, whose registers hold 4 x 32 sums."""


def _address(context: Any, builder: Any, numba_type: Any, array: Any, at: Any, vector: Any) -> Any:
    data = context.make_array(numba_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


@intrinsic
def load(_: Any, like: Any, array: Any, at: Any) -> Any:
    """Read as many values as `like` has from ``array[at:]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[1], args[2], args[0].type)
        return builder.load(address, align=4)

    return like(like, array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write `lanes` to ``array[at:]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], args[2].type)
        builder.store(args[2], address, align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c``; `a` may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, addend = args
        if not isinstance(a, _Lanes):
            first = builder.insert_element(ir.Constant(right.type, None), left, ir.IntType(32)(0))
            everywhere = ir.Constant(ir.VectorType(ir.IntType(32), b.count), None)
            left = builder.shuffle_vector(first, first, everywhere)
        flags = ("contract", "nsz")
        return builder.fadd(builder.fmul(left, right, flags=flags), addend, flags=flags)

    return b(a if isinstance(a, _Lanes) else b.dtype, b, c), emit


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """Return ``a / b``."""
    return a(a, b), lambda context, builder, signature, args: builder.fdiv(*args)


@intrinsic
def where_below(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where ``a < b``, and `no` in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return a(a, b, yes, no), emit


@intrinsic
def ones(_: Any, like: Any) -> Any:
    """Return 1 in as many lanes as `like` has."""
    return like(like), lambda context, builder, signature, args: args[0].type([1.0] * like.count)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum of `lanes`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = args[0].type.element
        reduce = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(element, [element, args[0].type]),
            f"llvm.vector.reduce.fadd.v{lanes.count}f{lanes.dtype.bitwidth}",
        )
        return builder.call(reduce, [element(-0.0), args[0]], fastmath=("reassoc", "nsz"))

    return lanes.dtype(lanes), emit


@intrinsic
def add_totals(_: Any, array: Any, at: Any, first: Any, second: Any) -> Any:
    """Add the sums of two runs of 8 k lanes to ``array[at]`` and ``array[at + 1]``.

    Reducing them together takes half the shuffles.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pick(a: Any, b: Any, lanes: Iterable[int]) -> Any:
            mask = [*lanes]
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(mask))(mask))

        def folded(run: Any) -> Any:
            """Add its parts of 8 lanes."""
            parts = (pick(run, run, range(k, k + 8)) for k in range(0, first.count, 8))
            return functools.reduce(builder.fadd, parts)

        a, b = folded(args[2]), folded(args[3])
        both = builder.fadd(
            pick(a, b, (0, 8, 1, 9, 4, 12, 5, 13)), pick(a, b, (2, 10, 3, 11, 6, 14, 7, 15))
        )
        for size in (4, 2):
            both = builder.fadd(
                pick(both, both, range(size)), pick(both, both, range(size, 2 * size))
            )
        address = _address(context, builder, array, args[0], args[1], both.type)
        builder.store(builder.fadd(builder.load(address, align=4), both), address, align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, first, second), emit


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to load the cache line of ``array[at]``, which may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], ir.IntType(8))
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit
