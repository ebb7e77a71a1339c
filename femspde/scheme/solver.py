"""One level, built: everything that a path needs to take its steps."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.kernels.blocks import LANES, empty_block
from femspde.kernels.pointwise import Program
from femspde.noise.discretization import increments_on
from femspde.once import Once
from femspde.problem.coefficients import Values
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import added, scaled
from femspde.scheme.compiling import NodeValues, through_nodes, verified_program
from femspde.scheme.increment import Increment, acts_on_modes
from femspde.scheme.noise_terms import PointwiseTerm
from femspde.scheme.plan import Plan
from femspde.scheme.start import Start
from femspde.scheme.steppers import Stepper
from femspde.space.protocol import Resolvent, Space

# Each term's (steps, rows, samples) increments in single precision. A fused step takes them as one array.
Noise = Floats | list[Floats]


class Solver:
    def __init__(self, statement: Statement, space: Space, plan: Plan, stepper: Stepper, milstein: bool) -> None:
        self.space, self._stepper = space, stepper
        self.end_time = float(statement.problem.end_time)
        self._follow(plan)
        modal = [acts_on_modes(term, statement, space.nodal) for term in statement.terms]
        modal += [False] * (len(statement.covariances) - len(modal))
        keys = list(zip(statement.covariances, plan.modes, modal, strict=True))
        built = {
            (covariance, modes, form): increments_on(space, covariance, modes, statement.field_of(covariance), form)
            for covariance, modes, form in dict.fromkeys(keys)
        }
        self.all_sources = [built[key] for key in keys]
        self.sources = self.all_sources[: len(statement.terms)]
        self.start = Start(statement, space, self.all_sources[len(self.sources) :], plan.series_modes)
        self.increment = Increment(statement, space, self.sources, milstein)
        self._damped = statement.damped_start and stepper.implicitness < 1
        self.program = self._compiled(statement, milstein)
        self._read = [name in self.increment.nodal.fields_read for name in statement.fields]

    def with_steps_of(self, plan: Plan) -> "Solver":
        """For a plan that differs in its time grid alone. All else is shared, so this costs next to nothing."""
        solver = copy.copy(self)
        solver._follow(plan)
        return solver

    def _follow(self, plan: Plan) -> None:
        self.plan, self.steps, self._cache = plan, plan.steps, Once()
        runs = plan.grid.runs
        self.dt = self.end_time / plan.steps  # the mean length of a step
        self._lengths = [self.dt] if len(runs) == 1 else [self.end_time * length for _, length in runs]
        self._first_steps = [0, *accumulate(count for count, _ in runs)]
        self._start_times = (self.end_time * plan.grid.times(np.array(self._first_steps, np.float64))).tolist()

    @property
    def fused(self) -> bool:
        """Whether whole steps run in one kernel."""
        return self.program is not None and self.space.nodal

    @property
    def modes(self) -> int:
        """The most modes of any noise term. Noise without truncation has as many as there are unknowns."""
        pairs = zip(self.sources, self.plan.modes, strict=False)
        return max((self.space.dofs if modes is None else source.count for source, modes in pairs), default=0)

    def time(self, step: int) -> float:
        """After so many steps."""
        if len(self._lengths) == 1 or step >= self.steps:
            return self.end_time * (step / self.steps)
        run = bisect_right(self._first_steps, step) - 1
        return self._start_times[run] + (step - self._first_steps[run]) * self._lengths[run]

    def empty_noise(self, steps: int, samples: int) -> Noise:
        if self.fused:
            return empty_block(steps, len(self.sources), self.space.size, samples, dtype=np.float32)
        return [empty_block(steps, source.rows, samples, dtype=np.float32) for source in self.sources]

    def fill_noise(self, normals: Sequence[Floats], noise: Noise) -> None:
        """From each term's (steps, at least its count, samples) normals, into the first steps of `noise`."""
        for term, (source, values) in enumerate(zip(self.sources, normals, strict=True)):
            out = noise[term] if isinstance(noise, list) else noise[:, term]
            source.fill(values[:, : source.count], out[: len(values)])

    def empty_work(self) -> Floats:
        return empty_block(2, *self.start.fixed.shape[:2], LANES)

    def advance(self, y: Floats, first_step: int, noise: Noise, order: Indices, work: Floats) -> None:
        """Take a step for each entry of `order`, with the increments that it numbers."""
        if first_step == 0 and self._damped and (damping := self._damping(y)) is not None:
            self._advance(y, 0, 0, noise, order[:1], work)
            y += damping
            first_step, order = 1, order[1:]
        while len(order):
            run = bisect_right(self._first_steps, first_step) - 1
            count = self._first_steps[run + 1] - first_step
            self._advance(y, run, first_step - self._first_steps[run], noise, order[:count], work)
            first_step, order = first_step + count, order[count:]

    def _advance(self, y: Floats, run: int, place: int, noise: Noise, order: Indices, work: Floats) -> None:
        """Steps of one run, from that place in it."""
        start, dt = self._start_times[run], self._lengths[run]
        resolvent, loads = self._resolvent(dt)
        if resolvent.depends_on_time:
            loads = self._loads(resolvent, start + np.arange(place, place + len(order) + 1) * dt)
        weights = self._stepper.weights
        if self.program and resolvent.matrices and not isinstance(noise, list):
            resolvent.matrices.advance(y, self.program, noise, order, (start, float(place), dt), loads, weights, work)
            return
        z = empty_block(*y.shape)
        for step, number in enumerate(order):
            self._explicit_part(y, [values[number] for values in noise], start + (place + step) * dt, dt, z)
            resolvent.update(y, z, None if loads is None else loads[min(step, len(loads) - 1)][None], weights)

    def _resolvent(self, dt: float) -> tuple[Resolvent, Floats | None]:
        """With its load, if that does not depend on time."""

        def build() -> tuple[Resolvent, Floats | None]:
            resolvent = self.space.resolvent(self._stepper.implicitness * dt)
            return resolvent, None if resolvent.depends_on_time else _loads_at(resolvent, [0.0])

        return self._cache.get(dt, build)

    def _scaled(self, noise: Sequence[Any], dt: Any) -> list[Any]:
        """Each term's ΔW."""
        root = np.sqrt(dt)
        return [source.scale * root * values for source, values in zip(self.sources, noise, strict=True)]

    def _explicit_part(self, y: Floats, noise: list[Floats], time: float, dt: float, z: Floats) -> None:
        if self.program:
            for field, change in enumerate(through_nodes(self.program, self.space, self._read, y, noise, time, dt)):
                np.add(y[field], change, out=z[field])
            return
        for field, change in enumerate(self.increment(list(y), self._scaled(noise, dt), y.shape[-1], time, dt)):
            np.multiply(change, self._stepper.share, out=z[field])
        z += y

    def _loads(self, resolvent: Resolvent, times: Floats) -> Floats | None:
        """For the steps between these times."""
        ends = _loads_at(resolvent, times)
        return None if ends is None else ends[:-1] + self._stepper.implicitness * np.diff(ends, axis=0)

    def _damping(self, initial: Floats) -> Floats | None:
        """What turns the first step's action on the initial value into two implicit Euler half steps (Rannacher)."""

        def of(initial: Floats) -> Floats:
            plain, damped = empty_block(2, *initial.shape)
            plain[:] = damped[:] = initial
            resolvent.update(plain, initial, self._loads(resolvent, np.array([0, dt])), self._stepper.weights)
            for time in (dt / 2, dt):
                resolvent.update(damped, damped.copy(), _loads_at(resolvent, [time]), (1.0, 0.0, 0.0))
            return damped - plain

        def of_fixed_start() -> Floats | None:
            at_rest = not self.start.fixed.any() and resolvent.load(dt) is None
            return None if at_rest else of(self.start.draw([], LANES))[..., :1].copy()

        dt = self._lengths[0]
        resolvent = self._resolvent(dt)[0]
        return of(initial) if self.start.sources else self._cache.get("damping", of_fixed_start)

    def _compiled(self, statement: Statement, milstein: bool) -> Program | None:
        """With finite elements it gives the step's z. In a spectral space it gives z − y at the nodes."""
        space, increment, start = self.space, self.increment, self.start.fixed
        if not all(isinstance(term, PointwiseTerm) for term in increment.terms):
            return None
        if not space.nodal:
            if not increment.drift and all(term.view is not increment.nodal for term in increment.terms):
                return None
            increment = Increment(statement, cast(Space, NodeValues(space)), self.sources, milstein)
            start = np.array([space.to_nodes(field) for field in start])

        def function(state: Values, noise: Sequence[Any], samples: int, time: Any, dt: Any) -> Values:
            change = scaled(self._stepper.share, increment(state, self._scaled(noise, dt), samples, time, dt))
            return added(state, change) if space.nodal else change

        return verified_program(function, start, len(self.sources), 0.3 * self.end_time, self.dt)


def _loads_at(resolvent: Resolvent, times: Sequence[float] | Floats) -> Floats | None:
    loads = [resolvent.load(float(time)) for time in times]
    return None if loads[0] is None else np.array(loads)
