"""One level, built: everything that a path needs to take its steps."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.kernels.blocks import LANES, empty_block
from femspde.kernels.pointwise import Program
from femspde.noise.discretization import increments_on
from femspde.problem.coefficients import Values
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import added, scaled
from femspde.scheme.compiling import NodeValues, through_nodes, verified_program
from femspde.scheme.increment import Increment, acts_on_modes
from femspde.scheme.noise_terms import PointwiseTerm
from femspde.scheme.plan import Plan
from femspde.scheme.start import Start
from femspde.scheme.steppers import Stepper
from femspde.space.protocol import Space

# Each term's (steps, rows, samples) increments in single precision. A fused step takes them as one array.
Noise = Floats | list[Floats]


class Solver:
    def __init__(self, statement: Statement, space: Space, plan: Plan, stepper: Stepper, milstein: bool) -> None:
        self.space, self.plan, self.steps, self._stepper = space, plan, plan.steps, stepper
        self.end_time = float(statement.problem.end_time)
        self.dt = self.end_time / plan.steps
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
        self.increment = Increment(statement, space, self.sources, self.dt, milstein)
        self._scales = [np.float64(source.scale * math.sqrt(self.dt)) for source in self.sources]
        self._resolvent = space.resolvent(stepper.implicitness * self.dt)
        self._steady_load = None if self._resolvent.depends_on_time else self._loads_at([0.0])
        at_rest = not (self.start.sources or self.start.fixed.any() or self._resolvent.load(self.dt) is not None)
        self._damped = statement.damped_start and stepper.implicitness < 1 and not at_rest
        self._fixed_damping = None
        if self._damped and not self.start.sources:
            self._fixed_damping = self._damping(self.start.draw([], LANES))[..., :1].copy()
        self.program = self._compiled(statement, milstein)
        self._read = [name in self.increment.nodal.fields_read for name in statement.fields]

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
        return self.end_time * (step / self.steps)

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
        if first_step == 0 and self._damped:
            damping = self._damping(y) if self._fixed_damping is None else self._fixed_damping
            self._advance(y, 0, noise, order[:1], work)
            y += damping
            first_step, order = 1, order[1:]
        if len(order):
            self._advance(y, first_step, noise, order, work)

    def _advance(self, y: Floats, first_step: int, noise: Noise, order: Indices, work: Floats) -> None:
        times = np.arange(first_step, first_step + len(order)) * self.dt
        loads, weights, matrices = self._loads(times), self._stepper.weights, self._resolvent.matrices
        if self.program and matrices and not isinstance(noise, list):
            matrices.advance(y, self.program, noise, order, times, loads, weights, work)
            return
        z = empty_block(*y.shape)
        for step, (number, time) in enumerate(zip(order, times, strict=True)):
            self._explicit_part(y, [values[number] for values in noise], float(time), z)
            self._resolvent.update(y, z, None if loads is None else loads[min(step, len(loads) - 1)][None], weights)

    def _explicit_part(self, y: Floats, noise: list[Floats], time: float, z: Floats) -> None:
        if self.program:
            for field, change in enumerate(through_nodes(self.program, self.space, self._read, y, noise, time)):
                np.add(y[field], change, out=z[field])
            return
        increments = [scale * values for scale, values in zip(self._scales, noise, strict=True)]
        for field, change in enumerate(self.increment(list(y), increments, y.shape[-1], time)):
            np.multiply(change, self._stepper.share, out=z[field])
        z += y

    def _loads(self, times: Floats) -> Floats | None:
        """For the steps that start at these times."""
        if not self._resolvent.depends_on_time:
            return self._steady_load
        ends = self._loads_at([*times, times[-1] + self.dt])
        return None if ends is None else ends[:-1] + self._stepper.implicitness * np.diff(ends, axis=0)

    def _loads_at(self, times: Sequence[float]) -> Floats | None:
        loads = [self._resolvent.load(float(time)) for time in times]
        return None if loads[0] is None else np.array(loads)

    def _damping(self, initial: Floats) -> Floats:
        """What turns the first step's action on the initial value into two implicit Euler half steps (Rannacher)."""
        plain, damped = empty_block(2, *initial.shape)
        plain[:] = damped[:] = initial
        self._resolvent.update(plain, initial, self._loads(np.zeros(1)), self._stepper.weights)
        for time in (self.dt / 2, self.dt):
            self._resolvent.update(damped, damped.copy(), self._loads_at([time]), (1.0, 0.0, 0.0))
        return damped - plain

    def _compiled(self, statement: Statement, milstein: bool) -> Program | None:
        """With finite elements it gives the step's z. In a spectral space it gives z − y at the nodes."""
        space, increment, start = self.space, self.increment, self.start.fixed
        if not all(isinstance(term, PointwiseTerm) for term in increment.terms):
            return None
        if not space.nodal:
            if not increment.drift and all(term.view is not increment.nodal for term in increment.terms):
                return None
            increment = Increment(statement, cast(Space, NodeValues(space)), self.sources, self.dt, milstein)
            start = np.array([space.to_nodes(field) for field in start])

        def function(state: Values, noise: Sequence[Any], samples: int, time: Any) -> Values:
            increments = [scale * values for scale, values in zip(self._scales, noise, strict=True)]
            change = scaled(self._stepper.share, increment(state, increments, samples, time))
            return added(state, change) if space.nodal else change

        return verified_program(function, start, len(self.sources), 0.3 * self.end_time)
