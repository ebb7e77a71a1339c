"""A few paths on the coarsest space, and the slopes of the terms along them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.kernels.blocks import LANES, as_block
from femspde.problem.coefficients import Coefficient, Values
from femspde.problem.terms import NoiseTerm
from femspde.scheme.flow import linearized
from femspde.scheme.solver import Solver
from femspde.scheme.step import field_sizes
from femspde.scheme.views import LocalFunction, NodalView, Tick

# The most steps that an explicit drift may ask for. A drift that needs more is stiff.
MOST_STEPS = 256
LOOKS, _POINTS = 8, 1024  # the times along the paths, and the nodes and samples at each, whose rates are taken
_MOST_WORK = 4e7  # values times steps, which is about half a second


class Pilot:
    """Rates are for a run of length 1.

    start, looks: a time and the (fields, nodes, samples) values then, for the start and for later states.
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
        self.looks: list[tuple[float, Floats]] = [(0.3 * self._end_time, near)]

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
        """(looks, points, fields)"""
        self._look_along(solver, initial, steps)
        return np.array([self._rates(self.slopes(drift, *look)) for look in self.looks])

    def _look_along(self, solver: Solver, initial: Floats, steps: float) -> None:
        """If too few paths stay finite, the looks and sizes remain what they were."""
        steps = max(min(MOST_STEPS, steps, _MOST_WORK / initial.size), solver.steps)
        plan = replace(solver.plan, steps=LOOKS * math.ceil(steps / LOOKS), first_grid=None)
        if looks := self._paths(solver.with_steps_of(plan), initial):
            self.looks = looks
            states = [self._at_nodes(initial), *(state for _, state in looks)]
            self.sizes = field_sizes(np.concatenate(states, axis=-1))

    def _paths(self, solver: Solver, initial: Floats) -> list[tuple[float, Floats]]:
        """Times and states of the paths that stay finite."""
        steps = solver.steps
        y, noise, work, looks = as_block(initial), solver.empty_noise(1, LANES), solver.empty_work(), []
        for step in range(steps):
            normals = [self._rng.standard_normal((1, source.count, LANES), np.float32) for source in solver.sources]
            solver.fill_noise(normals, noise)
            try:
                solver.advance(y, step, noise, np.arange(1), work)
            except InputError:
                # A function has met a state that only so coarse a level reaches. If not, the run will say so.
                return []
            if (step + 1) % (steps // LOOKS) == 0:
                looks.append((solver.time(step + 1) - solver.dt / 2, self._at_nodes(y)))
        finite = (abs(y) < 1e50).all(axis=(0, 1))
        return [(time, state[..., finite]) for time, state in looks] if finite.sum() > 2 else []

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
