"""Arithmetic that is the same for one number and for `OCTET` samples in a vector register.

A factor that differs from sample to sample takes `OCTET` times the memory of a shared one. With a whole group of
`LANES` it would leave the cache four times as soon.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from femspde.kernels.lanes import data_of, intrinsic, spread_over, vector_at

OCTET = 8
_VECTOR = ir.VectorType(ir.DoubleType(), OCTET)


class _OctetType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Octet")


_octet = _OctetType()


@register_model(_OctetType)
class _OctetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _kind(array: Any) -> Any:
    return types.float64 if array.ndim == 1 else _octet


def _place(context: Any, builder: Any, kind: Any, array: Any, row: Any, first: Any = None) -> Any:
    data = data_of(context, builder, kind, array)
    if kind.ndim == 1:
        return builder.gep(data, [row])
    if first is None:
        return vector_at(builder, data, builder.mul(row, row.type(OCTET)), OCTET)
    width = builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)
    return vector_at(builder, data, builder.add(builder.mul(row, width), first), OCTET)


def _loading(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    place = _place(context, builder, signature.args[0], *arguments)
    return builder.load(place, align=8, typ=context.get_value_type(signature.return_type))


def _storing(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[-1], _place(context, builder, signature.args[0], *arguments[:-1]), align=8)


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """array[row], of a (rows,) or a (rows, OCTET) array."""
    return _kind(array)(array, types.intp), _loading


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    return types.void(array, types.intp, _kind(array)), _storing


@intrinsic
def read(_: Any, block: Any, row: Any, first: Any) -> Any:
    """block[row, first : first + OCTET], or block[row] if it has one axis."""
    return _kind(block)(block, types.intp, types.intp), _loading


@intrinsic
def write(_: Any, block: Any, row: Any, first: Any, value: Any) -> Any:
    return types.void(block, types.intp, types.intp, _kind(block)), _storing


@intrinsic
def like(_: Any, array: Any, number: Any) -> Any:
    """The number, in the form of that array's rows."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[1] if array.ndim == 1 else spread_over(builder, arguments[1], OCTET)

    return _kind(array)(array, types.float64), emit


@intrinsic
def product(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, arguments: builder.fmul(*arguments)


@intrinsic
def quotient(_: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _, builder, __, arguments: builder.fdiv(*arguments)


@intrinsic
def less_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    """total − first · second"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = arguments[0].type, f"llvm.fmuladd.{f'v{OCTET}' if total == _octet else ''}f64"
        fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
        return builder.call(fused, [builder.fneg(arguments[1]), arguments[2], arguments[0]])

    return total(total, total, total), emit
