"""Whole time steps on a block of samples, without Python and without its lock."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numba import types

from femspde.arrays import Flags, Floats, Indices
from femspde.kernels.emitting import SIGNATURE
from femspde.kernels.factor import Factor
from femspde.kernels.lane_arrays import LANES, empty_block
from femspde.kernels.lanes import add_scaled, filled, intrinsic, kernel, load, scaled, store
from femspde.kernels.pointwise import Program
from femspde.kernels.rows import add_row, backward_row, forward_row
from femspde.kernels.sparse import Rows

Weights = tuple[float, float, float]
# Of a run of equal steps: its starting time, the steps from there to the first time at which the data are read, Δt,
# and the accuracy that the programs are told.
Clock = tuple[float, float, float, float]
_NO_CODE = (0, 0, 0, 0)
_NO_LOADS = np.zeros((0, 0))
NO_ROWS = Rows(np.zeros(0, np.uint64), np.zeros(0, np.uint32), np.zeros(0))


@dataclass(frozen=True)
class StepMatrices:
    """With x = factor⁻¹ (mass z + rest y + load), a step sets y to the sum of x, y and z with given weights.

    y and z are (fields, nodes, samples), and the matrices are block diagonal over the fields.
    Loads are (steps, fields * nodes), or have one row for all steps.
    `algebraic` flags the rows of y that have no time derivative, and is empty if there are none.
    `rest` is empty unless a capacity makes the state weigh otherwise than its increment.
    """

    mass: Rows
    factor: Factor
    algebraic: Flags = field(default_factory=lambda: np.zeros(0, bool))
    rest: Rows = NO_ROWS

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        loads = _NO_LOADS if loads is None else loads
        _update_all(self._arrays, y, z, loads, weights, empty_block(y.shape[0] * y.shape[1], LANES))

    def advance(
        self,
        y: Floats,
        program: Program,
        after: Program | None,
        noise: Floats,
        order: Indices,
        clock: Clock,
        loads: Floats | None,
        weights: Weights,
        work: Floats,
    ) -> None:
        """Step i has z = program(y, noise[order[i]]), and ends with y = after(y).

        `work` is (fields + the most layers of a program, nodes, LANES).
        """
        loads = _NO_LOADS if loads is None else loads
        codes = program.code, after.code if after else _NO_CODE
        _advance(self._arrays, y, codes, noise, order, clock, loads, weights, work)

    @cached_property
    def _arrays(self) -> tuple[Any, ...]:
        factor = self.factor
        solving = factor.lower, factor.upper, factor.inverse_pivots, factor.order
        return tuple(self.mass), tuple(self.rest), *solving, self.algebraic


@intrinsic
def _call(_: Any, address: Any, arguments: Any, time: Any, dt: Any, accuracy: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        integers = [builder.extract_value(values[1], place) for place in range(9)]
        builder.call(builder.inttoptr(values[0], SIGNATURE.as_pointer()), [*integers, *values[2:]])

    return types.void(types.int64, types.UniTuple(types.int64, 9), *[types.float64] * 3), emit


@intrinsic
def _address(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.ptrtoint(builder.gep(data, [values[1]]), context.get_value_type(types.int64))

    return types.int64(array, types.intp), emit


@kernel
def _update(
    arrays: Any,
    y: Floats,
    first: int,
    z: Floats,
    z_first: Any,
    loads: Floats,
    step: Any,
    weights: Any,
    x: Floats,
) -> None:
    """One group of samples. The product with the mass matrix rides on the forward pass, the sum on the backward."""
    mass, rest, lower, upper, inverse_pivots, order, algebraic = arrays
    of_x, of_y, of_z = weights
    width, z_width, load_row = y.shape[2], z.shape[2], min(step, len(loads) - 1)
    for row in range(len(x)):
        source = np.int64(order[row, 0]) if len(order) else row
        total = filled(loads[load_row, source] if load_row >= 0 else 0.0)
        if len(algebraic) and algebraic[source]:
            # Without a time derivative, only the increment z − y counts.
            share = (of_x + of_z) / of_x
            total = add_scaled(total, share, add_row(filled(0.0), mass, source, z, z_first, z_width))
            total = add_scaled(total, -share, add_row(filled(0.0), mass, source, y, first, width))
        else:
            total = add_row(total, mass, source, z, z_first, z_width)
            if len(rest[0]):
                total = add_row(total, rest, source, y, first, width)
        forward_row(total, lower, row, x)
    for row in range(len(x) - 1, -1, -1):
        total = backward_row(inverse_pivots[row], upper, row, x)
        place = np.int64(order[row, 1]) if len(order) else row
        if not (len(algebraic) and algebraic[place]):
            total = add_scaled(scaled(of_x, total), of_y, load(y, place * width + first))
            if of_z != 0:
                total = add_scaled(total, of_z, load(z, place * z_width + z_first))
        store(y, place * width + first, total)


@kernel
def _update_all(arrays: Any, y: Floats, z: Floats, loads: Floats, weights: Any, x: Floats) -> None:
    for first in range(0, y.shape[2], LANES):
        _update(arrays, y, first, z, first, loads, np.int64(0), weights, x)


@kernel
def _advance(
    arrays: Any,
    y: Floats,
    codes: Any,
    noise: Floats,
    order: Indices,
    clock: Clock,
    loads: Floats,
    weights: Any,
    work: Floats,
) -> None:
    before, after = codes
    start, place, dt, accuracy = clock
    fields, nodes, width = y.shape
    x, z = work[:fields].reshape(-1, LANES), work[fields:]
    sizes = nodes, width, np.int64(LANES)
    for first in range(0, width, LANES):
        for step in range(len(order)):
            increments = _address(noise, order[step] * noise.shape[1] * nodes * width + first)
            data, time = (_address(y, first), increments, _address(z, 0)), start + (place + step) * dt
            _call(before[0], data + before[1:] + sizes, time, dt, accuracy)
            _update(arrays, y, first, z, np.int64(0), loads, step, weights, x)
            if after[0]:
                _call(after[0], data + after[1:] + sizes, time, dt, accuracy)
                for row in range(len(x)):
                    store(y, row * width + first, load(z, row * LANES))
