"""A run of values held in registers. Kernels take these names from `lanes`.

LLVM will not keep a row of a factor in registers across a loop over entries by itself. These
intrinsics emit plain LLVM vectors, which it lowers to whatever the processor has.
"""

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


def _zeros(size: int) -> Any:
    @intrinsic
    def zeros(_: Any, like: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return ir.Constant(context.get_value_type(signature.return_type), None)

        return _Lanes(8 * size // like.dtype.bitwidth, like.dtype)(like), emit

    return zeros


# Zeros of an array's type that fill a quarter or half of a cache line, or one, two or four lines.
quarter, half, line, two_lines, four_lines = map(_zeros, (16, 32, 64, 128, 256))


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
