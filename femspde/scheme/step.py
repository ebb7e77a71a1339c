"""One time step on one space, for any Δt: the explicit increment, the solve, and what ends the step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.kernels.lane_arrays import LANES, empty_block
from femspde.kernels.pointwise import Program
from femspde.kernels.stepping import Clock
from femspde.noise.increments import Increments
from femspde.problem.coefficients import Values
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import added, scaled
from femspde.scheme.compiling import Compiler, NodeValues, at_nodes, noise_at_nodes
from femspde.scheme.increment import Increment
from femspde.scheme.steppers import Stepper
from femspde.scheme.views import NodalView, Tick
from femspde.space.protocol import ImplicitPart, Space

# Each term's (steps, rows, samples) increments in single precision. A fused step takes them as one array.
Noise = Floats | list[Floats]


def field_sizes(state: Floats) -> Floats:
    """(fields,): each field's largest finite value. One that is zero throughout takes that of the others."""
    sizes = np.abs(np.nan_to_num(state, posinf=0, neginf=0)).reshape(len(state), -1).max(axis=1, initial=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


class Step:
    """With finite elements `program` gives the step's z. In a spectral space it gives z − y at the nodes."""

    def __init__(
        self,
        statement: Statement,
        space: Space,
        sources: Sequence[Increments],
        stepper: Stepper,
        milstein: bool,
        start: Floats,
    ) -> None:
        start = np.array([space.to_nodes(field) for field in start])
        stepper = replace(stepper, sizes=stepper.sizes or tuple(field_sizes(start).tolist()))
        self._space, self._sources, self._stepper = space, sources, stepper
        self.increment = increment = Increment(statement, space, sources, stepper, milstein)
        self._read = [name in increment.fields_read for name in statement.fields]
        self._is_shared = not statement.solves_each_sample
        self._settles = stepper.splits or bool(stepper.reflects)
        self.program: Program | None = None
        self._after: Program | None = None
        self.notes: list[str] = []
        needs_nodes = space.nodal or any(isinstance(view, NodalView) for _, view in increment.coefficients)
        # Compiled terms take no values that belong to single samples.
        parts = [*(part for part, _ in increment.coefficients), statement.capacity]
        is_drawn = any(function.drawn for part in parts if part for function in part.functions)
        if needs_nodes and not is_drawn and all(term.elementwise for term in increment.terms):
            if not space.nodal:
                increment = Increment(statement, cast(Space, NodeValues(space)), sources, stepper, milstein)
            self._compile(increment, Compiler(increment, start, 0.3 * statement.problem.end_time))

    @property
    def fused(self) -> bool:
        """Whether whole steps run in one kernel."""
        return self.program is not None and self._space.nodal and self._is_shared

    def empty_work(self) -> Floats:
        fields = len(self._read)
        layers = max((program.layers for program in (self.program, self._after) if program), default=fields)
        return empty_block(fields + layers, self._space.size, LANES)

    def take(
        self,
        y: Floats,
        resolvent: ImplicitPart,
        loads: Floats | None,
        noise: Noise,
        order: Indices,
        clock: Clock,
        work: Floats,
        settle: bool = True,
    ) -> None:
        """A step of equal length for each entry of `order`, with the increments that it numbers."""
        weights = self._stepper.weights
        if self.program and resolvent.matrices and not isinstance(noise, list):
            after = self._after if settle else None
            resolvent.matrices.advance(y, self.program, after, noise, order, clock, loads, weights, work)
            return
        z = empty_block(*y.shape)
        for step, number in enumerate(order):
            increments = [values[number] for values in noise] if isinstance(noise, list) else list(noise[number])
            self._explicit_part(y, increments, _tick(y, clock, step), z)
            resolvent.update(y, z, None if loads is None else loads[min(step, len(loads) - 1)][None], weights)
            if settle:
                self.settle(y, clock, step)

    def settle(self, y: Floats, clock: Clock, step: int = 0) -> None:
        if not self._settles:
            return
        space, tick = self._space, _tick(y, clock, step)
        state = at_nodes(space, y, self._read)
        if self.program and self._after:
            settled = list(self._after.evaluate(state, state, (tick.time, tick.dt, tick.accuracy)))
        else:
            settled = self.increment.settled(list(state), tick)
        for field, values in enumerate(settled):
            y[field] = values if space.nodal else y[field] + space.from_nodes(values - state[field])

    def _explicit_part(self, y: Floats, noise: list[Floats], tick: Tick, z: Floats) -> None:
        space = self._space
        if self.program:
            given = y if space.nodal else at_nodes(space, y, self._read), noise_at_nodes(space, noise, tick.samples)
            for field, values in enumerate(self.program.evaluate(*given, (tick.time, tick.dt, tick.accuracy))):
                z[field] = values if space.nodal else y[field] + space.from_nodes(values)
            return
        for field, change in enumerate(self.increment(list(y), self._scaled(noise, tick.dt), tick)):
            np.multiply(change, self._stepper.share, out=z[field])
        z += y

    def _scaled(self, noise: Sequence[Any], dt: Any) -> list[Any]:
        """Each term's ΔW."""
        root = np.sqrt(dt)
        return [source.scale * root * values for source, values in zip(self._sources, noise, strict=True)]

    def _compile(self, increment: Increment, compiler: Compiler) -> None:
        def explicit_part(state: Values, noise: Sequence[Any], tick: Tick) -> Values:
            change = scaled(self._stepper.share, increment(state, self._scaled(noise, tick.dt), tick))
            return added(state, change) if self._space.nodal else change

        if self._settles:
            self._after = compiler.program(lambda state, _, tick: increment.settled(state, tick))
        if self._after or not self._settles:
            self.program = compiler.program(explicit_part)
        self.notes = compiler.notes


def _tick(y: Floats, clock: Clock, step: int) -> Tick:
    start, place, dt, accuracy = clock
    return Tick(y.shape[-1], start + (place + step) * dt, dt, accuracy)
