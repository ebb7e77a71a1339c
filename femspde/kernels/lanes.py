"""A numba type that holds one value of `LANES` samples in vector registers.

A plain loop over the samples is several times slower, because the compiler keeps its accumulator in memory.
LLVM splits these wide vectors into whatever registers the processor has.
"""

from contextlib import suppress
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

from femspde.activity import doing
from femspde.kernels.lane_arrays import LANES

# Callers leave out the first argument, which numba's own annotations do not show.
intrinsic: Any = numba_intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def kernel(function: Any) -> Any:
    """Compile on first use, and keep the machine code on disk for later runs."""
    compiled: Any = njit(nogil=True, error_model="numpy")(function)
    compiled.compile = doing("compiling")(compiled.compile)
    # A kernel is compiled in every run if its source is missing, as in a zip file, or if numba has moved one of the
    # private names that the cache uses.
    with suppress(Exception):
        from femspde.kernels.cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


class _LaneType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = _LaneType()


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def spread_over(builder: Any, scalar: Any, width: int) -> Any:
    """Emit a vector with `scalar` in every place."""
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, width), None), scalar, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, width), None))


def multiply_add(builder: Any, scalar: Any, values: Any, total: Any) -> Any:
    """Emit total + scalar * values. Naming the fused operation leaves the optimizer no choice of rounding."""
    vector = values.type
    kind = ir.FunctionType(vector, [vector] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{vector.count}f64")
    return builder.call(fused, [spread_over(builder, scalar, vector.count), values, total])


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def vector_at(builder: Any, data: Any, offset: Any, width: int = LANES) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return vector_at(builder, data_of(context, builder, signature.args[0], arguments[0]), arguments[1])


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """array.flat[offset : offset + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, values: Any) -> Any:
    """array.flat[offset : offset + LANES] = values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, lanes), emit


@intrinsic
def filled(_: Any, scalar: Any) -> Any:
    """`scalar` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return spread_over(builder, arguments[0], LANES)

    return lanes(types.float64), emit


@intrinsic
def scaled(_: Any, scalar: Any, values: Any) -> Any:
    """scalar * values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(spread_over(builder, arguments[0], LANES), arguments[1])

    return lanes(types.float64, lanes), emit


@intrinsic
def add_scaled(_: Any, total: Any, scalar: Any, values: Any) -> Any:
    """total + scalar * values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return multiply_add(builder, arguments[1], arguments[2], arguments[0])

    return lanes(lanes, types.float64, lanes), emit


@intrinsic
def squared(_: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], arguments[0])

    return lanes(lanes), emit


@intrinsic
def lane_sum(_: Any, values: Any) -> Any:
    """The sum over the lanes, by halves."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        while half := total.type.count // 2:
            places = ir.VectorType(ir.IntType(32), half)
            halves = [builder.shuffle_vector(total, total, places([*range(at, at + half)])) for at in (0, half)]
            total = builder.fadd(*halves)
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(lanes), emit
