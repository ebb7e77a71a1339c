"""The finite element space of a mesh, or a Galerkin subspace of it."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from femspde.arrays import Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.kernels.ordering import elimination_order
from femspde.kernels.sparse import Rows
from femspde.once import Once
from femspde.space.cell_rule import CellRule
from femspde.space.discrete_operator import DiscreteOperator
from femspde.space.eigenmodes import Eigenproblem, NodalModes
from femspde.space.elements import simplices_of
from femspde.space.forms import mean_diffusivity
from femspde.space.nodal_basis import NodalBasis, lumped
from femspde.space.operator import Operator, capacities_in, cells_of_pieces, varying_among
from femspde.space.profiles import Profiles
from femspde.space.protocol import Derivatives, Pencil, PointFunction, Quadrature
from femspde.space.rough import averages, loads, rough_load
from femspde.space.sparse_resolvent import (
    Boundary,
    SparseResolvent,
    System,
    constraint_of,
    each_distinct,
    growth_error,
    with_identity_rows,
)
from femspde.space.system import assembled
from femspde.space.white_noise import conditioned, drawn

# By dimension: the unknowns above which a factorization takes longer than a tenth of a second.
_WORTH_SPARING = (400_000, 40_000, 5000)


class FiniteElementSpace:
    """Coefficients are nodal values, in elimination order.

    P1 leaves out the nodes where every field is zero. P2 would lose an order without the forcing at them.

    `below` gives the next coarser space and its embedding in this one, or None. `lumping` is the share of the mass
    matrix that is moved to its diagonal.
    """

    nodal = True

    def __init__(
        self, basis: NodalBasis, below: Callable[[], tuple["FiniteElementSpace", Sparse] | None], lumping: float
    ) -> None:
        self.basis, self._below, self._cache = basis, below, Once()
        self.assembly, self.mesh = basis.assembly, basis.assembly.mesh
        self.elements, self.periods = basis.assembly.elements, basis.assembly.operators[0].periods
        kept = np.flatnonzero(~self.assembly.vanishing[basis.nodes] | self.elements.keeps_boundary)
        pattern = basis.mass[kept][:, kept]
        if self.elements.keeps_boundary:
            pattern = with_identity_rows(pattern, np.logical_and.reduce(self.assembly.pinned)[basis.nodes])
        positions = self.elements.local_points[basis.nodes[kept]]
        self.kept = kept[elimination_order(pattern, positions)]
        self.vertices = basis.nodes[self.kept]
        self.size, self.dofs = len(self.kept), basis.dofs
        self.nodes = self.elements.points[self.vertices]
        self.embedding = basis.embedding[:, self.kept]
        self._lumping = 1.0 if self.elements.degree == 1 and _needs_bounds(self.assembly.operators) else lumping
        self.is_lumped = self._lumping == 1
        self._whole_mass = lumped(basis.mass, self._lumping)
        self.mass = self._whole_mass[self.kept][:, self.kept]
        self.stiffness = each_distinct(basis.stiffness, lambda matrix: matrix[self.kept][:, self.kept])
        self.pinned = self.assembly.pinned[:, self.vertices]
        self.movable: Floats | None = (~self.pinned)[..., None].astype(np.float64) if self.pinned.any() else None
        self.forced: Floats | None = None if self.elements.keeps_boundary else self.movable

    @cached_property
    def node_weights(self) -> Floats:
        # A node that is left out hands its weight to the nearest that is kept.
        positions = self.elements.local_points[self.basis.nodes]
        nearest = KDTree(positions[self.kept]).query(positions)[1]
        return np.bincount(nearest, self.basis.mass.sum(axis=1), self.size).astype(np.float64)

    @cached_property
    def crossing_time(self) -> float:
        """About that which the fastest diffusion takes for the whole domain, without a capacity. Or 1."""
        kappa = max(mean_diffusivity(matrix, self.elements) for matrix in self.assembly.stiffness)
        return float(np.ptp(self.mesh.local_points, axis=0).max() ** 2 / kappa) if kappa else 1.0

    def to_nodes(self, field: Floats) -> Floats:
        return field

    def from_nodes(self, values: Floats) -> Floats:
        return values

    def mass_times(self, field: Floats, part: str | None = None) -> Floats:
        return self._mass_rows(part).times(field)

    def project(self, function: PointFunction, field: int) -> Floats:
        free, (mass, load) = ~self.pinned[field], self.projection(function, field)
        mass = self.mass if mass is self._whole_mass else mass[self.kept][:, self.kept]
        values = np.where(free, 0, self.boundary_data(field, 0.0)[0])
        values[free] = solve_with_mass(mass[free][:, free], (load[self.kept] - mass @ values)[free])
        return values

    def projection(self, function: PointFunction, field: int) -> tuple[Sparse, Floats]:
        """Its matrix and load on the whole basis. It weighs by the capacity, and so keeps the heat on each level."""
        operator, mesh = self.assembly.operators[field], self.mesh
        if not operator.has_capacity:
            return self._whole_mass, self.basis.embedding.T @ rough_load(self.elements, function)
        density = capacities_in(mesh, operator, mesh.points[mesh.cells].mean(axis=1, keepdims=True))
        mass = lumped(self.basis.restricted(self.elements.weighted_mass(mesh.cells, density)), self._lumping)
        return mass, self.basis.embedding.T @ rough_load(self.elements, function, density)

    def project_to_nodes(self, function: PointFunction) -> Floats:
        load = self.basis.embedding.T @ rough_load(self.elements, function)
        return solve_with_mass(self._whole_mass, load)[self.kept]

    def cell_means(self, profiles: Profiles, projected: bool) -> Floats:
        return self._means(loads(self.elements, self.mesh.cells, profiles), projected)

    def shares(self, subdomains: tuple[str | None, ...], projected: bool) -> Floats:
        def build() -> Floats:
            parts = cells_of_pieces(self.mesh, dict.fromkeys(subdomains, np.ones(())))[:-1]
            masses = [self.elements.mass(self.mesh.cells[cells]).sum(axis=1) for _, cells in parts]
            return np.ascontiguousarray(self._means(np.transpose(masses), projected).T)[..., None]

        return self._cache.get(("shares", subdomains, projected), build)

    def point_masses(self, profiles: Profiles, part: str | None) -> tuple[Floats, Callable[[Floats], Floats]]:
        masses = self.basis.embedding.T @ loads(self.elements, simplices_of(self.mesh, part), profiles)
        return masses, Rows.of(sp.eye_array(len(masses), format="csr")[:, self.kept]).times

    def boundary_data(self, field: int, time: float) -> tuple[Floats, Floats]:
        """The Dirichlet values at the nodes, and the load of the fluxes."""
        values, fluxes = self.assembly.boundary_data(field, time)
        return values[self.vertices], self.embedding.T @ fluxes

    def all_data(self, time: float) -> Floats:
        """The same for all fields, as (2, fields * size). The values are zero at the free nodes."""
        return np.hstack([self.boundary_data(field, time) for field in range(len(self.pinned))])

    def impose_boundary_values(self, state: Floats) -> None:
        for field, pinned in enumerate(self.pinned):
            if pinned.any():
                state[field, pinned] = self.boundary_data(field, 0.0)[0][pinned, None]

    def modes(self, count: int, field: int) -> NodalModes:
        def build() -> NodalModes:
            values, vectors = self._eigenpairs(count, field)
            return NodalModes(values[:count], np.ascontiguousarray(vectors[:, :count]), self._mass_rows(None))

        self.assembly.operators[field].require_modes()
        field = self.assembly.operators.index(self.assembly.operators[field])
        return self._cache.get(("modes", count, field), build)

    def lowest_rates(self, count: int, field: int) -> Floats:
        if self.dofs > _WORTH_SPARING[self.mesh.dim - 1] and (below := self._below()):
            return below[0].lowest_rates(count, field)
        return self.modes(count, field).values

    def decay_rates(self, count: int, field: int) -> Floats:
        def build() -> Floats:
            free = self.kept[~self.pinned[field]]
            stiffness, capacity = self.basis.stiffness[field], self.basis.capacity(field)
            problem = Eigenproblem(stiffness[free][:, free], capacity[free][:, free], self.mesh.dim)
            return problem.lowest(count, lambda: np.zeros((len(free), 0)))[0][:count]

        if not self.assembly.operators[field].has_capacity:
            return self.lowest_rates(count, field)
        if self.dofs > _WORTH_SPARING[self.mesh.dim - 1] and (below := self._below()):
            return below[0].decay_rates(count, field)
        return self._cache.get(("decay", count, field), build)

    def fixed_capacity(self, field: int) -> Floats:
        def build() -> Floats:
            capacity = self.assembly.capacity(self.assembly.operators[field], fixed_only=True)
            return self._means(capacity.sum(axis=1)[:, None], False)

        return self._cache.get(("capacity", field), build)

    def pencil(self, field: int) -> Pencil:
        # Without lumping, a finer level's white noise restricts exactly to this level's.
        mass = self.mass if self._whole_mass is self.basis.mass else self.basis.mass[self.kept][:, self.kept]
        highest = (abs(self.stiffness[field]).sum(axis=1) / self.elements.least_mass(mass)).max()
        return Pencil(mass, self.stiffness[field], self.pinned[field], highest, self.elements.volume)

    def lowest_eigenvalue(self) -> float:
        operators = self.assembly.operators
        if operators[0].symbol:
            return operators[0].symbol.lowest
        return min(
            float(self.decay_rates(1, field)[0] if operator.diffuses else self._local_rates(field).min())
            for field, operator in enumerate(operators)
        )

    def resolvent(self, tau: float) -> SparseResolvent:
        def build() -> SparseResolvent:
            symmetric = all(operator.is_symmetric for operator in self.assembly.operators)
            # Only L D Lᵀ notices by itself that a mode grows too fast.
            if not symmetric and tau * self._coarsest().lowest_eigenvalue() <= -1:
                raise growth_error(tau)
            system, fields = self._system(), range(len(self.pinned))
            at_nodes = np.ravel([*map(self.fixed_capacity, fields)]) if system.capacities else None
            return SparseResolvent(system, tau, self._boundary, symmetric, self._algebraic, at_nodes)

        return self._cache.get(("resolvent", tau), build)

    def operator(self) -> DiscreteOperator:
        def build() -> DiscreteOperator:
            system = self._restricted(self.whole_system())
            return DiscreteOperator(self.basis, self.embedding, system, self.pinned, self.is_lumped)

        return self._cache.get("operator", build)

    def whole_system(self, fixed_only: bool = True) -> System:
        """On all functions of the basis, also those that are left out. What varies is left out, or has its stand-in."""
        basis, operators = self.basis, self.assembly.operators
        if all(operator.is_symmetric and not (fixed_only and operator.varying) for operator in operators):
            capacities = {field: basis.capacity(field) for field, each in enumerate(operators) if each.has_capacity}
            blocks = {(field, field): block for field, block in enumerate(basis.stiffness)}
            system = System([basis.mass] * len(operators), blocks, capacities)
        else:
            system = assembled(basis, fixed_only).changed(basis.restricted)
        if not self._lumping:
            return system
        capacities = {field: lumped(matrix, self._lumping) for field, matrix in system.capacities.items()}
        return System([self._whole_mass] * len(operators), system.blocks, capacities)

    def constraint(self) -> SparseResolvent:
        return self._cache.get("constraint", lambda: constraint_of(self._system(), self._boundary, self._algebraic))

    def derivatives(self) -> Derivatives:
        def build() -> Derivatives:
            weights, matrices = self.basis.slopes()
            scale = sp.diags_array(1 / weights[self.kept])
            parts = [matrix[self.kept][:, self.kept] for matrix in matrices]
            sealed = [sp.csr_array(-scale @ part.T) for part in parts] if self.elements.degree == 1 else None
            if sealed and self.elements.radial:
                sealed = self._divergence(self.assembly.open_facets[:0])
            return Derivatives([sp.csr_array(scale @ part) for part in parts], sealed)

        return self._cache.get("derivatives", build)

    def divergence(self, field: int) -> list[Sparse]:
        operator = self.assembly.operators[field]
        if not (self.elements.radial or any(side.closed for side in operator.sides)):
            return self.derivatives().gradient
        if self.elements.degree > 1:
            raise InputError("Elements of degree 2 cannot have a flux with a Wall, or around an axis. Use degree 1.")
        return self._divergence(self.assembly.crossed_facets(operator))

    def quadrature(self, part: str | None) -> Quadrature:
        def build() -> Quadrature:
            points, weights, values = self.basis.rule(part)

            @cache
            def slopes() -> list[Rows]:
                sizes, matrices = self.basis.slopes(part)
                sizes = np.where(sizes > 0, sizes, np.inf)
                return [Rows.of(values @ sp.diags_array(1 / sizes) @ matrix[:, self.kept]) for matrix in matrices]

            at_points = Rows.of(values[:, self.kept]).times
            simplices = simplices_of(self.mesh, part)
            # Below the mesh, going through its cells would cost more than the paths.
            has_cells = self.basis.width == 1 and simplices.shape[1] > 1
            by_cells = cache(lambda: CellRule(self.elements, simplices, self.embedding)) if has_cells else None
            return Quadrature(
                points, weights, at_points, lambda field: tuple(rows.times(field) for rows in slopes()), by_cells
            )

        return self._cache.get(("quadrature", part), build)

    def integral_weights(self, part: str | None) -> Floats:
        return self.embedding.T @ self.basis.mesh_mass(part).sum(axis=1)

    def point_weights(self, point: Floats) -> Floats:
        return (self.assembly.point_values(point) @ self.embedding).toarray()[0]

    def white_noise(self, count: int) -> Floats:
        """(draws, size) weights whose product with a field is its integral against fixed draws of white noise."""

        def build() -> Floats:
            loads = drawn(self.elements, self.embedding, count)
            if below := self._below():
                mass = self.basis.mass[self.kept][:, self.kept]
                loads = conditioned(loads, mass, below[1], below[0].white_noise(count).T)
            return np.ascontiguousarray(loads.T)

        return self._cache.get(("white noise", count), build)

    def probe(self, field: Floats) -> Floats:
        return field

    def _eigenpairs(self, count: int, field: int) -> tuple[Floats, Floats]:
        free = ~self.pinned[field]

        def build() -> Eigenproblem:
            return Eigenproblem(self.stiffness[field][free][:, free], self.mass[free][:, free], self.mesh.dim)

        def guide() -> Floats:
            if (below := self._below()) is None:
                return np.zeros((free.sum(), 0))
            return below[1][free] @ below[0]._eigenpairs(count, field)[1]

        values, on_free = self._cache.get(("eigenproblem", field), build).lowest(count, guide)
        if free.all():
            return values, on_free
        vectors = np.zeros((self.size, len(values)))
        vectors[free] = on_free
        return values, vectors

    def _means(self, integrals: Floats, projected: bool) -> Floats:
        """(size, functions) values, from each function's integrals against the elements' basis."""
        if not projected:
            return averages(self.elements, self.mesh.cells, integrals, self.basis.embedding)[self.vertices]
        masses = self.basis.embedding.T @ integrals
        return np.column_stack([solve_with_mass(self._whole_mass, load) for load in masses.T])[self.kept]

    def _divergence(self, crossed: Indices) -> list[Sparse]:
        scale = sp.diags_array(1 / self.basis.mass.sum(axis=1)[self.kept])
        return [sp.csr_array(scale @ part[self.kept][:, self.kept]) for part in self.basis.divergence(crossed)]

    def _local_rates(self, field: int) -> Floats:
        return self.stiffness[field].diagonal() / self.basis.capacity(field).diagonal()[self.kept]

    def _restricted(self, whole: System) -> System:
        return whole.changed(lambda matrix: matrix[self.kept][:, self.kept])

    def _coarsest(self) -> "FiniteElementSpace":
        return self if (below := self._below()) is None else below[0]._coarsest()

    @property
    def _boundary(self) -> Boundary:
        return Boundary(
            self.pinned, self.boundary_data if self.assembly.has_data else None, self.assembly.depends_on_time
        )

    @property
    def _algebraic(self) -> list[bool]:
        return [operator.algebraic for operator in self.assembly.operators]

    def _system(self) -> System:
        return self._cache.get("system", self._assembled)

    def _assembled(self) -> System:
        system = self._restricted(self.whole_system(fixed_only=False))
        # Where S = c B, the nodes do not feel each other, and no solve should blur that by rounding.
        identity = sp.eye_array(self.size, format="csr")
        for field, operator in enumerate(self.assembly.operators):
            if operator.local_rate is not None:
                system.masses[field], system.blocks[field, field] = identity, operator.local_rate * identity
        return system

    def _mass_rows(self, part: str | None) -> Rows:
        def build() -> Rows:
            return Rows.of(
                self.mass if part is None else self.embedding.T @ self.basis.mesh_mass(part) @ self.embedding
            )

        return self._cache.get(("mass", part), build)


def _needs_bounds(operators: tuple[Operator, ...]) -> bool:
    """Whether a material depends on the fields. It may have no value for overshoots, which a lumped mass avoids."""
    pieces = [piece for each in operators for piece in (*each.diffusivity.values(), *each.capacity.values())]
    plain = all(operator.is_symmetric and not operator.steady for operator in operators)
    return plain and any(varying.uses_state for varying in varying_among(pieces))


def solve_with_mass(mass: Sparse, load: Floats) -> Floats:
    """Scaled by its diagonal, a mass matrix is well conditioned on any mesh, so it needs no factorization."""
    sums = mass.sum(axis=1)
    start = load / sums if (sums > 0.5 * mass.diagonal()).all() else None
    return cg(mass, load, start, rtol=1e-14, maxiter=500, M=sp.diags_array(1 / mass.diagonal()))[0]
