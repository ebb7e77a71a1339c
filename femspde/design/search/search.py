"""A problem's functions and covariances, each examined, with stand-ins for those that the spaces integrate."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.design.search.domain import Domain
from femspde.design.search.examining import Examined, Features, examine
from femspde.design.search.in_time import TimeScales
from femspde.design.search.linearity import Linearity, reads_integrals_only
from femspde.design.search.poles import pole_of
from femspde.design.search.probe import Probe, Setting
from femspde.design.search.roles import DRIFT, Role, Use, operator_functions, with_coefficients, with_functions
from femspde.design.search.simplices import random_points
from femspde.design.search.site import NoiseSite
from femspde.design.search.stand_ins import MeasuredSpace, Rough, RoughCoefficient
from femspde.design.search.states import further_states
from femspde.functions import UserFunction
from femspde.mesh.interpolant import Interpolant
from femspde.noise.covariances import Covariance
from femspde.noise.covariances.completed import Completed
from femspde.noise.covariances.embedded import Embedded
from femspde.problem.problem import Statement
from femspde.problem.quantities import Quantity
from femspde.space.elements import simplices_of
from femspde.space.operator import Operator
from femspde.space.protocol import Ladder, Space
from femspde.space.varying import varying_of


class Search:
    """statement, operators: the given ones, with stand-ins for rough functions and each covariance fitted.
    entries: what was found of each function of the equation.
    readings: each quantity, with the entry of its function if it has one.
    sizes: typical of each field.
    visited: the (fields, values) of a pilot at some times, if one has run.
    """

    def __init__(
        self,
        statement: Statement,
        domain: Domain,
        quantities: Sequence[Quantity],
        sizes: Sequence[float],
        visited: Sequence[Floats] = (),
    ) -> None:
        self.statement, self.domain, self.quantities = statement, domain, quantities
        self._sizes, self._end_time = dict(zip(statement.fields, sizes, strict=True)), statement.problem.end_time
        self._visited = visited
        self.entries: list[Examined] = []
        self.readings: list[tuple[Quantity, Examined | None]] = []
        for quantity in quantities:
            self.readings.append((quantity, self._entry_of(quantity.instant) or self._of_quantity(quantity)))
        self._fitted = {each: each.fitted(self.site(each)) for each in dict.fromkeys(statement.covariances)}
        problem = with_functions(statement.problem, self._of_term, self._of_covariance)
        changed = {operator: self._of_operator(operator) for operator in dict.fromkeys(statement.operators)}
        self.operators = tuple(changed[operator] for operator in statement.operators)
        self.integrates = any(entry.integrated for entry in self.entries)
        is_changed = self.integrates or statement.randoms or statement.has_random_fields or not self._keeps_covariances
        self.statement = Statement(problem) if is_changed else statement
        self.linearity = Linearity(self.entries, self.readings, domain.typical_points[:64], statement)

    def on(self, ladder: Ladder) -> "Search":
        """The same findings, for other levels on the same mesh."""
        other = copy.copy(self)
        other.domain = self.domain.on(ladder)
        return other

    def statement_on(self, space: Space) -> Statement:
        """The statement that the scheme reads on this space."""

        def placed(function: Any, role: Role) -> Any:
            return function.on(space) if isinstance(function, Rough) and not role.is_flat else function

        return Statement(with_functions(self.statement.problem, placed)) if self.integrates else self.statement

    def measured(self, space: Space, instant: Quantity) -> Space:
        entry = self._entry_of(instant)
        if entry and entry.integrated and entry.features.profiles:
            return cast(Space, MeasuredSpace(space, entry.features.profiles))
        return space

    def site(self, covariance: Covariance) -> NoiseSite:
        field = self.statement.field_of(covariance)
        return NoiseSite(self.domain, self.statement.operators[field], field, self._adopted)

    def further_states(self, probe: Probe, visited: Sequence[Floats]) -> list[tuple[float, ...]]:
        if not (visited and self._takes_fields(probe)):
            return []
        return further_states(probe, visited, random_points(probe.corners, 64), self._end_time)

    def may_find_more(self, visited: Sequence[Floats]) -> bool:
        """Whether a function of the place or the time has states among these that are worth a further search."""
        probes = [entry.features.probe for entry in self.all_entries]
        return any(probe.function.uses("x", "t") and self.further_states(probe, visited) for probe in probes)

    @property
    def uses_state(self) -> bool:
        return any(entry.features.probe.uses_state for entry in self.all_entries)

    @cached_property
    def poles(self) -> list[str]:
        """A sentence for each function that is infinite somewhere."""
        found = {str(entry.features.probe): pole_of(entry.features) for entry in self.all_entries}
        places = {name: ", ".join(f"{x:.4g}" for x in pole) for name, pole in found.items() if pole is not None}
        return [f"The {name} is infinite at x = ({place}). Bound it there." for name, place in places.items()]

    @cached_property
    def field_order(self) -> float:
        """The order in h that the roughest random parameter allows."""
        fields = [each for random in self.statement.inputs.values() for each in random.covariances]
        orders = [each.field_order(self.domain.typical_points, self.domain.mesh.dim) for each in fields]
        return min((order for order in orders if order < 2), default=math.inf)

    def fitted(self, covariance: Covariance) -> Covariance:
        return self._fitted.get(covariance, covariance)

    @property
    def all_entries(self) -> list[Examined]:
        """Those of the equation and of the quantities."""
        return [*self.entries, *dict.fromkeys(entry for _, entry in self.readings if entry)]

    @property
    def time_scales(self) -> list[tuple[str, TimeScales]]:
        """Of each function that has any, with its name."""
        found = [(str(entry.features.probe), entry.features.in_time) for entry in self.all_entries]
        return [(name, scales) for name, scales in found if len(scales.jumps) or len(scales.limits)]

    @property
    def _keeps_covariances(self) -> bool:
        return all(fitted is given for given, fitted in self._fitted.items())

    def _takes_fields(self, probe: Probe) -> bool:
        return probe.uses_state and tuple(probe.sizes) == tuple(self._sizes)

    def _entry_of(self, instant: Quantity) -> Examined | None:
        return next((entry for each, entry in self.readings if each.instant.key == instant.key), None)

    def _examined(self, probe: Probe, role: Role, vertices: Indices | None, times: Any = None) -> Examined:
        source = probe.function.function
        if isinstance(source, Interpolant) and source.mesh is self.domain.mesh and self.domain.ladder.nodal:
            return Examined(Features(probe, TimeScales(), None, held_by_mesh=True), role, False)
        features = examine(probe, lambda: self.domain.lattice(vertices), self._end_time, times)
        profiles = features.profiles
        # The profiles are those of typical parameters, and a sample's may lie elsewhere.
        if not (role.integrable and profiles) or probe.function.drawn or probe.is_nonlocal(self.domain.typical_points):
            return Examined(features, role, False)
        return Examined(features, role, True)

    def _adopted(self, probe: Probe, role: Role) -> Callable[..., Any]:
        self.entries.append(entry := self._examined(probe, role, None))
        if not (entry.integrated and (profiles := entry.features.profiles)):
            return probe.function.function
        linear = role == DRIFT and not self.statement.positive and probe.is_additive(profiles.anchors, self._end_time)
        return Rough(probe.function, [*dict.fromkeys([*probe.sizes, "x", *role.extras])], profiles, linear)

    def _of_term(self, given: Callable[..., Any], role: Role) -> Callable[..., Any]:
        slots = self.statement.fields if role.slots is None else role.slots
        function = UserFunction(given, role.name, slots, role.extras)
        sizes = {name: self._sizes.get(name, 1.0) for name in slots if name != "x"}
        probe = Probe(function, self.domain.corners, sizes, flat=role.is_flat, given={"k": np.ones((1, 1))})
        return self._adopted(replace(probe, further=self.further_states(probe, self._visited)), role)

    def _of_covariance(self, covariance: Covariance, use: Use) -> Covariance:
        fitted = self._fitted[covariance]
        if use == "noise" or not fitted.is_factorized:
            return fitted
        return (Embedded.of_field(covariance, self.site(covariance)) if use == "parameter" else None) or Completed(
            fitted
        )

    def _of_operator(self, operator: Operator) -> Operator:
        swaps = {}
        for function, vertices, integrable in operator_functions(self.domain.mesh, operator):
            sizes: dict[str, float] = {}
            if varying := varying_of(function):
                # It is read at points, so the cells must resolve it.
                function, integrable, sizes = varying.function, False, self._sizes if varying.uses_state else {}
            # Along a line resistances add up, so the spaces integrate 1/κ.
            transform = (np.reciprocal if integrable else np.log) if function.role == "diffusivity" else None
            is_flat = not (sizes or function.drawn)
            probe = Probe(function, self.domain.simplices(vertices), sizes, flat=is_flat, transform=transform)
            probe = replace(probe, further=self.further_states(probe, self._visited))
            entry = self._examined(probe, Role(function.role, ("x",), integrable=integrable), vertices)
            self.entries.append(entry)
            if entry.integrated and entry.features.profiles:
                swaps[function] = RoughCoefficient(function, entry.features.profiles)
        return with_coefficients(operator, swaps) if swaps else operator

    def _of_quantity(self, quantity: Quantity) -> Examined | None:
        if not (functions := quantity.functions(self.statement)):
            return None
        function, part = functions[0], getattr(quantity.instant, "over", None)
        mesh = self.domain.mesh
        if part is not None and part not in {*mesh.subdomains, *mesh.boundaries}:
            return None  # The quantity's own check reports this.
        vertices = None if part is None else simplices_of(mesh, part)
        readers = [each for each in self.quantities if each.instant.key == quantity.instant.key]
        times = sorted({time for each in readers for time in each.times(self._end_time)})
        probe = Probe(function, self.domain.simplices(vertices), self._sizes, reduces=function.role == "quantity")
        probe = replace(probe, further=self.further_states(probe, self._visited))
        integrable = (part is None or self.domain.ladder.nodal) and not function.uses("grad")
        if probe.reduces and probe.uses_x:
            # A maximum over a window, say, uses x outside any integral. Then the cells must resolve what it does.
            points, usual = self.domain.typical_points, Setting(times[-1], probe.states(1)[0])
            watching = replace(probe, steps=len(probe.steps_on(points.T, usual)))
            if watching.steps and (not function.uses("integral") or not reads_integrals_only(probe, points)):
                probe, integrable = watching, False
        role = Role(function.role, integrable=integrable)
        return self._examined(probe, role, vertices, None if any(each.reads_every_step for each in readers) else times)
