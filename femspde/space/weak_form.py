"""The integrals of one equation whose coefficients depend on the time or on the fields."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import product
from typing import Literal

import numpy as np

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.space.nodal_basis import NodalBasis
from femspde.space.operator import (
    Coefficient,
    Operator,
    Piecewise,
    Side,
    diffusivities_in,
    fixed_pieces,
    is_zero,
    numbers_in,
    owners_of_cells,
    varying_among,
    velocity_at,
)
from femspde.space.sites import GRADIENT, LUMPED, ONE, VALUE, Sites
from femspde.space.system import INFLOW_DIFFUSION, form_diffusivity, taper_at_vertices
from femspde.space.transport import upwinding
from femspde.space.varying import LocalState, Varying, not_positive, varying_of

# A difference over this share of a field gives the slope of a flux through the boundary to six digits.
_DIFFERENCE = 2.0**-20
Target = Literal["stiffness", "capacity", "mass", "load"]


@dataclass(frozen=True)
class Integrand:
    """values · test · trial, where `values` broadcast to (sites, samples). The trial function is of the `field`.

    With (size,) `rim`, it is the load of ONE in these rows, times the field's own value in each.
    """

    target: Target
    field: int
    sites: Sites
    test: int
    trial: int
    values: Floats
    rim: Flags | None = None


@dataclass
class Faults:
    """The samples in which a coefficient has a value that it must not have, and a sentence on one of them."""

    samples: Flags = field(default_factory=lambda: np.zeros(1, bool))
    message: str = ""


class WeakForm:
    """What the fixed matrices leave out of an equation: each piece that varies, and then all of its flows.

    `embedding` is (elements' nodes, size). `lumped` moves the capacity to the diagonal.
    """

    def __init__(self, basis: NodalBasis, embedding: Sparse, row: int, lumped: bool) -> None:
        self._basis, self._row, self._lumped, assembly = basis, row, lumped, basis.assembly
        self._operator = operator = assembly.operators[row]
        self._mesh, self._degree = assembly.mesh, assembly.elements.degree
        self._terms = [(row, operator), *operator.links]
        flows = any(term.velocity is not None for term in operator.terms)
        gradients = [piece for term in operator.terms for piece in term.diffusivity.values()]
        others = [piece for term in operator.terms for piece in term.reaction.values()] + [*operator.capacity.values()]
        # The rule must give a mass matrix its full rank. In 3-D the next with positive weights is of order 5.
        order = 2 if self._degree == 1 else (4, 4, 5 if flows or varying_among(others) else 2)[self._mesh.dim - 1]
        self.inside = self.crossed = None
        if flows or varying_among([*gradients, *others]):
            self.inside = Sites(basis, embedding, None, order, self._kinds())
        if flows and len(facets := assembly.crossed_facets(operator)):
            self.crossed = Sites(basis, embedding, facets, 2 * self._degree, None)
        self.sides = {
            side: Sites(basis, embedding, facets, 2 * self._degree, None)
            for side, facets in assembly.sides_of(operator)
            if len(facets) and varying_among([side.data, side.transfer])
        }
        self.pressure = _pressure_of(assembly.operators, row) if self.crossed else None
        self._rim = None
        if self.pressure is not None:
            self._rim = (
                abs(embedding[np.unique(assembly.elements.nodes_of(assembly.crossed_facets(operator)))]).sum(axis=0)
                > 1e-9
            )
        self._owners = cache(lambda names: owners_of_cells(self._mesh, names)[self._inside.cells])
        self._fixed = cache(self._fixed_values)

    def couplings(self) -> Iterator[tuple[int, Sparse]]:
        """Each field that its integrands may act on, with the places in that block."""
        if self.inside:
            yield from product(dict(self._terms), [self.inside.couplings()])
        yield from ((self._diffusing, sites.couplings()) for sites in self.sides.values())

    def integrands(self, state: Floats, time: float, faults: Faults, storing: Floats | None) -> Iterator[Integrand]:
        """The capacity is read at the state `storing`, if one is given."""
        if self.inside:
            local = self.inside.local(state, time)
            yield from self._in_cells(local, local if storing is None else self.inside.local(storing, time), faults)
        if self.crossed:
            local = self.crossed.local(state, time)
            for column, term in self._terms:
                if term.velocity is not None and (self._rim is None or term is not self._operator):
                    across = (self._velocity(term.velocity, self.crossed, local) * self.crossed.normals).sum(axis=0)
                    yield Integrand("stiffness", column, self.crossed, VALUE, VALUE, across)
        for side, sites in self.sides.items():
            yield from self._on_side(side, sites, sites.local(state, time))

    @property
    def _inside(self) -> Sites:
        assert self.inside is not None
        return self.inside

    @property
    def _diffusing(self) -> int:
        """The field that a flux through the boundary goes with."""
        return next((column for column, term in self._terms if term.diffuses), self._row)

    def _in_cells(self, local: LocalState, storing: LocalState, faults: Faults) -> Iterator[Integrand]:
        sites, axes, operator = self._inside, range(self._mesh.dim), self._operator
        value = LUMPED if self._lumped else VALUE
        if (capacity := self._varying(operator.capacity, storing, faults)) is not None:
            yield Integrand("capacity", self._row, sites, VALUE, value, capacity)
        upwind = None
        for column, term in self._terms:
            kappa = self._varying(term.diffusivity, local, None if term.signed else faults)
            rate = self._varying(term.reaction, local, None)
            flow = None if term.velocity is None else self._velocity(term.velocity, sites, local)
            if term is operator and flow is not None:
                if self._rim is not None:
                    # What leaves at a node is what arrives there, as in the pressure's own equation.
                    yield from (Integrand("stiffness", column, sites, d, ONE, flow[d], self._rim) for d in axes)
                against, fineness = _sum(kappa, self._fixed(term, "diffusivity")), self._degree / self._basis.width
                whole = upwinding(flow, against, sites.gradients, fineness, self._degree)
                upwind, added = whole * self._taper, INFLOW_DIFFUSION * self._degree * (1 - self._taper)
                kappa = _sum(kappa, added * (whole * flow).sum(axis=0)) if added.max() > 1e-9 else kappa
                capacity = _sum(capacity, self._fixed(term, "capacity"))
                yield from (Integrand("mass", column, sites, d, VALUE, upwind[d]) for d in axes)
                yield from (Integrand("capacity", column, sites, d, VALUE, upwind[d] * capacity) for d in axes)
            if rate is not None:
                yield Integrand("stiffness", column, sites, VALUE, VALUE, rate)
            # What multiplies the field in the flux: the flow itself, and the upwinded reaction.
            carrying = None if flow is None else -flow
            if upwind is not None:
                carrying = _sum(carrying, upwind * _sum(rate, self._fixed(term, "reaction")))
                kappa = kappa if flow is None else _sum(kappa, upwind[:, None] * flow)
            if carrying is not None:
                yield from (Integrand("stiffness", column, sites, d, VALUE, carrying[d]) for d in axes)
            if kappa is not None and kappa.ndim == 2:
                yield Integrand("stiffness", column, sites, GRADIENT, GRADIENT, kappa)
            elif kappa is not None:
                yield from (Integrand("stiffness", column, sites, d, e, kappa[d, e]) for d, e in product(axes, axes))

    def _on_side(self, side: Side, sites: Sites, local: LocalState) -> Iterator[Integrand]:
        """The inflow q(u) is taken as its tangent. A slope that would feed growth is left out of the matrix."""
        column, data, transfer = self._diffusing, varying_of(side.data), varying_of(side.transfer)
        if not any(varying and varying.uses_state for varying in (data, transfer)):
            if transfer:
                yield Integrand("stiffness", column, sites, VALUE, VALUE, transfer(local))
            if data:
                yield Integrand("load", column, sites, VALUE, ONE, data(local))
            return

        def inflow(values: Floats) -> Floats:
            moved = replace(local, values=lambda field: values if field == column else local.values(field))
            return (data(moved) if data else 0) - (transfer(moved) * values if transfer else 0 * values)

        values = local.values(column)
        step = _DIFFERENCE * np.where(values == 0, _DIFFERENCE, np.abs(values))
        flux = inflow(values)
        slope = np.fmax((flux - inflow(values + step)) / step, 0)
        yield Integrand("stiffness", column, sites, VALUE, VALUE, slope)
        yield Integrand("load", column, sites, VALUE, ONE, flux + slope * values)

    def _varying(self, pieces: Piecewise, local: LocalState, faults: Faults | None) -> Floats | None:
        """Zero in the other pieces, or None if no piece varies. With `faults` it must not be negative."""
        total = None
        for number, piece in enumerate(pieces.values()):
            if (varying := varying_of(piece)) is None:
                continue
            if [*pieces] == [None]:
                return _judged(varying, local, faults)
            if len(rows := np.flatnonzero(self._owners(tuple(pieces)) == number)):
                values = _judged(varying, _restricted(local, rows), faults)
                spread = np.zeros((*values.shape[:-2], len(local.points), values.shape[-1]))
                spread[..., rows, :] = values
                total = _sum(total, spread)
        return total

    def _velocity(self, velocity: Coefficient, sites: Sites, local: LocalState) -> Floats:
        varying = varying_of(velocity)
        return (
            varying(local) if varying else self._fixed(next(t for _, t in self._terms if t.velocity is velocity), sites)
        )

    def _fixed_values(self, term: Operator, what: str | Sites) -> Floats:
        """The pieces of a coefficient that do not vary, or the velocity at some sites."""
        if isinstance(what, Sites):
            assert term.velocity is not None
            return velocity_at(term.velocity, self._mesh, what.points)[..., None]
        pieces, points, cells = fixed_pieces(getattr(term, what)), self._inside.points[:, None], self._inside.cells
        if what != "diffusivity":
            return numbers_in(self._mesh, pieces, points, cells)
        if term.form is not None:
            return np.full((1, 1), form_diffusivity(self._basis.assembly, term))
        return diffusivities_in(self._mesh, pieces, points, cells, signed=True)

    @cached_property
    def _taper(self) -> Floats:
        return self._inside.mean_of(taper_at_vertices(self._basis, self._operator))[:, None]

    def _kinds(self) -> Indices:
        """For each cell, a number that tells which pieces hold there."""
        pieces = [self._operator.capacity, *(each for _, t in self._terms for each in (t.diffusivity, t.reaction))]
        owners = np.column_stack([owners_of_cells(self._mesh, list(each)) for each in pieces])
        return np.ravel_multi_index(tuple(owners.T), tuple(owners.max(axis=0) + 1))


def _pressure_of(operators: Sequence[Operator], row: int) -> Operator | None:
    """That of the field whose gradient drives this one's velocity, if its equation only balances a flux.

    Such a Darcy flow is free of divergence against each function of the space. The gradient on a facet does not keep
    that balance, and a tracer would pile up along the boundary.
    """
    if not ((flow := varying_of(operators[row].velocity)) and flow.function.uses("grad")):
        return None
    used = [number for number, name in enumerate(flow.fields) if flow.function.uses(name) and number != row]
    for each in (operators[number] for number in used):
        is_balance = not each.links and each.velocity is None and all(map(is_zero, each.reaction.values()))
        if is_balance and each.diffuses and (each.algebraic or each.steady):
            return each
    return None


def _restricted(local: LocalState, rows: Indices) -> LocalState:
    def part(whole: Callable[[int], Floats]) -> Callable[[int], Floats]:
        return lambda field: whole(field)[..., rows, :]

    def reading(name: str) -> Floats | None:
        values = local.reading(name) if local.reading else None
        return values if values is None or len(values) == 1 else values[rows]

    return LocalState(local.points[rows], local.time, local.samples, part(local.values), part(local.gradient), reading)


def _judged(varying: Varying, local: LocalState, faults: Faults | None) -> Floats:
    """An iterate may stray where a path does not. So a wrong sign is noted, and the iteration goes on without it."""
    values, strictly = varying(local), varying.function.role == "capacity"
    if faults is None or (values.ndim == 2 and values.min() > 0) or not (wrong := not_positive(values, strictly)).any():
        return values
    if varying.uses_state:
        # A path that has already blown up says nothing of the coefficient.
        used = [local.values(field) for field, name in enumerate(varying.fields) if varying.function.uses(name)]
        if not (wrong := wrong & np.isfinite(sum(used))).any():
            return values
    site, sample = np.argwhere(wrong)[0]
    found = "is not positive definite"
    if values.ndim == 2:
        value = np.broadcast_to(values, wrong.shape)[site, sample]
        found = "is NaN" if np.isnan(value) else f"is {value:.3g}"
    fields = [
        f"{n} = {local.values(f)[site, sample]:.4g}" for f, n in enumerate(varying.fields) if varying.function.uses(n)
    ]
    where = ", ".join([f"x = {np.round(local.points[site], 6).tolist()}", *fields])
    faults.message = f"The {varying} must be positive, but it {found} at {where}"
    if varying.is_drawn and not varying.uses_state:
        raise InputError(f"{faults.message}, {varying.with_draws(local, site, sample)}")
    if not varying.uses_state:
        raise InputError(f"{faults.message} and t = {local.time:.6g}. Keep it above 0 throughout the run.")
    faults.samples = faults.samples | wrong.any(axis=0)
    return np.abs(values) if values.ndim == 2 else np.where(wrong, 0, values)


def _sum(first: Floats | None, second: Floats) -> Floats:
    """Of numbers and tensors, or of two vectors."""
    if first is None:
        return second
    low, high = sorted((first, second), key=np.ndim)
    return high + (np.eye(len(high))[..., None, None] * low if (low.ndim, high.ndim) == (2, 4) else low)
