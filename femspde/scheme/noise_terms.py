"""Each noise term's part of a step: G ΔW, and the truncated Milstein correction

    ½ [ G′(y)(v) ΔW − Δt Σ_k η_k G′(y)(G(y) e_k) e_k ],   where v is G ΔW summed over all terms.

This is the paper's double sum over modes, with both sums carried out. Euler drops the first product, and
the Stratonovich sense adds the sum over k back.
"""

from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.functions import UserFunction, read_only
from femspde.noise.increments import Increments
from femspde.problem.coefficients import Values, checked, split
from femspde.problem.problem import Statement
from femspde.problem.terms import Additive, Modal, NonLocal, Pointwise
from femspde.scheme.arithmetic import added, difference, dot, product, scaled
from femspde.scheme.views import View

# A difference over this share of G ΔW loses three digits, and its own error vanishes with Δt.
_DIFFERENCE = 2.0**-10


class PointwiseTerm:
    """`trace_share` times Δt is the factor on the sum over k: 1 for Milstein, 0 for Euler, 1 less for Stratonovich."""

    def __init__(
        self,
        term: Additive | Pointwise,
        statement: Statement,
        view: View,
        increments: Increments,
        trace_share: float,
    ) -> None:
        self.view, self.derivative = view, None
        if isinstance(term, Additive):
            self.coefficient = statement.state_free(term.scale, "noise scale")
        else:
            self.coefficient = statement.coefficient(term.coefficient, "noise coefficient", "x", "t")
            if term.derivative is not None:
                self.derivative = UserFunction(term.derivative, "derivative", statement.fields, ["x", "t"])
        self.fields_used = {name for name in statement.fields if self.coefficient.uses(name)}
        if self.fields_used and self.derivative:
            self.fields_used = set(statement.fields)
        needs_trace = self.fields_used and trace_share
        self._trace = trace_share * increments.variance[:, None] if needs_trace else 0.0

    def kick(self, state: Values, dw: Any, samples: int, time: Any) -> tuple[Values, Values]:
        """G ΔW, and G."""
        g = self.view.call(self.coefficient, state, samples, time)
        return scaled(dw, g), g

    def correction(self, state: Values, dw: Any, samples: int, time: Any, dt: Any, v: Values, g: Values) -> Values:
        # Both products are G′ applied to one direction of size Δt. So one difference over it is accurate to Δt².
        direction = scaled(0.5, difference(scaled(dw, v), scaled(product(dt, self._trace), g)))
        if self.derivative:
            return [dot(row, direction) for row in self.jacobian(state, samples, time)]
        return difference(self.view.call(self.coefficient, added(state, direction), samples, time), g)

    def jacobian(self, state: Values, samples: int, time: Any) -> list[Values]:
        function, fields = self.derivative, self.view.fields
        assert function is not None
        rows = split(function, function(self.view.arguments(state, time)), fields, 3)
        rows = [[0.0] * len(fields) if isinstance(row, int | float) and row == 0 else row for row in rows]
        shape = (self.view.rows, samples)
        return [[checked(function, entry, shape) for entry in split(function, row, fields, 2)] for row in rows]


class OperatorTerm:
    """A `NonLocal` or `Modal` term, which is known only by its action on an increment."""

    def __init__(
        self,
        term: NonLocal | Modal,
        statement: Statement,
        view: View,
        increments: Increments,
        trace_share: float,
    ) -> None:
        self.view, self._increments, self._trace_share = view, increments, trace_share
        extras = ("k", "t") if isinstance(term, Modal) else ("x", "t", "integral")
        self.coefficient = statement.coefficient(term.action, "noise action", "dw", *extras)
        self.given_trace = None if term.trace is None else statement.coefficient(term.trace, "trace", *extras)
        self.fields_used = {name for name in statement.fields if self.coefficient.uses(name)}
        if self.fields_used and self.given_trace:
            self.fields_used |= {name for name in statement.fields if self.given_trace.uses(name)}
        self._modes = self._scaled_modes() if self.fields_used and trace_share and not self.given_trace else None

    def kick(self, state: Values, dw: Any, samples: int, time: Any) -> tuple[Values, Values]:
        kick = self.view.call(self.coefficient, state, samples, time, dw=read_only(dw))
        return kick, kick

    def correction(self, state: Values, dw: Any, samples: int, time: Any, dt: Any, v: Values, kick: Values) -> Values:
        result = self._derivative(state, dw, samples, time, v, kick)
        if self._trace_share:
            if self.given_trace:
                trace = self.view.call(self.given_trace, state, samples, time)
            else:
                trace = self.summed_trace(state, samples, time, dt)
            result = added(result, scaled(-self._trace_share * dt, trace))
        return scaled(0.5, result)

    def summed_trace(self, state: Values, samples: int, time: Any, dt: float) -> Values:
        trace: Values = [0.0] * len(state)
        for mode in self._scaled_modes() if self._modes is None else self._modes:
            dw = np.broadcast_to(np.sqrt(dt) * mode[:, None], (self.view.rows, samples))
            kick = self.kick(state, dw, samples, time)[0]
            trace = added(trace, self._derivative(state, dw, samples, time, kick, kick))
        return scaled(1 / dt, trace)

    def _derivative(self, state: Values, dw: Any, samples: int, time: Any, v: Values, kick: Values) -> Values:
        moved = self.kick(added(state, scaled(_DIFFERENCE, v)), dw, samples, time)[0]
        return scaled(1 / _DIFFERENCE, difference(moved, kick))

    def _scaled_modes(self) -> Floats:
        """(modes, rows): √η_k e_k."""
        count = self._increments.count
        columns = np.empty((1, self._increments.rows, count), np.float32)
        self._increments.fill(np.eye(count, dtype=np.float32)[None], columns)
        return self._increments.scale * columns[0].T.astype(np.float64)
