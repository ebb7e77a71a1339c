"""Each noise term's part of a step: G ΔW, and the truncated Milstein correction

    ½ [ G′(y)(v) ΔW − Δt Σ_k η_k G′(y)(G(y) e_k) e_k ],   where v is G ΔW summed over all terms.

This is the double sum over modes in equation (16) of the paper, with both sums carried out. Euler drops the first
product, and the Stratonovich sense adds the sum over k back.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats
from femspde.functions import UserFunction, read_only
from femspde.kernels.expressions import is_affine
from femspde.kernels.sparse import Rows
from femspde.kernels.tracing import Traced
from femspde.noise.increments import Increments
from femspde.problem.coefficients import Coefficient, Values, checked, split
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import added, difference, dot, is_number, product, scaled, total
from femspde.scheme.views import FluxView, Tick, View, divergence

# A difference over this share of G ΔW loses three digits, and its own error vanishes with Δt.
_DIFFERENCE = 2.0**-10
_ROUNDING, _TINY = 2.0**-26, 1e-300


class TermStep:
    """`kick` gives G ΔW and a memo for `correction`, both as values of the view."""

    elementwise = True

    def __init__(self, term: Any, statement: Statement, view: View, increments: Increments, milstein: bool) -> None:
        self.view, self.increments, self._end_time = view, increments, float(statement.problem.end_time)
        self.coefficient: Coefficient = term.bound(statement)
        self.fields_used = {name for name in statement.fields if self.coefficient.uses(name)}
        self.milstein = milstein and term.takes_milstein(statement)
        self.stratonovich = statement.problem.calculus == "stratonovich"
        self._prepare(term, statement)

    @property
    def corrects(self) -> bool:
        return bool(self.fields_used) and (self.milstein or self.stratonovich)

    def kick(self, state: Values, dw: Any, tick: Tick) -> tuple[Values, Values]:
        g = self.view.call(self.coefficient, state, tick)
        return scaled(dw, g), g

    def spread(self, memo: Values) -> Values:
        """About how far the term moves each field in a time of 1."""
        return [product(self.increments.scale, abs(value)) for value in memo]

    def correction(self, state: Values, dw: Any, tick: Tick, v: Values, memo: Values, spread: Values) -> Values:
        raise NotImplementedError

    def _prepare(self, term: Any, statement: Statement) -> None:
        raise NotImplementedError

    def _along(self, direction: Values, state: Values, tick: Tick, g: Values, spread: Values) -> Values:
        """g′(y) applied to a direction, and exactly linear in it. So the Milstein term has mean zero at any Δt.

        The slopes are secants over a width that depends on the state alone. It is of size Δt, so that the term is
        accurate to Δt², and stays bounded at a root or a jump of g.
        """
        if is_affine(g):
            return difference(self.view.call(self.coefficient, added(state, direction), tick), g)
        result, reach = self.view.zero, tick.dt / (16 * self._end_time**0.5)
        for place, name in enumerate(self.view.fields):
            if name in self.fields_used and not is_number(direction[place], 0) and _depends(g, state[place]):
                width = product(reach, spread[place]) + _ROUNDING * abs(state[place]) + _TINY
                moved = self.view.call(
                    self.coefficient, [*state[:place], state[place] + width, *state[place + 1 :]], tick
                )
                changes = [a - b if _depends([b], state[place]) else 0.0 for a, b in zip(moved, g, strict=True)]
                result = added(result, scaled(direction[place], scaled(1 / width, changes)))
        return result

    def _scaled_modes(self) -> Floats:
        """(modes, rows): √η_k e_k."""
        return self.increments.field(np.eye(self.increments.count, dtype=np.float32)).T


def _depends(values: Values, field: Any) -> bool:
    if not isinstance(field, Traced):
        return True
    return any(isinstance(value, Traced) and field.leaves <= value.leaves for value in values)


class PointwiseStep(TermStep):
    def _prepare(self, term: Any, statement: Statement) -> None:
        self.derivative: UserFunction | None = None
        self._trace: Any = 0.0
        # What the user derived knows nothing of the capacity.
        if term.derivative is not None and not statement.capacity:
            self.derivative = UserFunction(term.derivative, "derivative", statement.fields, ["x", "t"])
        if self.fields_used and self.derivative:
            self.fields_used = set(statement.fields)
        if self.corrects:
            # The Stratonovich correction feels the modes that the level leaves out too.
            trace: Any = self.increments.variance if self.milstein else 0.0
            trace = trace - self.increments.full_variance if self.stratonovich else trace
            self._trace = trace[:, None] if np.any(trace) else 0.0

    def correction(self, state: Values, dw: Any, tick: Tick, v: Values, memo: Values, spread: Values) -> Values:
        # Both products are G′ applied to one direction.
        first = scaled(dw, v) if self.milstein else self.view.zero
        direction = scaled(0.5, difference(first, scaled(product(tick.dt, self._trace), memo)))
        if self.derivative:
            return [dot(row, direction) for row in self.jacobian(state, tick)]
        return self._along(direction, state, tick, memo, spread)

    def jacobian(self, state: Values, tick: Tick) -> list[Values]:
        function, fields = self.derivative, self.view.fields
        assert function is not None
        rows = split(function, function(self.view.arguments(state, tick.time)), fields, 3)
        rows = [[0.0] * len(fields) if isinstance(row, int | float) and row == 0 else row for row in rows]
        shape = (self.view.rows, tick.samples)
        return [[checked(function, entry, shape) for entry in split(function, row, fields, 2)] for row in rows]


class DivergenceStep(TermStep):
    """G ΔW = D (g ΔW), for the matrices D of −∇·. The sum over k is then (D ∘ C) g, with C the covariance of W."""

    view: FluxView

    def _prepare(self, term: Any, statement: Statement) -> None:
        self._share, self._traces = float(self.milstein - self.stratonovich), []
        if self.fields_used and self._share:
            modes = self._scaled_modes()
            for matrix in map(sp.coo_array, self.view.matrices):
                covariance = total(mode[matrix.row] * mode[matrix.col] for mode in modes)
                self._traces.append(Rows.of(sp.coo_array((matrix.data * covariance, matrix.coords), matrix.shape)))

    def spread(self, memo: Values) -> Values:
        return [0.0] * len(self.view.fields)

    def correction(self, state: Values, dw: Any, tick: Tick, v: Values, memo: Values, spread: Values) -> Values:
        direction = scaled(dw, v) if self.milstein else [0.0] * len(v)
        if self._traces:
            trace = self.view.as_rates(divergence(self._traces, memo), state, tick)
            direction = difference(direction, scaled(self._share * tick.dt, trace))
        if (movable := self.view.space.movable) is not None:
            direction = [*map(product, movable, direction)]
        return self._along(scaled(0.5, direction), state, tick, memo, spread)


class OperatorStep(TermStep):
    """A `NonLocal` or `Modal` term, which is known only by its action on an increment."""

    elementwise = False

    def _prepare(self, term: Any, statement: Statement) -> None:
        self._share = float(self.milstein - self.stratonovich)
        given = term.trace is not None and not statement.capacity
        self.given_trace = statement.coefficient(term.trace, "trace", *term.extras) if given else None
        if self.fields_used and self.given_trace:
            self.fields_used |= {name for name in statement.fields if self.given_trace.uses(name)}
        self._modes = self._scaled_modes() if self.fields_used and self._share and not self.given_trace else None

    def kick(self, state: Values, dw: Any, tick: Tick) -> tuple[Values, Values]:
        kick = self.view.call(self.coefficient, state, tick, dw=read_only(dw))
        return kick, kick

    def spread(self, memo: Values) -> Values:
        return self.view.zero

    def correction(self, state: Values, dw: Any, tick: Tick, v: Values, memo: Values, spread: Values) -> Values:
        result = self._derivative(state, dw, tick, v, memo) if self.milstein else self.view.zero
        if self._share:
            given = self.given_trace
            trace = self.view.call(given, state, tick) if given else self.summed_trace(state, tick)
            result = added(result, scaled(-self._share * tick.dt, trace))
        return scaled(0.5, result)

    def summed_trace(self, state: Values, tick: Tick) -> Values:
        trace = self.view.zero
        for mode in self._scaled_modes() if self._modes is None else self._modes:
            dw = np.broadcast_to(np.sqrt(tick.dt) * mode[:, None], (self.view.rows, tick.samples))
            kick = self.kick(state, dw, tick)[0]
            trace = added(trace, self._derivative(state, dw, tick, kick, kick))
        return scaled(1 / tick.dt, trace)

    def _derivative(self, state: Values, dw: Any, tick: Tick, v: Values, kick: Values) -> Values:
        moved = self.kick(added(state, scaled(_DIFFERENCE, v)), dw, tick)[0]
        return scaled(1 / _DIFFERENCE, difference(moved, kick))


# By a term's `form`.
STEPS: dict[str, type[TermStep]] = {"pointwise": PointwiseStep, "divergence": DivergenceStep, "operator": OperatorStep}
