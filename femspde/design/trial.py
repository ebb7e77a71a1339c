"""Trying a user's functions once, on the coarsest space, for mistakes that would give a wrong answer in silence."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats
from femspde.design.dynamics import Dynamics
from femspde.design.stability import Stability
from femspde.errors import InputError
from femspde.kernels.lane_arrays import LANES
from femspde.problem.coefficients import Coefficient, Values
from femspde.scheme.noise_terms import OperatorStep, PointwiseStep, TermStep
from femspde.scheme.solver import Solver
from femspde.scheme.step import field_sizes
from femspde.scheme.views import Tick, View

_SAMPLES = 37  # unlike any number of fields or coordinates, so that a wrong shape shows


class Trial:
    """States near the initial value, moved upwards so that roots and logarithms stay defined."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self._rng = solver, np.random.default_rng(0)
        self._samples = _SAMPLES + 2 * (len(solver.space.nodes) == _SAMPLES)
        normals = [self._rng.standard_normal((1, s.count, self._samples), np.float32) for s in solver.start.sources]
        self._initial = solver.start.draw(normals, self._samples)
        self._tick = Tick(self._samples, 0.3 * solver.end_time, 1e-4 * solver.dt)

    @np.errstate(all="ignore")
    def check(self) -> None:
        increment = self.solver.step.increment
        for coefficient, view in increment.coefficients[: len(increment.coefficients) - len(increment.terms)]:
            self._check_independence(coefficient, view)
        for term in increment.terms:
            self._check_algebraic(term)
            if not term.elementwise:
                self._check_action(cast(OperatorStep, term))
                continue
            self._check_independence(term.coefficient, term.view)
            if getattr(term, "derivative", None):
                self._check_derivative(cast(PointwiseStep, term))

    @property
    def sizes(self) -> list[float]:
        """Of each field at the start, or 1."""
        space = self.solver.space
        return [float(np.abs(space.to_nodes(field)).max()) or 1.0 for field in self.solver.start.fixed]

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.solver, self._initial[..., :LANES])

    @cached_property
    def stability(self) -> Stability:
        return Stability(self.solver, self.dynamics)

    def _check_algebraic(self, term: TermStep) -> None:
        view, algebraic = term.view, self.solver.statement.algebraic
        if not algebraic:
            return
        dw = self._rng.standard_normal((view.rows, self._samples))
        kicks = view.change(term.kick(list(self._state(view)), dw, self._tick)[0])
        if noisy := [name for name, kick in zip(view.fields, kicks, strict=True) if name in algebraic and np.any(kick)]:
            raise InputError(
                f"The field {noisy[0]!r} has no time derivative, so it can take no noise. Name the fields that do, "
                f"as in Additive(covariance, scale={{{view.fields[0]!r}: 1}})."
            )

    def _as_array(self, values: Values, view: View) -> Floats:
        return np.array([np.broadcast_to(value, (view.rows, self._samples)) for value in values])

    def _state(self, view: View) -> Floats:
        state = self._as_array(view.read(list(self.solver.shown(self._initial))), view)
        return state + _sizes(state) * self._rng.uniform(0.05, 0.3, state.shape)

    def _slopes(self, function: Callable[[Floats], Values], state: Floats, view: View) -> Floats:
        """(fields, fields, rows, samples) central differences."""
        columns = []
        for field, size in enumerate(_sizes(state)):
            step = np.zeros_like(state)
            step[field] = 1e-6 * size
            above, below = (self._as_array(function(state + side * step), view) for side in (1, -1))
            columns.append((above - below) / (2e-6 * size))
        return np.stack(columns, axis=1)

    def _check_independence(self, coefficient: Coefficient, view: View, **others: Any) -> None:
        """Changing one node of one sample must leave the other samples alone, and the other nodes if it is local."""
        state = self._state(view)
        moved = state.copy()
        moved[:, 0, 0] += 3 * _sizes(state)[:, 0, 0]
        before, after = (
            self._as_array(view.call(coefficient, list(values), self._tick, **others), view)
            for values in (state, moved)
        )
        changed = np.abs(after - before) > 1e-9 * _largest(before)
        if changed[..., 1:].any():
            raise InputError(
                f"The {coefficient} mixes samples, or draws random numbers. Fields are (nodes, samples) arrays: "
                "use elementwise operations, and integral(…) in place of a mean or a norm."
            )
        if changed[:, 1:].any() and not coefficient.uses("integral", "grad", "dw"):
            raise InputError(
                f"The {coefficient} is not pointwise: its value at one node depends on other nodes. "
                "Let a drift take the parameter `integral`, and use NonLocal for noise."
            )

    def _check_derivative(self, term: PointwiseStep) -> None:
        view, state = term.view, self._state(term.view)

        def coefficient(values: Floats) -> Values:
            return view.call(term.coefficient, list(values), self._tick)

        slopes = self._slopes(coefficient, state, view)
        given = np.array([self._as_array(row, view) for row in term.jacobian(list(state), self._tick)])
        rounding = 1e-8 * _largest(self._as_array(coefficient(state), view)) / _sizes(state)
        wrong = np.isfinite(slopes) & ~(np.abs(given - slopes) <= 1e-4 * np.abs(slopes) + rounding)
        # A few points may sit on a kink.
        if wrong.mean(axis=(2, 3)).max() > 0.02:
            worst = tuple(np.argwhere(wrong)[0])
            raise InputError(
                f"The {term.derivative} does not match the {term.coefficient}: where {view.fields[worst[1]]} = "
                f"{state[worst[1:]]:.4g} it gives {given[worst]:.6g}, but differences give {slopes[worst]:.6g}. "
                "Correct it, or leave it out: none is needed."
            )

    def _check_action(self, term: OperatorStep) -> None:
        view, state = term.view, list(self._state(term.view))
        first, second = self._rng.standard_normal((2, view.rows, self._samples))
        one, two, both = (
            self._as_array(term.kick(state, dw, self._tick)[0], view) for dw in (first, second, first - 2 * second)
        )
        if not term.coefficient.uses("dw") or _largest(both - one + 2 * two) > 1e-8 * _largest(both):
            raise InputError(f"The {term.coefficient} must take a parameter dw and be linear in it, as G(u) dW is.")
        self._check_independence(term.coefficient, view, dw=first)
        if term.given_trace and term.fields_used:
            given = self._as_array(view.call(term.given_trace, state, self._tick), view)
            summed = self._as_array(term.summed_trace(state, self._tick), view)
            if _largest(given - summed) > 1e-2 * _largest(summed) + 1e-5 * _largest(np.array(state)) / self.solver.dt:
                raise InputError(
                    f"The {term.given_trace} does not match the {term.coefficient}: it is off by up to "
                    f"{_largest(given - summed):.3g}. Correct it, or leave it out to have it summed over the modes."
                )


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _sizes(state: Floats) -> Floats:
    return field_sizes(state)[:, None, None]
