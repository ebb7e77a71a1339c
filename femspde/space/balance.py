"""What leaves through a part of the boundary, from the balance of the discrete equations.

Where a flux is given, it is that flux. Where a value is prescribed, it is what the equations of those nodes lack.
That is summed by a test function w which is 1 there, and whose product with the capacity is zero at every free node.
So no rate of change of a free node enters, and none of its noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab
from scipy.spatial import KDTree

from femspde.arrays import Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.once import Once
from femspde.space.assembly import among
from femspde.space.drawn_data import DrawnData
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.nodal_basis import normal_masses
from femspde.space.operator import Side, diffusivities_in, is_zero
from femspde.space.protocol import PointFunction
from femspde.space.rough import rough_mass, side_data
from femspde.space.sites import ONE, VALUE, Sites
from femspde.space.transport import outflow_matrix
from femspde.space.varying import varying_of
from femspde.space.weak_form import Faults, Integrand


@dataclass(frozen=True)
class Outflow:
    """For one state, outflow = `plain` + `of_sources` · sources − `of_change` · du/dt. Those are (size, samples)."""

    plain: Floats
    of_sources: Floats
    of_change: Floats


class Balance:
    """Of one field, and a named boundary."""

    def __init__(self, space: FiniteElementSpace, field: int, name: str) -> None:
        self._space, self._field, self._cache, assembly = space, field, Once(), space.assembly
        self._operator, self._elements, self._facets = (
            assembly.operators[field],
            space.elements,
            space.mesh.boundaries[name],
        )
        if not among(self._facets, assembly.open_facets).all():
            raise InputError(
                f"Flux needs a part of the outer boundary, but {name!r} lies inside the domain, or is periodic. "
                "For what enters a subdomain, take the change of its Integral."
            )
        system, kept, self.data = space.whole_system(), space.kept, DrawnData(space)
        self._pinned = assembly.pinned[field, space.basis.nodes]
        self._share = self._shares()
        test = self._extended(
            space.basis.capacity(field) if self._operator.varying and not space.is_lumped else system.capacity(field)
        )
        self._test, self._test_in_space = space.basis.embedding @ test, test[kept]
        self._of_state = np.zeros((len(assembly.operators), space.size))
        for (row, column), block in system.blocks.items():
            if row == field:
                self._of_state[column] -= (test @ block)[kept]
        self._add_given_fluxes()
        self._add_corners()
        self._of_change = (test @ system.capacity(field))[kept, None] * (
            not (self._operator.algebraic or self._operator.steady)
        )
        self._of_sources = self._with_left_out((test @ system.masses[field])[kept])[:, None]

    def at(self, state: Floats, time: float, storing: Floats | None) -> Outflow:
        """For a (fields, size, samples) state, and perhaps another for the capacity."""
        plain = self._of_state.ravel() @ state.reshape(-1, state.shape[-1]) + self._load(time)
        sums = {"capacity": self._of_change, "mass": self._of_sources}
        if self._operator.varying:
            for each in self._space.operator().forms[self._field].integrands(state, time, Faults(), storing):
                key = each.sites, each.test, each.trial
                if each.rim is not None:
                    leaving = self._cache.get(key, partial(each.sites.loads, each.test)) @ _at_sites(each)
                    plain = plain + (self._of_rim * each.rim) @ (leaving * state[each.field])
                    continue
                tested = self._cache.get(key, partial(self._tested, each))
                acting = tested.T @ _at_sites(each)
                if each.target in sums:
                    forced = self._space.forced if each.target == "mass" else None
                    sums[each.target] = sums[each.target] + (acting if forced is None else acting * forced[self._field])
                else:
                    plain = plain + (acting[0] if each.trial == ONE else -(acting * state[each.field]).sum(axis=0))
        return Outflow(plain, sums["mass"], sums["capacity"])

    @cached_property
    def of_flux(self) -> Floats:
        """(coordinates, size) weights for the part of an explicit flux that crosses."""
        crossed = self._facets[among(self._facets, self._space.assembly.crossed_facets(self._operator))]
        return np.array([self._summed(matrix) for matrix in normal_masses(self._elements, crossed)])

    def at_start(self, initial: PointFunction) -> float:
        """What leaves at once, when the prescribed values take the place of the initial ones."""
        space, (mass, load) = self._space, self._space.projection(initial, self._field)
        test = self._test[space.basis.nodes]
        return float(test @ load - (test @ mass)[space.kept] @ space.project(initial, self._field))

    @cached_property
    def _of_rim(self) -> Floats:
        """(size,) weights of what a Darcy flow carries out at each node. It goes through sides that are not sealed."""
        space, assembly = self._space, self._space.assembly
        pressure, crossed = space.operator().forms[self._field].pressure, assembly.crossed_facets(self._operator)
        assert pressure is not None
        sides = np.concatenate([own if side.has_condition else own[:0] for side, own in assembly.sides_of(pressure)])
        shares = np.zeros(space.size)
        for facets in (crossed, crossed[among(crossed, sides)]):
            own, whole = (
                self._measures(each, space.embedding) for each in (facets[among(facets, self._facets)], facets)
            )
            np.divide(own, whole, out=shares, where=whole > 0)
        return shares - self._test_in_space

    def _measures(self, facets: Indices, embedding: Sparse) -> Floats:
        """How much of these facets each function has."""
        return embedding.T @ (self._elements.mass(facets).diagonal() if len(facets) else np.zeros(len(self._elements)))

    def _shares(self) -> Floats:
        """Of each function of the basis. A node between two sides with values is split by their measures."""
        embedding, held = self._space.basis.embedding, self._held
        own, whole = (self._measures(facets, embedding) for facets in (held[among(held, self._facets)], held))
        return np.divide(own, whole, out=np.zeros(len(own)), where=self._pinned & (whole > 0))

    @cached_property
    def _held(self) -> Indices:
        sides = self._space.assembly.sides_of(self._operator)
        return np.concatenate([facets if side.fixed else facets[:0] for side, facets in sides])

    def _extended(self, capacity: Sparse) -> Floats:
        free, test, matrix = ~self._pinned, self._share.copy(), sp.csr_array(capacity.T)
        if (load := -matrix[free] @ test).any():
            inner = matrix[free][:, free]
            test[free] = bicgstab(inner, load, rtol=1e-13, maxiter=500, M=sp.diags_array(1 / inner.diagonal()))[0]
        return test

    def _with_left_out(self, weights: Floats) -> Floats:
        """P1 leaves out the sources at pinned nodes. They would leave at once, so they count with the nearest value."""
        space, basis = self._space, self._space.basis
        if self._elements.keeps_boundary:
            return weights
        positions = self._elements.local_points[basis.nodes]
        nearest = KDTree(positions[space.kept]).query(positions[self._pinned])[1]
        direct = np.bincount(nearest, (self._share * basis.mass.sum(axis=1))[self._pinned], space.size)
        return np.where(space.pinned[self._field], 0, weights) + direct

    def _add_given_fluxes(self) -> None:
        """The fixed terms on these facets themselves."""
        assembly, operator = self._space.assembly, self._operator
        columns = [self._field, *(column for column, _ in operator.links)]
        self._data: list[tuple[Side, Indices]] = []
        for side, facets in assembly.sides_of(operator):
            if side.fixed or not len(own := facets[among(facets, self._facets)]):
                continue
            if not (is_zero(side.transfer) or varying_of(side.transfer)):
                diffusing = columns[operator.terms.index(operator.diffusion or operator)]
                self._of_state[diffusing] += self._summed(rough_mass(self._elements, own, side.transfer))
            if not (is_zero(side.data) or varying_of(side.data)):
                self._data.append((side, own))
        crossed = self._facets[among(self._facets, assembly.crossed_facets(operator))]
        for column, term in zip(columns, operator.terms, strict=True):
            if term.velocity is not None and len(crossed) and not operator.varying:
                self._of_state[column] += self._summed(outflow_matrix(self._elements, crossed, term.velocity))

    def _add_corners(self) -> None:
        """A node's measure is a poor guide where two sides meet. The gradient tells what each of them takes there."""
        operator, space, held = self._operator, self._space, self._held
        mixed = (self._share > 1e-9) & (self._share < 1 - 1e-9)
        if not mixed.any() or operator.form is not None or not operator.diffuses:
            return
        # The part of a side's flux that its share misses, against the functions of those nodes.
        on_all, on_own = (space.basis.embedding @ (mixed * factor) for factor in (self._share, 1.0))
        for facets, test in ((held, on_all), (held[among(held, self._facets)], -on_own)):
            sites = Sites(space.basis, space.embedding, facets, 2 * self._elements.degree, None)
            kappa = diffusivities_in(space.mesh, operator.diffusivity, sites.points[:, None], sites.cells, signed=True)
            conormal = kappa * sites.normals if kappa.ndim == 2 else (kappa * sites.normals).sum(axis=1)
            for axis, along in enumerate(conormal):
                self._of_state[self._field] += along[:, 0] @ sites.tested(test, VALUE, axis)

    def _load(self, time: float) -> Floats:
        def build() -> Floats:
            loads = [self._cache.get(side, partial(self._loads, side, own))(time).sum() for side, own in self._data]
            return self._test @ self.data.loads(self._field, time) - sum(loads)

        changes = self._space.assembly.depends_on_time or self._operator.has_drawn_data
        return build() if changes else self._cache.get("load", build)

    def _loads(self, side: Side, facets: Indices) -> Callable[[float], Floats]:
        return side_data(self._elements, side, facets, np.unique(self._elements.nodes_of(facets)))

    def _tested(self, integrand: Integrand) -> Sparse:
        """Against w. On these facets themselves a term also counts as it is, which is against −1."""
        sites, arguments = integrand.sites, (integrand.test, integrand.trial)
        tested = sites.tested(self._test, *arguments)
        if sites.facets is None:
            return tested
        own = sp.diags_array(sites.on(lambda facets: 1.0 * among(facets, self._facets)))
        return tested - own @ sites.tested(np.ones(len(self._test)), *arguments)

    def _summed(self, matrix: Sparse) -> Floats:
        return matrix.sum(axis=0) @ self._space.embedding


def _at_sites(integrand: Integrand) -> Floats:
    return np.broadcast_to(integrand.values, (len(integrand.sites), integrand.values.shape[1]))
