"""How fast an equation's own terms act, from a few paths on the coarsest space. Rates are for a run of length 1."""

import math
from dataclasses import replace

import numpy as np

from femspde.arrays import Floats
from femspde.design.pilot import MOST_STEPS, VISITS, Pilot
from femspde.errors import LimitError
from femspde.kernels.lane_arrays import LANES, as_block
from femspde.problem.coefficients import Coefficient
from femspde.scheme.solver import Solver
from femspde.scheme.step import field_sizes
from femspde.scheme.views import Tick

# The most that anything may ask for which must be resolved, whatever the step.
MOST_NEEDED_STEPS = 4096
HOPELESS_STEPS = 2**24
_SLOW = 16  # Beside a stiff drift, faster decays than this are left to its flow too.


class Dynamics(Pilot):
    """Single nodes never decide a rate, since a root has no slope at 0.

    steps: what the drift and the noise need on the coarsest level.
    sizes, splits, reflects, crosses: as for a `Stepper`.
    fast_rates: the rates of decay that those steps leave out.
    restless_rate: the fastest of them at which noise keeps a field fluctuating visibly, or 0.
    feeds_back: whether any term depends on the fields.
    """

    @np.errstate(all="ignore")
    def __init__(self, solver: Solver, initial: Floats) -> None:
        super().__init__(solver, initial)
        start, near = self.start[1], self.visited[0][1]
        self.feeds_back = bool(self._increment.fields_read) or self._statement.is_quasilinear
        self.steps, self.splits, self.restless_rate = 1, False, 0.0
        self.fast_rates: Floats = np.zeros(0)
        drift = self._statement.drift
        if drift and drift.uses(*self._statement.fields):
            self._follow_drift(drift, initial, start)
        elif self._statement.flux:
            self._visit_along(solver, initial, MOST_STEPS)
        # Near zero a root is as fast as one likes, and need not be resolved. Away from it, noise has to be.
        for_noise = max(
            min(MOST_STEPS, self._noise_rate(self.visited[0])), self._noise_rate((0.3 * self._end_time, near))
        )
        self.steps = max(self.steps, math.ceil(for_noise - 0.25))
        if self.steps >= HOPELESS_STEPS:
            raise LimitError(
                "The noise is so fast against the length of the run that resolving it would take more than "
                f"{HOPELESS_STEPS:,} steps on the coarsest level. Shorten end_time: such a run has long reached its "
                "stationary law."
            )
        below = {name: self._below_zero(name) for name in self._statement.positive}
        self.reflects = tuple(name for name, (pushed, _) in below.items() if pushed)
        self.crosses = tuple(name for name, (pushed, shaken) in below.items() if shaken and not pushed)

    def _follow_drift(self, drift: Coefficient, initial: Floats, start: Floats) -> None:
        first = _typical(abs(self._rates(self.slopes(drift, 0.0, start))))
        may_split, for_turning = not self._statement.algebraic, 0.0
        self.splits = may_split and first > MOST_STEPS
        if not self.splits:
            rates = self._rates_along(self._solver, drift, initial, 4 * first + 16)
            at_zero = [self._rates(self.slopes(drift, *visit)) for visit in self._crossings(start)]
            decay = max(_typical(-each.real, 0.99) for each in (rates, *at_zero))
            # An explicit step lets an oscillation grow at the rate ω² Δt / 2. Damping or the end must outweigh that.
            turning = np.take_along_axis(rates, abs(rates.imag).argmax(axis=-1)[..., None], axis=-1)
            for_turning = _typical((turning.imag**2).mean(axis=0) / (1 + 2 * abs(turning.real.mean(axis=0))), 0.5)
            self.splits = may_split and (decay > MOST_STEPS or for_turning > MOST_NEEDED_STEPS)
        if self.splits:
            solver, self.sizes = self._solver, field_sizes(start)
            solver = Solver(self._statement, solver.space, solver.plan, replace(solver.stepper, splits=True), False)
            transient = self._transient(solver, initial)
            rates = self._rates_along(solver, drift, initial, 4 * VISITS)
            self.sizes = field_sizes(np.concatenate([transient, *(state for _, state in self.visited)], axis=-1))
            fast = (-rates.real > _SLOW) & (abs(rates.imag) < -3 * rates.real)
            # The flow follows fast growth too, which can only be a transient.
            slow = np.where((abs(rates.real) > _SLOW) & (abs(rates.imag) < 3 * abs(rates.real)), 0, rates)
            needed = max(4, min(MOST_STEPS, _typical(abs(slow))), min(2**20, _typical(abs(slow.imag), 0.5)))
            needed = self._for_kicks(solver, needed, transient)
            self.fast_rates = -rates.real[fast]
            self.restless_rate = self._restless_rate(drift)
        else:
            # Rates that stay near 1 ask for no more than the start does.
            along = _typical(abs(rates))
            needed = max(min(MOST_STEPS, max(first, along * (along > 3))), for_turning * (for_turning > 3))
        self.steps = math.ceil(max(needed, self._rate_through_integrals(drift)) - 0.25) or 1

    def _crossings(self, start: Floats) -> list[tuple[float, Floats]]:
        """States with a field at 0 that the paths take through 0. They may have jumped over a stiff layer there."""
        time, state = self.visited[-1]
        crossed = (state.min(axis=(1, 2)) < 0) & (start.max(axis=(1, 2)) > 0)
        masks = np.eye(len(state), dtype=bool)[crossed]
        return [(time, np.where(mask[:, None, None], 0.0, state)) for mask in masks]

    def _rate_through_integrals(self, drift: Coefficient) -> float:
        """No step at single nodes can stand in for this one."""
        if not drift.uses("integral"):
            return 0.0
        time, state = self.visited[0]
        whole = self._differences(lambda values: self._view.call(drift, values, Tick(state.shape[-1], time)), state)
        return min(2**20, _typical(abs(self._rates(whole - self.slopes(drift, time, state)))))

    def _noise_rate(self, visit: tuple[float, Floats]) -> float:
        """Of q g′². The Milstein step keeps a field positive while Δt times that is below 1."""
        fields = self._statement.fields
        if not any(step.fields_used for step in self._increment.terms):
            return 0.0
        rate = 0.0
        for term, coefficient, variance in self._pointwise_noise():
            if coefficient.uses(*fields) and term.takes_milstein(self._statement):
                slopes = self.slopes(coefficient, *visit)
                rate += _typical(abs(self._rates(variance[..., None, None] * slopes @ slopes)), 0.5)
        return rate * (2 if self._statement.positive else 1)

    def _for_kicks(self, solver: Solver, steps: float, transient: Floats) -> float:
        """Enough steps that the noise of one does not throw a stiff drift into another basin, as it never would."""
        time, state = self.visited[-1]
        state = state[..., np.arange(LANES) % state.shape[-1]]
        seen = np.concatenate([transient, state], axis=-1)
        spans = np.maximum(np.ptp(np.nan_to_num(seen), axis=(1, 2)), 1e-3 * self.sizes)[:, None, None]

        def end(start: Floats) -> Floats:
            y = as_block(np.array([solver.space.from_nodes(values) for values in start]))
            solver.step.settle(y, (time, 0.0, self._end_time / VISITS, 0.05))
            return self._at_nodes(y)

        middle = end(state)
        for kick in self._kicks(time, state):
            while steps < HOPELESS_STEPS:
                change = 5 * kick * np.sqrt(self._end_time / steps)  # Once in a run is too often.
                bent = ~(abs(end(state + change) + end(state - change) - 2 * middle) <= spans / 2)
                if (bent & np.isfinite(middle)).any(axis=0).mean() < 0.25:
                    break
                steps *= 4
        return steps

    def _restless_rate(self, drift: Coefficient) -> float:
        time, state = self.visited[-1]
        decay = -np.diagonal(self.slopes(drift, time, state), axis1=2, axis2=3).transpose(2, 0, 1)
        variance = sum((kick**2 for kick in self._kicks(time, state)), np.zeros_like(state))
        # The stationary variance is q g² / 2k. Below a hundredth of the field's square, little depends on it.
        visible = (decay * self._end_time > _SLOW) & (variance > 0.02 * decay * self.sizes[:, None, None] ** 2)
        return self._end_time * _typical(np.where(visible, decay, 0).transpose(1, 2, 0), 0.5)

    def _below_zero(self, name: str) -> tuple[bool, bool]:
        """Whether the drift is negative where the field is 0, and whether any noise is alive there."""
        field, drift = self._statement.fields.index(name), self._statement.drift
        pushed = shaken = False
        for place, (_, state) in enumerate([self.start, *self.visited] * (VISITS // len(self.visited))):
            tick = Tick(state.shape[-1], self._end_time * (place % VISITS + 0.5) / VISITS)
            values = [*state[:field], 0 * state[field], *state[field + 1 :]]
            force = np.asarray(self._view.call(drift, values, tick)[field] if drift else 0.0)
            # The stand-in for a narrow source is good to about a millionth of it.
            pushed |= bool(np.any(force < -1e-6 * np.abs(force).max()))
            for _, coefficient, _ in self._pointwise_noise():
                shaken |= bool(np.any(abs(self._view.call(coefficient, values, tick)[field]) > 0))
        return pushed, shaken


def _typical(rates: Floats, share: float = 0.9) -> float:
    """The largest along the last axis, at all but a few of the points."""
    return float(np.quantile(rates.max(axis=-1), share))
