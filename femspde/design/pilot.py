"""A few paths on the coarsest space, which are the same for every seed, and the slopes of the terms along them."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femspde.arrays import Floats
from femspde.errors import FemspdeError
from femspde.kernels.lane_arrays import LANES, as_block
from femspde.levels.paths import Paths
from femspde.problem.coefficients import Coefficient, Values
from femspde.problem.terms import NoiseTerm
from femspde.scheme.flow import linearized
from femspde.scheme.solver import Solver
from femspde.scheme.step import field_sizes
from femspde.scheme.views import LocalFunction, NodalView, Tick

# The most steps that an explicit drift may ask for. A drift that needs more is stiff.
MOST_STEPS = 256
VISITS, _POINTS = 8, 1024  # the times along the paths, and the nodes and samples at each, whose rates are taken
_MOST_WORK = 4e7  # values times steps, which is about half a second


# So many steps take a fraction of a second on a coarsest level, even in NumPy.
MOST_STEPS_OF_GRID = 2048
_BLOWN_UP = 1e50
_ALL_ALONG = tuple(visit / (2 * VISITS) for visit in range(2 * VISITS + 1))
# Paths have collapsed if most end below this share of a path without noise. A lognormal's variance then rests on
# samples that are over seven deviations out.
_COLLAPSED = 1e-3


@np.errstate(all="ignore")
def states_after(solver: Solver, steps: Collection[int]) -> list[Floats]:
    """The (fields, size, samples) states after these steps. An error ends the list. The run will meet it too."""
    states: list[Floats] = []
    with suppress(FemspdeError):
        paths = Paths(solver, [], False, LANES, np.random.default_rng(0))
        paths.fine.watch(lambda path: states.append(path.coefficients.copy()), steps)
        paths.run(lambda: None)
    return states


def visited_states(solver: Solver, shares: Collection[float] = _ALL_ALONG, least: int = 0) -> list[Floats]:
    """The states of the paths that have not blown up, after these shares of the steps, and at `least` so many."""
    solver = _shortened(solver)
    states = states_after(solver, {max(least, int(solver.steps * share)) for share in shares})
    finite = [state[..., (np.abs(state) < _BLOWN_UP).all(axis=(0, 1))] for state in states]
    return [state for state in finite if state.size]


def visited_values(solver: Solver, states: Sequence[Floats]) -> list[Floats]:
    """The same as (fields, values) at the nodes."""
    return [np.array([solver.space.to_nodes(field).ravel() for field in solver.shown(state)]) for state in states]


def go_further(visited: Sequence[Floats], earlier: Sequence[Floats]) -> bool:
    """Whether (fields, values) leave the range of the earlier ones, by a quarter of it."""
    if not (visited and earlier):
        return bool(visited)
    new, old = np.hstack(visited), np.hstack(earlier)
    beyond = np.maximum(old.min(axis=1) - new.min(axis=1), new.max(axis=1) - old.max(axis=1))
    return bool((beyond > np.ptp(old, axis=1) / 4).any())


@np.errstate(all="ignore")
def collapses(solver: Solver, states: Sequence[Floats]) -> bool:
    """Whether the noise has taken some field to next to nothing on most paths."""
    if not (states and solver.sources):
        return False
    first, last = (np.median(np.abs(state).max(axis=1), axis=1) for state in (states[0], states[-1]))
    if not (last < _COLLAPSED * first).any():
        return False
    solver, quiet = _shortened(solver), as_block(states[0][..., :1])
    noise = solver.empty_noise(1, LANES)
    solver.fill_noise([np.zeros((1, source.count, LANES), np.float32) for source in solver.sources], noise)
    solver.advance(quiet, 0, noise, np.zeros(solver.steps, np.intp), solver.empty_work())
    return bool((last < _COLLAPSED * np.abs(quiet[..., 0]).max(axis=1)).any())


def _shortened(solver: Solver) -> Solver:
    if solver.steps <= MOST_STEPS_OF_GRID:
        return solver
    return solver.with_steps_of(replace(solver.plan, steps=MOST_STEPS_OF_GRID, first_grid=None))


class Pilot:
    """Rates are for a run of length 1.

    start, visited: a time and the (fields, nodes, samples) values then, for the start and for later states.
    sizes: each field's largest value in those states.
    """

    def __init__(self, solver: Solver, initial: Floats) -> None:
        self._solver, self._statement, self._rng = solver, solver.statement, np.random.default_rng(0)
        self._increment, self._end_time = solver.step.increment, solver.end_time
        self._view = NodalView(self._statement, solver.space, None)
        start = self._at_nodes(initial)
        self.start, self.sizes = (0.0, start), field_sizes(start)
        # Near the start, but off any zero or equilibrium that it may sit on.
        near = start + self.sizes[:, None, None] * self._rng.uniform(0.05, 0.3, start.shape)
        self.visited: list[tuple[float, Floats]] = [(0.3 * self._end_time, near)]

    def slopes(self, coefficient: Coefficient, time: float, state: Floats) -> Floats:
        """(nodes, samples, values, fields), with integrals and gradients held."""
        local = self._view.localized(coefficient, list(state), Tick(state.shape[-1], time))[1]
        return self._differences(local, state)

    def _differences(self, function: LocalFunction, state: Floats) -> Floats:
        columns = linearized(function, list(state), self.sizes.tolist())[1]
        slopes = np.array([stacked(column, state) for column in columns]).transpose(2, 3, 1, 0)
        return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0).clip(-1e100, 1e100)

    def _at_nodes(self, y: Floats) -> Floats:
        return np.array([self._solver.space.to_nodes(field) for field in y])

    def _rates(self, matrices: Floats) -> Floats:
        """(points, fields) eigenvalues, at the same points whenever the shape is the same."""
        matrices = matrices.reshape(-1, *matrices.shape[2:])
        chosen = np.random.default_rng(0).permutation(len(matrices))[:_POINTS]
        return self._end_time * np.linalg.eigvals(matrices[chosen])

    def _transient(self, solver: Solver, initial: Floats) -> Floats:
        """States under the drift alone, at ever longer times. A species that is soon gone has its size only there."""
        y, states = as_block(initial), [self._at_nodes(initial)]
        for duration in self._end_time * 4.0 ** np.arange(-22, -3):
            solver.step.settle(y, (0.0, 0.5, duration, 0.05))
            states.append(self._at_nodes(y[..., :1]))
        return np.concatenate(states, axis=-1)

    def _rates_along(self, solver: Solver, drift: Coefficient, initial: Floats, steps: float) -> Floats:
        """(times, points, fields)"""
        self._visit_along(solver, initial, steps)
        return np.array([self._rates(self.slopes(drift, *visit)) for visit in self.visited])

    def _visit_along(self, solver: Solver, initial: Floats, steps: float) -> None:
        """If too few paths stay finite, the states and sizes remain what they were."""
        steps = max(min(MOST_STEPS, steps, _MOST_WORK / initial.size), solver.steps)
        plan = replace(solver.plan, steps=VISITS * math.ceil(steps / VISITS), first_grid=None)
        if visited := self._paths(solver.with_steps_of(plan)):
            self.visited = visited
            states = [self._at_nodes(initial), *(state for _, state in visited)]
            self.sizes = field_sizes(np.concatenate(states, axis=-1))

    def _paths(self, solver: Solver) -> list[tuple[float, Floats]]:
        """Times and values of the paths that stay finite."""
        steps = range(solver.steps // VISITS, solver.steps + 1, solver.steps // VISITS)
        states = states_after(solver, steps)
        if len(states) < VISITS or (finite := (abs(states[-1]) < _BLOWN_UP).all(axis=(0, 1))).sum() <= 2:
            return []
        pairs = zip(steps, states, strict=True)
        return [(solver.time(step) - solver.dt / 2, self._at_nodes(y)[..., finite]) for step, y in pairs]

    def _pointwise_noise(self) -> Sequence[tuple[NoiseTerm, Coefficient, Floats]]:
        """Each such term, its coefficient, and the (nodes, 1) variance of its noise."""
        found = []
        for term, step in zip(self._statement.terms, self._increment.terms, strict=True):
            if term.form == "pointwise":
                source = step.increments
                at_nodes = source.rows == self._view.rows
                variance = (
                    source.variance if at_nodes else source.variance.sum() / self._solver.space.node_weights.sum()
                )
                found.append((term, step.coefficient, np.reshape(variance, (-1, 1))))
        return found

    def _kicks(self, time: float, state: Floats) -> list[Floats]:
        """How far each pointwise term moves the fields in a time of 1."""
        tick = Tick(state.shape[-1], time)
        return [
            np.sqrt(variance) * stacked(self._view.call(coefficient, list(state), tick), state)
            for _, coefficient, variance in self._pointwise_noise()
        ]


def stacked(values: Values, state: Floats) -> Floats:
    return np.array([np.broadcast_to(value, state.shape[1:]) for value in values])
