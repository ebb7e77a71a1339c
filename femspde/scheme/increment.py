"""F Δt + G ΔW + the Milstein correction. Written once: it runs on NumPy arrays, or is traced and compiled."""

from collections.abc import Sequence
from typing import Any

from femspde.noise.increments import Increments
from femspde.problem.coefficients import Values
from femspde.problem.problem import Statement
from femspde.problem.terms import Additive, Modal, NoiseTerm, Pointwise
from femspde.scheme.arithmetic import added
from femspde.scheme.drift import drift_increment
from femspde.scheme.noise_terms import OperatorTerm, PointwiseTerm
from femspde.scheme.views import ModalView, NodalView, View
from femspde.space.protocol import Space


def acts_on_modes(term: NoiseTerm, statement: Statement, nodal_space: bool) -> bool:
    """Plain additive noise does too where the modes are the basis, and then needs no transform."""
    if isinstance(term, Additive) and not nodal_space and term.covariance.power is not None:
        return not statement.state_free(term.scale, "noise scale").uses("x")
    return isinstance(term, Modal)


class Increment:
    def __init__(self, statement: Statement, space: Space, sources: Sequence[Increments], milstein: bool) -> None:
        self.drift, self._milstein = statement.drift, milstein
        self._trace_share = float(milstein - (statement.problem.calculus == "stratonovich"))
        self.nodal = NodalView(space, statement.fields)
        self.terms: list[PointwiseTerm | OperatorTerm] = []
        for term, source in zip(statement.terms, sources, strict=True):
            view: View = self.nodal
            if acts_on_modes(term, statement, space.nodal):
                modes = space.modes(source.count, statement.field_of(term.covariance))
                view = ModalView(space, modes, statement.fields)
            if isinstance(term, Additive | Pointwise):
                self.terms.append(PointwiseTerm(term, statement, view, source, self._trace_share))
            else:
                self.terms.append(OperatorTerm(term, statement, view, source, self._trace_share))
            view.fields_read |= self.terms[-1].fields_used
        if self.drift and self.drift.uses(*statement.fields):
            self.nodal.fields_read |= set(statement.fields)
        self._views = list(dict.fromkeys([self.nodal, *(term.view for term in self.terms)]))

    def __call__(self, y: Values, increments: Sequence[Any], samples: int, time: Any, dt: Any) -> Values:
        """For the fields' coefficients and each term's ΔW."""
        zero = [0.0] * len(y)
        states = {view: view.read(y) for view in self._views}
        kicks = dict.fromkeys(self._views, zero)
        memos = []
        for term, dw in zip(self.terms, increments, strict=True):
            kick, memo = term.kick(states[term.view], dw, samples, time)
            kicks[term.view] = added(kicks[term.view], kick)
            memos.append(memo)
        sums = dict(kicks)
        if self._milstein or self._trace_share:
            for view in (view for view in self._views if view.fields_read):
                v = self._all_kicks(view, kicks) if self._milstein else zero
                for term, dw, memo in zip(self.terms, increments, memos, strict=True):
                    if term.view is view and term.fields_used:
                        sums[view] = added(sums[view], term.correction(states[view], dw, samples, time, dt, v, memo))
        if self.drift:
            step = drift_increment(self.drift, self.nodal, states[self.nodal], samples, time, dt)
            sums[self.nodal] = added(sums[self.nodal], step)
        return added(*(view.write(values) for view, values in sums.items()))

    def _all_kicks(self, view: View, kicks: dict[View, Values]) -> Values:
        """G ΔW of all terms, in one view and for the fields that it reads."""
        others = [
            other.write(
                [value if name in view.fields_read else 0.0 for name, value in zip(view.fields, values, strict=True)]
            )
            for other, values in kicks.items()
            if other is not view
        ]
        return added(kicks[view], view.read(added(*others))) if others else kicks[view]
