"""The increment as compiled code, where it is elementwise at the nodes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.blocks import LANES, empty_block
from femspde.kernels.pointwise import Program, compile_program
from femspde.kernels.tracing import Traced, traced
from femspde.problem.coefficients import Values
from femspde.space.protocol import Space

# Each field's values at the nodes, from the state there, each term's unscaled increments, the samples, the time and Δt.
NodalFunction = Callable[[Values, Sequence[Any], int, Any, Any], Values]


def verified_program(function: NodalFunction, start: Floats, terms: int, time: float, dt: float) -> Program | None:
    """The function compiled, if it can be traced and then agrees with NumPy near the (fields, nodes, 1) start."""
    state: Values = [Traced("state", field) for field in range(len(start))]
    try:
        noise = [Traced("noise", term) for term in range(terms)]
        results = function(state, noise, LANES, Traced("time"), Traced("dt"))
        program = compile_program([traced(result) for result in results], start.shape[1])
    except Exception:
        # Whatever went wrong, NumPy will either manage or report it.
        return None
    rng = np.random.default_rng(0)
    trial = start + (np.abs(start).max() or 1.0) * rng.random(start.shape) / 4
    draws = rng.standard_normal((terms, start.shape[1], 1), np.float32)
    computed = program.evaluate(np.repeat(trial, LANES, axis=-1), np.repeat(draws, LANES, axis=-1), time, dt)[..., :2]
    with np.errstate(all="ignore"):
        results = function(list(np.repeat(trial, 2, axis=-1)), list(np.repeat(draws, 2, axis=-1)), 2, time, dt)
    expected = np.array([np.broadcast_to(result, computed.shape[1:]) for result in results])
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return program if np.allclose(computed, expected, rtol=1e-9, atol=1e-11 * size, equal_nan=True) else None


class NodeValues:
    """The nodes of a spectral space, as a space of their own: what lies between its two transforms."""

    nodal, movable = True, None

    def __init__(self, space: Space) -> None:
        self.nodes = space.nodes

    def to_nodes(self, field: Any) -> Any:
        return field


def through_nodes(
    program: Program,
    space: Space,
    read: Sequence[bool],
    y: Floats,
    increments: Sequence[Floats],
    time: float,
    dt: float,
) -> Values:
    """The program's results as coefficients. Each term's increments are at the nodes, or else coefficients."""
    nodes, samples = len(space.nodes), y.shape[-1]
    state, noise = empty_block(len(y), nodes, samples), empty_block(len(increments), nodes, samples, dtype=np.float32)
    for values, field, needed in zip(state, y, read, strict=True):
        if needed:
            values[:] = space.to_nodes(field)
    for values, given in zip(noise, increments, strict=True):
        if len(given) < space.size:
            given = np.pad(given, [(0, space.size - len(given)), (0, 0)])
        # There are always more nodes than modes, so the rows tell the two forms apart.
        values[:] = given if len(given) == nodes else space.to_nodes(given)
    return [space.from_nodes(values) for values in program.evaluate(state, noise, time, dt)]
