"""A numba type that holds one value of `LANES` samples in vector registers.

A plain loop over the samples is several times slower, because the compiler keeps its accumulator in memory.
LLVM splits these wide vectors into whatever registers the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

from femspde.kernels.blocks import LANES

# Callers leave out the first argument, which numba's own annotations do not show.
intrinsic: Any = numba_intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LaneType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LaneType()


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def spread_over(builder: Any, scalar: Any, width: int) -> Any:
    """Emit a vector with `scalar` in every place."""
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, width), None), scalar, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, width), None))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """array.flat[offset : offset + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, values: Any) -> Any:
    """array.flat[offset : offset + LANES] = values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def filled(_: Any, scalar: Any) -> Any:
    """`scalar` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return spread_over(builder, arguments[0], LANES)

    return _lanes(types.float64), emit


@intrinsic
def scaled(_: Any, scalar: Any, values: Any) -> Any:
    """scalar * values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(spread_over(builder, arguments[0], LANES), arguments[1])

    return _lanes(types.float64, _lanes), emit


@intrinsic
def add_scaled(_: Any, total: Any, scalar: Any, values: Any) -> Any:
    """total + scalar * values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        term = builder.fmul(spread_over(builder, arguments[1], LANES), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], term, flags=["contract"])

    return _lanes(_lanes, types.float64, _lanes), emit
