"""A problem's functions, each examined: what the steps and the meshes must resolve, and what is integrated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.functions import UserFunction
from femspde.levels.scales.datum import Datum
from femspde.levels.scales.domain import Domain
from femspde.levels.scales.finding import Finding, examine
from femspde.levels.scales.in_time import TimeScales
from femspde.levels.scales.integrated import MeasuredSpace, Rough, RoughCoefficient
from femspde.levels.scales.need import Need
from femspde.levels.scales.roles import (
    DRIFT,
    INITIAL,
    RANDOM,
    Role,
    operator_functions,
    with_coefficients,
    with_functions,
)
from femspde.levels.scales.sensitivity import Sensitivity, reads_integrals_only
from femspde.mesh.interpolant import Interpolant
from femspde.noise.covariances import Covariance
from femspde.problem.problem import Statement
from femspde.problem.quantities import Quantity
from femspde.space.elements import simplices_of
from femspde.space.operator import Operator
from femspde.space.protocol import Space


@dataclass(frozen=True)
class _Entry:
    finding: Finding
    role: Role
    integrated: bool


class Survey:
    """problem, operators: the statement's own, with stand-ins for the functions that are integrated."""

    def __init__(
        self, statement: Statement, domain: Domain, quantities: Sequence[Quantity], sizes: Sequence[float]
    ) -> None:
        """`sizes` are typical of the fields."""
        self._statement, self.domain, self._quantities = statement, domain, quantities
        self._sizes, self._end_time = dict(zip(statement.fields, sizes, strict=True)), statement.problem.end_time
        self.sizes = sizes
        self._entries: list[_Entry] = []
        self._measured: list[tuple[Quantity, _Entry | None]] = []
        for quantity in quantities:
            self._measured.append((quantity, self._of_quantity(quantity)))
        self.problem = with_functions(statement.problem, self._of_term)
        changed = {operator: self._of_operator(operator) for operator in dict.fromkeys(statement.operators)}
        self.operators = tuple(changed[operator] for operator in statement.operators)

    def statement_on(self, space: Space) -> Statement:
        """The statement that the scheme reads on this space."""

        def placed(function: Any, role: Role) -> Any:
            return function.on(space) if isinstance(function, Rough) and not role.is_flat else function

        return Statement(with_functions(self.problem, placed))

    @property
    def integrates(self) -> bool:
        return any(entry.integrated for entry in self._entries)

    def measured(self, space: Space, instant: Quantity) -> Space:
        entry = self._entry_of(instant)
        if entry and entry.integrated and entry.finding.profiles:
            return cast(Space, MeasuredSpace(space, entry.finding.profiles))
        return space

    def _entry_of(self, instant: Quantity) -> _Entry | None:
        return next((entry for each, entry in self._measured if each.instant.key == instant.key), None)

    @property
    def time_scales(self) -> list[tuple[str, TimeScales]]:
        """Of each function that has any, with its name."""
        found = [(str(entry.finding.datum), entry.finding.in_time) for entry in self._entries]
        return [(name, scales) for name, scales in found if len(scales.jumps) or len(scales.limits)]

    def needs(self) -> list[Need]:
        return [need for entry in self._entries if (need := self._need(entry))]

    @cached_property
    def sensitivity(self) -> Sensitivity:
        def points(finding: Finding) -> Floats:
            typical = self.domain.typical_points[:64]
            return typical if finding.separation is None else np.concatenate([finding.separation.anchors, typical])

        measured = {entry.role for _, entry in self._measured if entry}
        terms = [(e.finding.datum, e.role, points(e.finding)) for e in self._entries if e.role not in measured]
        quantities = [
            (quantity, None, np.zeros(0)) if entry is None else (quantity, entry.finding.datum, points(entry.finding))
            for quantity, entry in self._measured
        ]
        stratonovich = self._statement.problem.calculus == "stratonovich"
        return Sensitivity(terms, quantities, stratonovich, self._end_time)

    @cached_property
    def diffusivity(self) -> float:
        """That of the slowest field."""
        return min(self.domain.diffusivity(operator) for operator in set(self._statement.operators))

    def smoothing(self, from_the_start: bool) -> float:
        """The length over which diffusion has spread an input, by the first time that it is read."""
        first = min((time for each in self._quantities for time in each.times(self._end_time)), default=self._end_time)
        if from_the_start and any(each.reads_every_step for each in self._quantities):
            return 0.0
        rates = [rate for op in self._statement.operators for rate in op.reaction.values() if not callable(rate)]
        decay = 0.0 if from_the_start else max([0.0, *map(float, rates)])
        return math.sqrt(2 * self.diffusivity * first / (1 + decay * first))

    def _examined(self, datum: Datum, role: Role, vertices: Indices | None, times: Any = None) -> _Entry:
        source = datum.function.function
        if isinstance(source, Interpolant) and source.mesh is self.domain.mesh and self.domain.ladder.nodal:
            finding = Finding(datum, TimeScales(), None)  # The mesh holds it exactly.
        else:
            finding = examine(datum, lambda: self.domain.lattice(vertices), self._end_time, times)
        integrable = role.integrable and not datum.is_nonlocal(self.domain.typical_points)
        if datum.reduces and finding.separation:
            integrable = integrable and reads_integrals_only(
                datum, np.concatenate([finding.separation.anchors, datum.corners[:, 0]])
            )
        self._entries.append(_Entry(finding, role, integrable and finding.profiles is not None))
        return self._entries[-1]

    def _of_term(self, given: Callable[..., Any], role: Role) -> Callable[..., Any]:
        slots = self._statement.fields if role.slots is None else role.slots
        function = UserFunction(given, role.name, slots, role.extras)
        sizes = {name: self._sizes.get(name, 1.0) for name in slots if name != "x"}
        datum = Datum(function, self.domain.corners, sizes, flat=role.is_flat, given={"k": np.ones((1, 1))})
        entry = self._examined(datum, role, None)
        if not (entry.integrated and (profiles := entry.finding.profiles)):
            return given
        linear = role == DRIFT and not np.any(getattr(self._statement.problem, "positive", False))
        linear = linear and datum.is_additive(profiles.anchors, self._end_time)
        return Rough(function, (*slots, *role.extras), profiles, linear)

    def _of_operator(self, operator: Operator) -> Operator:
        swaps = {}
        for function, vertices, integrable in operator_functions(self.domain.mesh, operator):
            logarithmic = function.role == "diffusivity"
            datum = Datum(function, self.domain.simplices(vertices), flat=True, logarithmic=logarithmic)
            entry = self._examined(datum, Role(function.role, ("x",), integrable=integrable), vertices)
            if entry.integrated and entry.finding.profiles:
                swaps[function] = RoughCoefficient(function, entry.finding.profiles)
        return with_coefficients(operator, swaps) if swaps else operator

    def _of_quantity(self, quantity: Quantity) -> _Entry | None:
        functions = quantity.functions(self._statement)
        if not functions:
            return None
        part = getattr(quantity.instant, "over", None)
        vertices = None if part is None else simplices_of(self.domain.mesh, part)
        function, readers = (
            functions[0],
            [each for each in self._quantities if each.instant.key == quantity.instant.key],
        )
        times = sorted({time for each in readers for time in each.times(self._end_time)})
        if same := self._entry_of(quantity.instant):
            return same
        datum = Datum(function, self.domain.simplices(vertices), self._sizes, reduces=function.role == "quantity")
        integrable = (part is None or self.domain.ladder.nodal) and not function.uses("grad")
        return self._examined(
            datum,
            Role(function.role, integrable=integrable),
            vertices,
            None if any(each.reads_every_step for each in readers) else times,
        )

    def _need(self, entry: _Entry) -> Need | None:
        datum, separation = entry.finding.datum, entry.finding.separation
        if separation is None or (enough := self._enough(entry)) >= self.domain.extent.max():
            return None
        if (width := separation.width(datum.corners)) is None:
            return None
        spacing = self.domain.spacing_for(width)
        if not entry.integrated:
            # Its values at single points must tell the truth. The cells of P2 are twice as wide as its nodes are apart.
            spacing = spacing / (2 if datum.function.role != "diffusivity" else self.domain.ladder.weak_order)
        trusted = self.domain.with_spacing(np.maximum(spacing, enough))
        if trusted == self.domain.ladder.coarsest:
            return None
        return Need(trusted + 1, trusted, f"The {datum} has a feature about {width.size / 2:.2g} wide.")

    def _enough(self, entry: _Entry) -> float:
        """A distance between nodes that will do however narrow the function's features are."""
        role, datum = entry.role, entry.finding.datum
        if not entry.integrated:
            return 0.0
        if any(entry is each for _, each in self._measured):
            return math.inf
        sensitivity = self.sensitivity
        if role == INITIAL or role.name == RANDOM:
            if sensitivity.mean_is_closed or (role == INITIAL and sensitivity.needs_large_scales_only):
                return math.inf
            enough = self.smoothing(True) if sensitivity.drift_is_linear else 0.0
        else:
            anchors = entry.finding.separation.anchors if entry.finding.separation else np.zeros(0)
            multiplies = role.name in ("reaction", "Robin coefficient") or not datum.is_additive(
                anchors, self._end_time
            )
            correction = self._statement.problem.calculus == "stratonovich" and multiplies
            if role.covariance and sensitivity.mean_is_closed and not correction:
                return math.inf
            enough = math.inf if sensitivity.needs_large_scales_only and not multiplies else self.smoothing(False)
        # Noise that varies within the feature feels the mean of its square.
        return min(enough, self._correlation_length(role.covariance)) if role.covariance else enough

    def _correlation_length(self, covariance: Covariance) -> float:
        return math.inf
