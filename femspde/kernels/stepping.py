"""Whole time steps on a block of samples, without Python and without its lock."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import types

from femspde.arrays import Floats, Indices
from femspde.kernels.blocks import LANES, empty_block
from femspde.kernels.factor import Factor
from femspde.kernels.lanes import add_scaled, filled, intrinsic, kernel, load, scaled, store
from femspde.kernels.pointwise import SIGNATURE, Program
from femspde.kernels.rows import add_row, backward_row, forward_row
from femspde.kernels.sparse import Rows

Weights = tuple[float, float, float]
# Of a run of equal steps: the time at which it starts, the first step's place in it, and Δt.
Clock = tuple[float, float, float]
_NO_LOADS = np.zeros((0, 0))


@dataclass(frozen=True)
class StepMatrices:
    """With x = factor⁻¹ (mass z + load), a step sets y to the sum of x, y and z with given weights.

    y and z are (fields, nodes, samples), and the matrices are block diagonal over the fields.
    Loads are (steps, fields * nodes), or have one row for all steps.
    """

    mass: Rows
    factor: Factor

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        loads = _NO_LOADS if loads is None else loads
        _update_all(self._arrays, y, z, loads, weights, empty_block(y.shape[0] * y.shape[1], LANES))

    def advance(
        self,
        y: Floats,
        program: Program,
        noise: Floats,
        order: Indices,
        clock: Clock,
        loads: Floats | None,
        weights: Weights,
        work: Floats,
    ) -> None:
        """Step i has z = program(y, noise[order[i]]). `work` is (2, fields, nodes, LANES)."""
        loads = _NO_LOADS if loads is None else loads
        code = program.address, program.scalars, program.node_values
        _advance(self._arrays, y, code, noise, order, clock, loads, weights, work[0], work[1].reshape(-1, LANES))

    @cached_property
    def _arrays(self) -> tuple[Any, ...]:
        return tuple(self.mass), self.factor.lower, self.factor.upper, self.factor.inverse_pivots


@intrinsic
def _call(_: Any, address: Any, arguments: Any, time: Any, dt: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        integers = [builder.extract_value(values[1], place) for place in range(8)]
        builder.call(builder.inttoptr(values[0], SIGNATURE.as_pointer()), [*integers, *values[2:]])

    return types.void(types.int64, types.UniTuple(types.int64, 8), types.float64, types.float64), emit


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
    mass, lower, upper, inverse_pivots = arrays
    of_x, of_y, of_z = weights
    width, z_width, load_row = y.shape[2], z.shape[2], min(step, len(loads) - 1)
    for row in range(len(x)):
        total = add_row(filled(loads[load_row, row] if load_row >= 0 else 0.0), mass, row, z, z_first, z_width)
        forward_row(total, lower, row, x)
    for row in range(len(x) - 1, -1, -1):
        total = backward_row(inverse_pivots[row], upper, row, x)
        total = add_scaled(scaled(of_x, total), of_y, load(y, row * width + first))
        if of_z != 0:
            total = add_scaled(total, of_z, load(z, row * z_width + z_first))
        store(y, row * width + first, total)


@kernel
def _update_all(arrays: Any, y: Floats, z: Floats, loads: Floats, weights: Any, x: Floats) -> None:
    for first in range(0, y.shape[2], LANES):
        _update(arrays, y, first, z, first, loads, np.int64(0), weights, x)


@kernel
def _advance(
    arrays: Any,
    y: Floats,
    code: Any,
    noise: Floats,
    order: Indices,
    clock: Clock,
    loads: Floats,
    weights: Any,
    z: Floats,
    x: Floats,
) -> None:
    address, scalars, node_values = code
    start, place, dt = clock
    _, nodes, width = y.shape
    for first in range(0, width, LANES):
        for step in range(len(order)):
            increments = _address(noise, order[step] * noise.shape[1] * nodes * width + first)
            tables = _address(scalars, 0), _address(node_values, 0)
            _call(
                address,
                (_address(y, first), increments, _address(z, 0), tables[0], tables[1], nodes, width, np.int64(LANES)),
                start + (place + step) * dt,
                dt,
            )
            _update(arrays, y, first, z, np.int64(0), loads, step, weights, x)
