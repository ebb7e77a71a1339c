"""One row of a sparse product or of a triangular solve, on a group of samples, as LLVM code.

A matrix is (starts, columns, values) in compressed rows. A triangle is two of them. The second holds the
columns that a panel of `PANEL` consecutive rows has in common, with a value for each row, so that one load of the
samples feeds all of them. The first holds the rest.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from femspde.kernels.lane_arrays import LANES
from femspde.kernels.lanes import data_of, intrinsic, lanes, multiply_add, spread_over, vector_at

PANEL = 4
_INDEX = ir.IntType(64)


class _Matrix:
    def __init__(self, context: Any, builder: Any, kind: Any, arrays: Any) -> None:
        self._builder = builder
        self._starts, self._columns, self._values = (
            data_of(context, builder, kind[place], builder.extract_value(arrays, place)) for place in range(3)
        )

    def span(self, row: Any) -> list[Any]:
        return [self._read(self._starts, self._builder.add(row, _INDEX(end))) for end in (0, 1)]

    def sums(self, row: Any, totals: list[Any], block: Any, first: Any, stride: Any) -> list[Any]:
        """Each total plus the product of its row with block[:, first : first + the totals' width]."""
        builder, (start, stop) = self._builder, self.span(row)
        slots = [cgutils.alloca_once_value(builder, total) for total in totals]
        with cgutils.for_range(builder, stop, start=start) as loop:
            column = builder.zext(self._read(self._columns, loop.index), _INDEX)
            offset = builder.add(builder.mul(column, stride), first)
            samples = builder.load(vector_at(builder, block, offset, totals[0].type.count), align=8)
            for place, slot in enumerate(slots):
                value = self._read(
                    self._values, builder.add(builder.mul(loop.index, _INDEX(len(slots))), _INDEX(place))
                )
                builder.store(multiply_add(builder, value, samples, builder.load(slot)), slot)
        return [builder.load(slot) for slot in slots]

    def _read(self, data: Any, index: Any) -> Any:
        return self._builder.load(self._builder.gep(data, [index]))


class _TriangularRow:
    """For the arguments (anything, triangle, row, x) of an intrinsic, where x is (rows, LANES)."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._builder, self._row = builder, arguments[2]
        self._rest, self._shared = (
            _Matrix(context, builder, signature.args[1][part], builder.extract_value(arguments[1], part))
            for part in range(2)
        )
        self._x = data_of(context, builder, signature.args[3], arguments[3])
        self._panel = builder.udiv(self._row, _INDEX(PANEL))
        # A panel's sums must fit in the registers. The width changes no bit of the result.
        self._width = LANES if "+avx512f" in context.codegen().magic_tuple()[2] else 8
        self.own = vector_at(builder, self._x, builder.mul(self._row, _INDEX(LANES)))
        self.has_shared = builder.icmp_unsigned("!=", *self._shared.span(self._panel))

    def sum_panel(self, at_place: int, add: bool) -> None:
        """If the row has this place in its panel, put the shared columns' sums in the panel's rows of x."""
        builder, width = self._builder, self._width
        due = builder.icmp_unsigned("==", builder.urem(self._row, _INDEX(PANEL)), _INDEX(at_place))
        with builder.if_then(due), cgutils.for_range(builder, _INDEX(LANES // width)) as part:
            first = builder.mul(part.index, _INDEX(width))
            corner = builder.add(builder.mul(self._panel, _INDEX(PANEL * LANES)), first)
            targets = [vector_at(builder, self._x, builder.add(corner, _INDEX(r * LANES)), width) for r in range(PANEL)]
            zero = ir.VectorType(ir.DoubleType(), width)(None)
            totals = [builder.load(target, align=8) if add else zero for target in targets]
            totals = self._shared.sums(self._panel, totals, self._x, first, _INDEX(LANES))
            for total, target in zip(totals, targets, strict=True):
                builder.store(total, target, align=8)

    def finish(self, total: Any) -> Any:
        (total,) = self._rest.sums(self._row, [total], self._x, _INDEX(0), _INDEX(LANES))
        self._builder.store(total, self.own, align=8)
        return total


@intrinsic
def add_row(_: Any, total: Any, matrix: Any, row: Any, block: Any, first: Any, width: Any) -> Any:
    """total + matrix[row] @ block[:, first : first + LANES], for a block that is `width` samples wide."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Matrix(context, builder, signature.args[1], arguments[1])
        data = data_of(context, builder, signature.args[3], arguments[3])
        return rows.sums(arguments[2], [arguments[0]], data, *arguments[4:])[0]

    return lanes(lanes, matrix, types.intp, block, types.intp, types.intp), emit


@intrinsic
def forward_row(_: Any, total: Any, lower: Any, row: Any, x: Any) -> Any:
    """x[row] = total + lower[row] @ x, which it returns. Call it on all rows, first to last."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        step, slot = (
            _TriangularRow(context, builder, signature, arguments),
            cgutils.alloca_once_value(builder, arguments[0]),
        )
        with builder.if_then(step.has_shared):
            step.sum_panel(0, add=False)
            builder.store(builder.fadd(arguments[0], builder.load(step.own, align=8)), slot)
        return step.finish(builder.load(slot))

    return lanes(lanes, lower, types.intp, x), emit


@intrinsic
def backward_row(_: Any, scale: Any, upper: Any, row: Any, x: Any) -> Any:
    """x[row] = scale (x[row] + shared[row] @ x) + rest[row] @ x, which it returns. Call it last row to first."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        step = _TriangularRow(context, builder, signature, arguments)
        with builder.if_then(step.has_shared):
            step.sum_panel(PANEL - 1, add=True)
        return step.finish(builder.fmul(spread_over(builder, arguments[0], LANES), builder.load(step.own, align=8)))

    return lanes(types.float64, upper, types.intp, x), emit
