"""The paper's increment, F Δt + G ΔW + the Milstein correction of its equation (16); without that, equation (17).

It is written once: it runs on NumPy arrays, or is traced and compiled.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femspde.noise.increments import Increments
from femspde.problem.coefficients import Coefficient, Values
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import added, difference, scaled
from femspde.scheme.drift import explicit_drift, stiff_drift
from femspde.scheme.noise_terms import STEPS, TermStep
from femspde.scheme.steppers import Stepper
from femspde.scheme.views import FluxView, ModalView, NodalView, Tick, View
from femspde.space.protocol import Space


class Increment:
    def __init__(
        self, statement: Statement, space: Space, sources: Sequence[Increments], stepper: Stepper, milstein: bool
    ) -> None:
        self.drift, self.flux, self._stepper = statement.drift, statement.flux, stepper
        self._algebraic = [name in statement.algebraic for name in statement.fields]
        # The solve resets prescribed values, unless the stepper adds z to its result.
        forced = space.movable if stepper.weights[2] else space.forced
        self.nodal = NodalView(statement, space, forced)
        shared: dict[str, View] = {"pointwise": self.nodal, "operator": self.nodal}
        if any(term.form == "divergence" for term in statement.terms):
            shared["divergence"] = FluxView(statement, space, forced)
        self.terms: list[TermStep] = []
        for term, source in zip(statement.terms, sources, strict=True):
            view = shared[term.form]
            if term.acts_on_modes(statement, space.nodal):
                view = ModalView(statement, space.modes(source.count, statement.field_of(term.covariance)), forced)
            self.terms.append(STEPS[term.form](term, statement, view, source, milstein))
            view.fields_read |= self.terms[-1].fields_used
        if stepper.reflects or any(
            part and part.uses(*statement.fields) for part in (self.drift, self.flux, statement.capacity)
        ):
            self.nodal.fields_read |= set(statement.fields)
        self._views = list(dict.fromkeys([self.nodal, *(term.view for term in self.terms)]))
        self.fields_read = set().union(*(view.fields_read for view in self._views))

    @property
    def coefficients(self) -> list[tuple[Coefficient, View]]:
        """The user's functions, each with the view that calls it."""
        own = [(part, self.nodal) for part in (self.drift, self.flux) if part]
        return [*own, *((term.coefficient, term.view) for term in self.terms)]

    def __call__(self, y: Values, increments: Sequence[Any], tick: Tick) -> Values:
        """For the fields' coefficients and each term's ΔW."""
        states = {view: view.read(y) for view in self._views}
        kicks = {view: view.zero for view in self._views}
        memos = []
        for term, dw in zip(self.terms, increments, strict=True):
            kick, memo = term.kick(states[term.view], dw, tick)
            kicks[term.view] = added(kicks[term.view], kick)
            memos.append(memo)
        sums = dict(kicks)
        for view in self._views:
            own = [entry for entry in zip(self.terms, increments, memos, strict=True) if entry[0].view is view]
            if correcting := [entry for entry in own if entry[0].corrects]:
                v = self._all_kicks(view, kicks) if any(term.milstein for term, *_ in correcting) else self.nodal.zero
                spread = added(*(term.spread(memo) for term, _, memo in own))
                for term, dw, memo in correcting:
                    sums[view] = added(sums[view], term.correction(states[view], dw, tick, v, memo, spread))
        nodal, state = self.nodal, states[self.nodal]
        if self.drift and not self._stepper.splits:
            sums[nodal] = added(
                sums[nodal], explicit_drift(self.drift, nodal, state, tick, self._stepper.sizes, self._algebraic)
            )
        if self.flux:
            outflow = nodal.as_rates(nodal.outflow(nodal.call(self.flux, state, tick)), state, tick)
            sums[nodal] = difference(sums[nodal], scaled(tick.dt, outflow))
        return added(*(view.write(view.change(values)) for view, values in sums.items()))

    def settled(self, state: Values, tick: Tick) -> Values:
        """What ends a step, at the nodes: the flow of a stiff drift, and the reflection at zero."""
        stepper, view = self._stepper, self.nodal
        if self.drift and stepper.splits:
            state = stiff_drift(self.drift, view, state, tick, stepper.sizes, view.space.movable)
        pairs = zip(view.fields, state, strict=True)
        return [np.maximum(values, 0.0) if name in stepper.reflects else values for name, values in pairs]

    def _all_kicks(self, view: View, kicks: dict[View, Values]) -> Values:
        """G ΔW of all terms, in one view and for the fields that it reads."""
        others = []
        for other, values in kicks.items():
            if other is not view:
                pairs = zip(view.fields, other.change(values), strict=True)
                others.append(other.write([value if name in view.fields_read else 0.0 for name, value in pairs]))
        own = view.change(kicks[view])
        return added(own, view.read(added(*others))) if others else own
