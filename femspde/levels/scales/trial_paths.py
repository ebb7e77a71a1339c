"""A few paths that show where the fields go. They are the same for every seed."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femspde.arrays import Floats
from femspde.errors import FemspdeError
from femspde.kernels.blocks import LANES
from femspde.levels.paths import Paths
from femspde.scheme.solver import Solver

# So many steps take a fraction of a second on a coarsest level, even in NumPy.
_MOST_STEPS, _LOOKS = 2048, 16
_BLOWN_UP = 1e50


@np.errstate(all="ignore")
def states_after(solver: Solver, steps: Collection[int]) -> list[Floats]:
    """The (fields, size, samples) states after these steps. An error ends the list. The run will meet it too."""
    states: list[Floats] = []
    with suppress(FemspdeError):
        paths = Paths(solver, [], False, LANES, np.random.default_rng(0))
        paths.fine.watch(lambda path: states.append(path.state.copy()), steps)
        paths.run(lambda: None)
    return states


@np.errstate(all="ignore")
def visited_values(solver: Solver) -> list[Floats]:
    """The (fields, values) at the nodes of the paths that have not blown up, at some times from the start on."""
    if solver.steps > _MOST_STEPS:
        solver = solver.with_steps_of(replace(solver.plan, steps=_MOST_STEPS, first_grid=None))
    states = states_after(solver, {solver.steps * look // _LOOKS for look in range(_LOOKS + 1)})
    at_nodes = [np.array([solver.space.to_nodes(field) for field in state]) for state in states]
    finite = [values[..., (np.abs(values) < _BLOWN_UP).all(axis=(0, 1))] for values in at_nodes]
    return [values.reshape(len(values), -1) for values in finite if values.size]


def bounds(looks: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Each field's least and largest value."""
    values = np.hstack(looks)
    return values.min(axis=1), values.max(axis=1)


def go_further(looks: Sequence[Floats], earlier: Sequence[Floats]) -> bool:
    """Whether they leave the range of the earlier ones, by a quarter of it."""
    if not (looks and earlier):
        return bool(looks)
    (low, high), (least, most) = bounds(looks), bounds(earlier)
    return bool((np.maximum(least - low, high - most) > (most - least) / 4).any())
