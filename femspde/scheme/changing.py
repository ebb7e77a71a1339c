"""The implicit part of a step whose matrices change with the time, with the state or between samples.

Its x solves C (x − y) + τ (S x − load) = B sources, with the matrices taken in the middle of the step and at x itself.
Under the trapezoidal rule that is the implicit midpoint rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from femspde.arrays import Floats
from femspde.draws import current_draws
from femspde.kernels.factor import Factor
from femspde.kernels.stepping import NO_ROWS, StepMatrices, Weights
from femspde.once import Once
from femspde.problem.problem import Statement
from femspde.scheme.views import NodalView, Tick
from femspde.space.discrete_operator import Matrices
from femspde.space.drawn_data import DrawnData
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.linear_solver import Solve
from femspde.space.weak_form import Faults

# Two solves give second order. A sample goes on while a solve moves x by more than this share of x − y, as it does
# where a front crosses several cells. The damped first step holds a whole transient, and must be closer.
_SETTLED, _FIRST_SETTLED, _MOST_SOLVES = 0.1, 1e-3, 24
_ROUNDING = 1e-11
# Entries of all the steps' matrices that a mesh keeps for twins and later batches. They take some 60 bytes each.
_KEPT_ENTRIES = 1e6


class ChangingMatrices:
    """`fault` says why the latest samples were given up, if a coefficient was the cause."""

    def __init__(self, statement: Statement, space: FiniteElementSpace) -> None:
        self._statement, self._space, self.operator = statement, space, space.operator()
        self._view, self._cache, self.fault = NodalView(statement, space, None), Once(), ""
        self._algebraic = np.repeat([name in statement.algebraic for name in statement.fields], space.size)[:, None]
        self._no_state = np.zeros((len(statement.fields), space.size, 1))
        self._data = DrawnData(space)
        kept = max(2, int(_KEPT_ENTRIES / (self.at_once * len(self.operator.pattern))))
        self.of_steps = lru_cache(kept)(self._of_steps)

    @property
    def at_once(self) -> int:
        """How many steps `of_steps` should be given."""
        return 1 if self._statement.solves_each_sample else self.operator.solver.at_once

    def damped(self, start: float, dt: float) -> "Iterated":
        halves = [(start + dt * at, start + dt * (at + 0.25)) for at in (0.25, 0.75)]
        return Iterated(self, [self._stage(time, dt / 2, 0.5, 1.0, partial(self._data, end)) for time, end in halves])

    def _stage(self, time: float, tau: float, share: float, reach: float, data: Callable[[], Floats]) -> "Stage":
        is_drawn = any(operator.has_drawn_data for operator in self._statement.operators)
        return Stage(time, tau, share, reach, data if is_drawn else cache(data))

    def _data_between(self, start: float, end: float, share: float) -> Floats:
        before = self._data(start)
        return before + share * (self._data(end) - before) if self._space.assembly.depends_on_time else before

    def _of_steps(self, steps: tuple[tuple[float, float, float], ...]) -> "Sequence[Implicit]":
        """For each start, length and implicitness."""
        stages = [
            self._stage(
                start + dt / 2, share * dt, share, 1 / share, partial(self._data_between, start, start + dt, share)
            )
            for start, dt, share in steps
        ]
        if self._statement.solves_each_sample:
            return [Iterated(self, [stage]) for stage in stages]
        matrices = [self.operator.at(self._no_state, stage.time) for stage in stages]
        lefts = [_left_side(each, stage.tau) for each, stage in zip(matrices, stages, strict=True)]
        return [*map(self._shared, stages, matrices, lefts, self.operator.solver.factors(lefts))]

    def _solved(self, stage: "Stage", y: Floats, change: Floats, tolerance: float) -> Floats:
        """x, for (unknowns, samples) states and increments. Aitken's relaxation steadies the iteration."""
        values, fluxes = stage.data()
        base = np.where(self.operator.pinned[:, None], values, y)
        solve = partial(self._solve, stage, y, change, base, fluxes)
        x, faults = solve(base)
        if not self._statement.is_quasilinear:
            return x
        going, last, relaxation = np.ones(y.shape[1], bool), None, np.ones(y.shape[1])
        for _ in range(_MOST_SOLVES - 1):
            new, faults = solve(x)
            gap = new - x
            if last is not None:
                turn = gap - last
                relaxation *= -np.einsum("us,us->s", last, turn) / (np.einsum("us,us->s", turn, turn) + 1e-300)
                relaxation = np.clip(relaxation, 0.1, 1.0)
                new = np.where(going, x + relaxation * gap, x)
            x, last = new, gap
            going &= (self._largest(gap) > tolerance * self._largest(x - base) + _ROUNDING * self._largest(x)).any(
                axis=0
            )
            if not going.any():
                break
        if faults.samples.any():
            self.fault = faults.message
            return np.where(faults.samples, np.nan, x)
        return x

    def step(self, stages: "Sequence[Stage]", y: Floats, z: Floats, weights: Weights) -> Floats:
        """The new (fields, size, samples) state. Without randomness one sample stands for all."""
        columns, (of_x, _, of_z) = slice(None if self._statement.is_random else 1), weights
        state, given = (values.reshape(-1, values.shape[-1])[:, columns] for values in (y, z))
        change, first = given - state, stages[0]
        new: Floats
        if of_z and len(stages) == 1:
            # The paper's step puts the whole increment in before the solve, except in an algebraic equation.
            x = self._solved(first, state, np.where(self._algebraic, change / 2, change), _SETTLED)
            new = 2 * x - given
        else:
            change *= first.share * (of_x + of_z)
            x = new = state
            for stage in stages:
                x = self._solved(stage, new, change, _SETTLED if len(stages) == 1 else _FIRST_SETTLED)
                new = new + stage.reach * (x - new)
        return (np.where(self._algebraic, x, new) if self._statement.algebraic else new).reshape(*y.shape[:2], -1)

    def first_half(self, stage: "Stage", y: Floats) -> Floats:
        """Where a damped step takes a state in half its length, without any increment."""
        state = y.reshape(-1, y.shape[-1])[:, : None if self._statement.is_random else 1]
        return np.broadcast_to(self._solved(stage, state, 0 * state, _FIRST_SETTLED).reshape(*y.shape[:2], -1), y.shape)

    def _solve(
        self, stage: "Stage", y: Floats, change: Floats, base: Floats, fluxes: Floats, at: Floats
    ) -> tuple[Floats, Faults]:
        """With the matrices of the state `at`. `base` is y with its prescribed values."""
        state, times = at.reshape(len(self._statement.fields), -1, at.shape[1]), self.operator.pattern.times
        storing = state
        if self._statement.capacity:
            # In the middle of the whole change, it keeps the heat to second order.
            storing = (y + (at - y) * (stage.reach / 2)).reshape(state.shape)
        matrices, solve = self._system(state, storing, stage)
        right = stage.tau * (fluxes + matrices.load - times(matrices.stiffness, base))
        right += times(matrices.mass, self._capacities(storing, stage.time) * change)
        if (moved := y - base).any():
            right += times(matrices.capacity, moved)
        right[self.operator.pinned] = 0
        return base + solve(right), matrices.faults

    def _system(self, state: Floats, storing: Floats, stage: "Stage") -> tuple[Matrices, Solve]:
        """Matrices that only the draws decide stay with their path, and so do their factors while τ lasts."""
        solver = self.operator.solver
        if not (self._statement.keeps_factors and (draws := current_draws())):
            matrices = self.operator.at(state, stage.time, storing)
            return matrices, partial(solver.solve, _left_side(matrices, stage.tau))
        matrices, tau, solve = draws.kept.get(self) or (self.operator.at(state, stage.time), None, None)
        if tau != stage.tau or solve is None:
            solve = solver.prepared(_left_side(matrices, stage.tau))
            draws.kept[self] = matrices, stage.tau, solve
        return matrices, solve

    def _shared(self, stage: "Stage", matrices: Matrices, left: Floats, factor: Factor) -> "Shared":
        pattern, pinned = self.operator.pattern, self.operator.pinned
        free = self._cache.get("free", partial(pattern.in_rows, ~pinned))
        mass, rest = free * matrices.mass, NO_ROWS
        if self._statement.capacity:
            mass = mass * self._capacities(self._no_state, stage.time)[pattern.columns]
            rest = pattern.rows(free * matrices.capacity - mass)
        values, fluxes = stage.data()[..., 0]
        load = stage.tau * fluxes - (pattern.times(left, values[:, None])[:, 0] if values.any() else 0)
        flags = self._algebraic[: None if self._statement.algebraic else 0, 0].copy()
        step = StepMatrices(pattern.rows(mass), factor, flags, rest)
        return Shared(step, np.where(pinned, values, load)[None])

    def _capacities(self, state: Floats, time: float) -> Floats:
        """Those by which the increments were divided, but at this state. So the noise keeps its Itô sense."""
        if (capacity := self._statement.capacity) is None:
            return np.ones((1, 1))
        values = self._view.call(capacity, list(state), Tick(state.shape[-1], time))
        return np.concatenate(np.broadcast_arrays(*values, np.ones((self._space.size, 1)))[:-1])

    def _largest(self, values: Floats) -> Floats:
        """(fields, samples)"""
        return np.abs(values).reshape(len(self._statement.fields), -1, values.shape[1]).max(axis=1)


@dataclass(frozen=True)
class Stage:
    """One solve for x.

    time: at which the matrices are read.
    share: τ over the step's length.
    reach: the stage changes the state by this many times x − y.
    data: gives x's prescribed values and fixed loads, as (2, unknowns, samples).
    """

    time: float
    tau: float
    share: float
    reach: float
    data: Callable[[], Floats]


@dataclass(frozen=True)
class Shared:
    """One factor serves all samples, so the step runs in the compiled loop."""

    matrices: StepMatrices
    loads: Floats

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        self.matrices.update(y, z, loads, weights)


@dataclass(frozen=True)
class Iterated:
    """A step of one stage, or a damped one of two implicit Euler half steps (Rannacher) that share the increment."""

    changing: ChangingMatrices
    stages: list[Stage]
    matrices = loads = None

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        y[:] = self.changing.step(self.stages, y, z, weights)


Implicit = Shared | Iterated


def _left_side(matrices: Matrices, tau: float) -> Floats:
    left = tau * matrices.stiffness
    return np.add(left, matrices.capacity, out=left if left.shape[1] >= matrices.capacity.shape[1] else None)
