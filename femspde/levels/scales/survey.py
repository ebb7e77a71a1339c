"""A problem's functions and covariances, each examined, with stand-ins for those that the spaces integrate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.functions import UserFunction
from femspde.levels.scales.datum import Datum, Snapshot
from femspde.levels.scales.domain import Domain
from femspde.levels.scales.finding import Entry, Finding, examine
from femspde.levels.scales.in_time import TimeScales
from femspde.levels.scales.integrated import MeasuredSpace, Rough, RoughCoefficient
from femspde.levels.scales.moments import USUAL
from femspde.levels.scales.roles import DRIFT, Role, operator_functions, with_coefficients, with_functions
from femspde.levels.scales.sensitivity import Sensitivity, reads_integrals_only
from femspde.levels.scales.simplices import random_points
from femspde.levels.scales.site import NoiseSite
from femspde.levels.scales.states import has_switch, telling_states
from femspde.mesh.interpolant import Interpolant
from femspde.noise.covariances import Covariance
from femspde.noise.covariances.completed import Completed
from femspde.problem.problem import Statement
from femspde.problem.quantities import Quantity
from femspde.space.elements import simplices_of
from femspde.space.operator import Operator
from femspde.space.protocol import Space


class Survey:
    """statement, operators: the given ones, with stand-ins for rough functions and each covariance fitted.
    entries: what was found of each function of the equation.
    readings: each quantity, with the entry of its function if it has one.
    switched: the entries whose function is flat for some states, as at a threshold.
    sizes: typical of each field.
    looks: the (fields, values) of trial paths at some times, if any have run.
    """

    def __init__(
        self,
        statement: Statement,
        domain: Domain,
        quantities: Sequence[Quantity],
        sizes: Sequence[float],
        looks: Sequence[Floats] = (),
    ) -> None:
        self.statement, self.domain, self.quantities = statement, domain, quantities
        self._sizes, self._end_time = dict(zip(statement.fields, sizes, strict=True)), statement.problem.end_time
        self._looks = looks
        self.entries: list[Entry] = []
        self.readings: list[tuple[Quantity, Entry | None]] = []
        for quantity in quantities:
            self.readings.append((quantity, self._entry_of(quantity.instant) or self._of_quantity(quantity)))
        self._fitted = {each: each.fitted(self.site(each)) for each in dict.fromkeys(statement.covariances)}
        problem = with_functions(statement.problem, self._of_term, self._of_covariance)
        changed = {operator: self._of_operator(operator) for operator in dict.fromkeys(statement.operators)}
        self.operators = tuple(changed[operator] for operator in statement.operators)
        self.integrates = any(entry.integrated for entry in self.entries)
        fitted = (
            Statement(problem) if self.integrates or statement.randoms or not self._keeps_covariances else statement
        )
        self.statement = fitted
        self.switched = [entry for entry in self.all_entries if self._has_switch(entry.finding.datum)]
        self.sensitivity = Sensitivity(
            self.entries, self.readings, self.switched, domain.typical_points[:64], statement
        )

    def statement_on(self, space: Space) -> Statement:
        """The statement that the scheme reads on this space."""

        def placed(function: Any, role: Role) -> Any:
            return function.on(space) if isinstance(function, Rough) and not role.is_flat else function

        return Statement(with_functions(self.statement.problem, placed)) if self.integrates else self.statement

    def measured(self, space: Space, instant: Quantity) -> Space:
        entry = self._entry_of(instant)
        if entry and entry.integrated and entry.finding.profiles:
            return cast(Space, MeasuredSpace(space, entry.finding.profiles))
        return space

    def site(self, covariance: Covariance) -> NoiseSite:
        field = self.statement.field_of(covariance)
        return NoiseSite(self.domain, self.statement.operators[field], field, self._adopted)

    def telling_states(self, datum: Datum, looks: Sequence[Floats]) -> list[tuple[float, ...]]:
        if not (looks and self._takes_fields(datum)):
            return []
        return telling_states(datum, looks, random_points(datum.corners, 64), self._end_time)

    def fitted(self, covariance: Covariance) -> Covariance:
        return self._fitted.get(covariance, covariance)

    @property
    def all_entries(self) -> list[Entry]:
        """Those of the equation and of the quantities."""
        return [*self.entries, *dict.fromkeys(entry for _, entry in self.readings if entry)]

    @property
    def time_scales(self) -> list[tuple[str, TimeScales]]:
        """Of each function that has any, with its name."""
        found = [(str(entry.finding.datum), entry.finding.in_time) for entry in self.all_entries]
        return [(name, scales) for name, scales in found if len(scales.jumps) or len(scales.limits)]

    @property
    def _keeps_covariances(self) -> bool:
        return all(fitted is given for given, fitted in self._fitted.items())

    def _has_switch(self, datum: Datum) -> bool:
        if not self._takes_fields(datum):
            return False
        sizes = [np.array(list(self._sizes.values())), *(np.abs(look).max(axis=1) for look in self._looks[-1:])]
        place, time = random_points(datum.corners, 1)[0], USUAL[0] * self._end_time
        return any(has_switch(datum, each, place, time) for each in sizes)

    def _takes_fields(self, datum: Datum) -> bool:
        return datum.uses_state and tuple(datum.sizes) == tuple(self._sizes)

    def _entry_of(self, instant: Quantity) -> Entry | None:
        return next((entry for each, entry in self.readings if each.instant.key == instant.key), None)

    def _examined(self, datum: Datum, role: Role, vertices: Indices | None, times: Any = None) -> Entry:
        source = datum.function.function
        if isinstance(source, Interpolant) and source.mesh is self.domain.mesh and self.domain.ladder.nodal:
            return Entry(Finding(datum, TimeScales(), None), role, False)  # The mesh holds it exactly.
        finding = examine(datum, lambda: self.domain.lattice(vertices), self._end_time, times)
        profiles = finding.profiles
        if not (role.integrable and profiles) or datum.is_nonlocal(self.domain.typical_points):
            return Entry(finding, role, False)
        return Entry(finding, role, True)

    def _adopted(self, datum: Datum, role: Role) -> Callable[..., Any]:
        self.entries.append(entry := self._examined(datum, role, None))
        if not (entry.integrated and (profiles := entry.finding.profiles)):
            return datum.function.function
        linear = role == DRIFT and not self.statement.positive and datum.is_additive(profiles.anchors, self._end_time)
        return Rough(datum.function, [*dict.fromkeys([*datum.sizes, "x", *role.extras])], profiles, linear)

    def _of_term(self, given: Callable[..., Any], role: Role) -> Callable[..., Any]:
        slots = self.statement.fields if role.slots is None else role.slots
        function = UserFunction(given, role.name, slots, role.extras)
        sizes = {name: self._sizes.get(name, 1.0) for name in slots if name != "x"}
        datum = Datum(function, self.domain.corners, sizes, flat=role.is_flat, given={"k": np.ones((1, 1))})
        return self._adopted(replace(datum, telling=self.telling_states(datum, self._looks)), role)

    def _of_covariance(self, covariance: Covariance, at_start: bool) -> Covariance:
        fitted = self._fitted[covariance]
        return Completed(fitted) if at_start and fitted.is_factorized else fitted

    def _of_operator(self, operator: Operator) -> Operator:
        swaps = {}
        for function, vertices, integrable in operator_functions(self.domain.mesh, operator):
            # Along a line resistances add up, so the spaces integrate 1/κ.
            transform = (np.reciprocal if integrable else np.log) if function.role == "diffusivity" else None
            datum = Datum(function, self.domain.simplices(vertices), flat=True, transform=transform)
            entry = self._examined(datum, Role(function.role, ("x",), integrable=integrable), vertices)
            self.entries.append(entry)
            if entry.integrated and entry.finding.profiles:
                swaps[function] = RoughCoefficient(function, entry.finding.profiles)
        return with_coefficients(operator, swaps) if swaps else operator

    def _of_quantity(self, quantity: Quantity) -> Entry | None:
        if not (functions := quantity.functions(self.statement)):
            return None
        function, part = functions[0], getattr(quantity.instant, "over", None)
        mesh = self.domain.mesh
        if part is not None and part not in {*mesh.subdomains, *mesh.boundaries}:
            return None  # The quantity's own check reports this.
        vertices = None if part is None else simplices_of(mesh, part)
        readers = [each for each in self.quantities if each.instant.key == quantity.instant.key]
        times = sorted({time for each in readers for time in each.times(self._end_time)})
        datum = Datum(function, self.domain.simplices(vertices), self._sizes, reduces=function.role == "quantity")
        datum = replace(datum, telling=self.telling_states(datum, self._looks))
        integrable = (part is None or self.domain.ladder.nodal) and not function.uses("grad")
        if datum.reduces and datum.uses_x:
            # A maximum over a window, say, uses x outside any integral. Then the cells must resolve what it does.
            points, usual = self.domain.typical_points, Snapshot(times[-1], datum.states(1)[0])
            watching = replace(datum, steps=len(datum.steps_on(points.T, usual)))
            if watching.steps and (not function.uses("integral") or not reads_integrals_only(datum, points)):
                datum, integrable = watching, False
        role = Role(function.role, integrable=integrable)
        return self._examined(datum, role, vertices, None if any(each.reads_every_step for each in readers) else times)
