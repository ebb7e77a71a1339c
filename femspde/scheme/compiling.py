"""The step's own terms as compiled code, where the user's functions are elementwise at the nodes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.expressions import evaluated
from femspde.kernels.lane_arrays import LANES, empty_block
from femspde.kernels.pointwise import Program, compile_program
from femspde.kernels.tracing import CLOCK, Traced, UntraceableError, traced
from femspde.problem.coefficients import Values
from femspde.scheme.increment import Increment
from femspde.scheme.views import Tick
from femspde.space.protocol import Space

# Each field's values at the nodes, from the state there and each term's unscaled increments.
NodalFunction = Callable[[Values, Sequence[Any], Tick], Values]


class Compiler:
    """`notes` gets a sentence if functions that can be traced fail to compile."""

    def __init__(self, increment: Increment, start: Floats, time: float) -> None:
        self._nodes, self.notes = start.shape[1], list[str]()
        self._state: Values = [Traced("state", field) for field in range(len(start))]
        self._noise = [Traced("noise", term) for term in range(len(increment.terms))]
        self._tick = Tick(LANES, *map(Traced, CLOCK))
        self._faithful = self._is_faithful(increment, start, time)

    def program(self, function: NodalFunction) -> Program | None:
        if not self._faithful:
            return None
        try:
            results = [traced(result) for result in function(self._state, self._noise, self._tick)]
        except Exception:
            # Whatever went wrong, NumPy will either manage or report it.
            return None
        try:
            return compile_program(results, self._nodes)
        except UntraceableError:
            return None
        except Exception as error:
            self.notes = [
                f"Compiling the step failed ({type(error).__name__}: {error!s:.100}). It runs in NumPy instead, "
                "which gives the same result but is several times slower. Check the installation of numba."
            ]
            return None

    @np.errstate(all="ignore")
    def _is_faithful(self, increment: Increment, start: Floats, time: float) -> bool:
        """Whether each function's trace agrees with the function itself, near the (fields, nodes, 1) start."""
        state = start + (np.abs(start).max() or 1.0) * np.random.default_rng(0).random((*start.shape[:2], 2)) / 4
        leaves = {("state", field): values for field, values in enumerate(state)} | {("time",): time}
        for coefficient, view in increment.coefficients:
            try:
                ours = evaluated([*map(traced, view.call(coefficient, self._state, self._tick))], leaves)
                expected = view.call(coefficient, list(state), Tick(2, time))
            except Exception:
                return False
            for computed, values in zip(ours, map(np.asarray, expected), strict=True):
                size = np.abs(values[np.isfinite(values)]).max(initial=0)
                if not np.allclose(computed, values, rtol=1e-9, atol=1e-11 * size, equal_nan=True):
                    return False
        return True


class NodeValues:
    """The nodes of a spectral space, as a space of their own: what lies between its two transforms."""

    nodal, movable, forced = True, None, None

    def __init__(self, space: Space) -> None:
        self.nodes, self._space = space.nodes, space

    def to_nodes(self, field: Any) -> Any:
        return field

    def derivatives(self) -> Any:
        return self._space.derivatives()

    def divergence(self, field: int) -> Any:
        return self._space.divergence(field)

    def shares(self, subdomains: Any, projected: bool) -> Any:
        return self._space.shares(subdomains, projected)  # type: ignore[attr-defined]


def at_nodes(space: Space, y: Floats, read: Sequence[bool]) -> Floats:
    """A block with the values of the fields that are read."""
    state = empty_block(len(y), len(space.nodes), y.shape[-1])
    for values, field, needed in zip(state, y, read, strict=True):
        if needed:
            values[:] = space.to_nodes(field)
    return state


def noise_at_nodes(space: Space, increments: Sequence[Floats], samples: int) -> Floats:
    """A block with each term's increments, which are given at the nodes or else as coefficients."""
    noise = empty_block(len(increments), len(space.nodes), samples, dtype=np.float32)
    for values, given in zip(noise, increments, strict=True):
        if len(given) < space.size:
            given = np.pad(given, [(0, space.size - len(given)), (0, 0)])
        # There are always more nodes than modes, so the rows tell the two forms apart.
        values[:] = given if len(given) == len(values) else space.to_nodes(given)
    return noise
