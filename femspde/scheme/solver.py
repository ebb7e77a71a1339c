"""One level, built: everything that a path needs to take its steps."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import cast

import numpy as np

from femspde.activity import check
from femspde.arrays import Floats, Indices
from femspde.kernels.lane_arrays import LANES, as_block, empty_block
from femspde.kernels.pointwise import Program
from femspde.once import Once
from femspde.problem.problem import Statement
from femspde.scheme.changing import ChangingMatrices, Iterated
from femspde.scheme.newton import SteadyState
from femspde.scheme.plan import Plan
from femspde.scheme.positivity import Shown
from femspde.scheme.start import Start
from femspde.scheme.step import Noise as Noise
from femspde.scheme.step import Step
from femspde.scheme.steppers import Stepper
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.protocol import ImplicitPart, Resolvent, Space

# A stiff drift is followed to this relative error, over the number of steps. So its error falls with theirs, and shows
# in the differences between levels. The first steps hold the fast transient, which happens only once.
_ACCURACY, _FIRST_ACCURACY = 0.5, 0.01
# Steps that end within this share of the end time only mark a jump in the data, and are too short to damp anything.
_SLIVER = 2.0**-31


class Solver:
    """`shown` gives a state as quantities and files should see it."""

    def __init__(self, statement: Statement, space: Space, plan: Plan, stepper: Stepper, milstein: bool) -> None:
        self.statement, self.space, self.stepper = statement, space, stepper
        self.end_time = float(statement.problem.end_time)
        modal = [term.acts_on_modes(statement, space.nodal) for term in statement.terms]
        modal += [False] * (len(statement.covariances) - len(modal))
        keys = list(zip(statement.covariances, plan.modes, modal, strict=True))
        built = {
            (covariance, modes, form): covariance.increments(space, modes, statement.field_of(covariance), form)
            for covariance, modes, form in dict.fromkeys(keys)
        }
        self.all_sources = [built[key] for key in keys]
        self.sources = self.all_sources[: len(statement.terms)]
        self.start = Start(statement, space, self.all_sources[len(self.sources) :], plan.series_modes)
        self.step = Step(statement, space, self.sources, stepper, milstein, self.start.fixed)
        self.shown = Shown(statement, space, stepper.crosses)
        elements = cast(FiniteElementSpace, space)  # No other space accepts such a problem.
        changes = statement.varying or statement.has_drawn_operator
        self._steady = SteadyState(statement, elements) if statement.steady else None
        self._changing = ChangingMatrices(statement, elements) if changes and not self._steady else None
        self._follow(plan)

    def with_steps_of(self, plan: Plan) -> "Solver":
        """For a plan that differs in its time grid alone. All else is shared, so this costs next to nothing."""
        solver = copy.copy(self)
        solver._follow(plan)
        return solver

    def _follow(self, plan: Plan) -> None:
        self.plan, self.steps, self._cache = plan, plan.steps, Once()
        runs, stepper = plan.grid.runs, self.stepper
        self.dt = self.end_time / plan.steps  # the mean length of a step
        self._lengths = [self.dt] if len(runs) == 1 else [self.end_time * length for _, length in runs]
        self._first_steps = [0, *accumulate(count for count, _ in runs)]
        self._start_times = (self.end_time * plan.grid.times(np.array(self._first_steps, np.float64))).tolist()
        damped = stepper.implicitness < 1 and self.statement.damps_start(
            stepper.damps or stepper.damps_jumps, stepper.carries
        )
        opening = self._first_steps[bisect_right(self._start_times, self.end_time * (stepper.settled + _SLIVER)) - 1]
        self._damped_steps = {opening} if damped else set()
        if damped and stepper.damps_jumps:
            short = [count * length <= _SLIVER for count, length in runs]
            self._damped_steps |= {self._first_steps[n] for n in range(1, len(runs)) if short[n - 1] and not short[n]}
        self._transient_steps = max(1, opening) if stepper.splits else 0

    @property
    def program(self) -> Program | None:
        return self.step.program

    @property
    def fused(self) -> bool:
        return self.step.fused

    @property
    def fault(self) -> str:
        """Why a path was last given up, where more is known than that it left the finite numbers."""
        return part.fault if (part := self._steady or self._changing) else ""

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
        return self.step.empty_work()

    def advance(self, y: Floats, first_step: int, noise: Noise, order: Indices, work: Floats) -> None:
        """Take a step for each entry of `order`, with the increments that it numbers."""
        if self._steady:
            return self._steady.find(y) if first_step == 0 else None
        while len(order):
            check()
            for implicit, loads, count in self._implicit_parts(first_step, len(order)):
                run, place, start, dt = self._located(first_step)
                damping = self._damping(y, run) if first_step in self._damped_steps and not self._changing else None
                accuracy = (_FIRST_ACCURACY if first_step < self._transient_steps else _ACCURACY) / max(self.steps, 8)
                clock = start, place + self.stepper.data_time, dt, accuracy
                self.step.take(y, implicit, loads, noise, order[:count], clock, work, damping is None)
                if damping is not None:
                    y += damping
                    self.step.settle(y, clock)
                first_step, order = first_step + count, order[count:]
        return None

    def stages(self, before: Floats, after: Floats, step: int) -> list[tuple[Floats, Floats, Floats, float, float]]:
        """How the step with this number took one state to the other.

        Each stage has the states at its ends, the one that A acted on, the time in its middle, and its length.
        """
        _, place, start, dt = self._located(step)
        if step not in self._damped_steps:
            mean = before + self._implicitness(dt) * (after - before)
            return [(before, after, mean, start + (place + 0.5) * dt, dt)]
        if self._changing:
            half = self._changing.first_half(self._damped(self._changing, step).stages[0], before)
        else:
            half, resolvent = as_block(before), self._resolvent(dt)[0]
            resolvent.update(half, before, _loads_at(resolvent, [start + dt / 2]), (1.0, 0.0, 0.0))
        return [(before, half, half, start + dt / 4, dt / 2), (half, after, after, start + 3 * dt / 4, dt / 2)]

    def without_ringing(self, states: Sequence[Floats], step: int) -> Floats:
        """The last of the states after up to three steps that end with this one.

        The trapezoidal rule lets the shortest waves change sign in every step. They cancel in the middle of a step,
        so the middles of the last two are extrapolated.
        """
        if len(states) < 3 or self.stepper.implicitness == 1 or self._damped_steps & {step - 2, step - 1}:
            return states[-1]
        first, second, last = states
        earlier, later = (self._located(each)[3] for each in (step - 2, step - 1))
        return (second + last + (last - first) * (later / (earlier + later))) / 2

    def _implicitness(self, dt: float) -> float:
        """Matrices that depend on the state make new short waves in every step, which the trapezoidal rule never damps.

        A shift by Δt / T damps them by e⁻⁴ over the run, and keeps the second order.
        """
        shifted = self.statement.is_quasilinear and self.stepper.share == 0.5
        return min(1.0, 0.5 + dt / self.end_time) if shifted else self.stepper.implicitness

    def _located(self, step: int) -> tuple[int, int, float, float]:
        """Its run of equal steps, its place in that, the run's starting time, and Δt."""
        run = bisect_right(self._first_steps, step) - 1
        return run, step - self._first_steps[run], self._start_times[run], self._lengths[run]

    def _implicit_parts(self, step: int, most: int) -> list[tuple[ImplicitPart, Floats | None, int]]:
        """For some of the steps from this one on. Each comes with its loads, and the number of steps that it serves."""
        run, place, start, dt = self._located(step)
        if changing := self._changing:
            first = step - step % changing.at_once
            located = map(self._located, range(first, min(first + changing.at_once, self.steps)))
            parts = changing.of_steps(tuple((t + n * h, h, self._implicitness(h)) for _, n, t, h in located))
            own = enumerate(parts[step - first :][:most], step)
            parts = [self._damped(changing, number) if number in self._damped_steps else part for number, part in own]
            return [(part, part.loads, 1) for part in parts]
        alone = step < self._transient_steps or step in self._damped_steps
        count, (resolvent, loads) = min(most, 1 if alone else self._first_steps[run + 1] - step), self._resolvent(dt)
        if resolvent.depends_on_time:
            loads = self._loads(resolvent, start + np.arange(place, place + count + 1) * dt)
        return [(resolvent, loads, count)]

    def _damped(self, changing: ChangingMatrices, step: int) -> Iterated:
        _, place, start, dt = self._located(step)
        return self._cache.get(("damped", step), lambda: changing.damped(start + place * dt, dt))

    def _resolvent(self, dt: float) -> tuple[Resolvent, Floats | None]:
        """With its load, if that does not depend on time."""

        def build() -> tuple[Resolvent, Floats | None]:
            resolvent = self.space.resolvent(self.stepper.implicitness * dt)
            return resolvent, None if resolvent.depends_on_time else _loads_at(resolvent, [0.0])

        return self._cache.get(dt, build)

    def _loads(self, resolvent: Resolvent, times: Floats) -> Floats | None:
        """For the steps between these times."""
        ends = _loads_at(resolvent, times)
        return None if ends is None else ends[:-1] + self.stepper.implicitness * np.diff(ends, axis=0)

    def _damping(self, y: Floats, run: int) -> Floats | None:
        """What turns a step's action on the state into two implicit Euler half steps (Rannacher)."""

        def of(state: Floats) -> Floats:
            plain, damped = empty_block(2, *state.shape)
            plain[:] = damped[:] = state
            resolvent.update(plain, state, self._loads(resolvent, np.array([start, start + dt])), self.stepper.weights)
            for time in (start + dt / 2, start + dt):
                resolvent.update(damped, damped.copy(), _loads_at(resolvent, [time]), (1.0, 0.0, 0.0))
            return damped - plain

        def of_fixed_start() -> Floats | None:
            at_rest = not self.start.fixed.any() and resolvent.load(dt) is None
            return None if at_rest else of(self.start.draw([], LANES))[..., :1].copy()

        start, dt = self._start_times[run], self._lengths[run]
        resolvent = self._resolvent(dt)[0]
        return of(y) if run or self.start.sources else self._cache.get("damping", of_fixed_start)


def _loads_at(resolvent: Resolvent, times: Sequence[float] | Floats) -> Floats | None:
    loads = [resolvent.load(float(time)) for time in times]
    return None if loads[0] is None else np.array(loads)
