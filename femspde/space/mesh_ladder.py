"""Finite element spaces above a user's mesh, by refinement, and below it, as Galerkin subspaces."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.checks import shown
from femspde.errors import InputError
from femspde.mesh.coarsening import coarsenings
from femspde.mesh.curves import placed
from femspde.mesh.refinement import Edges, in_rising_order, quadratic, refine, refined_counts
from femspde.mesh.simplicial import Mesh
from femspde.once import Once
from femspde.space.assembly import Assembly, pinned_vertices
from femspde.space.base_mesh import coarsest_parent
from femspde.space.elements import Linear, Quadratic
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.forms import mean_diffusivity
from femspde.space.nodal_basis import NodalBasis
from femspde.space.operator import Operator
from femspde.space.prices import footprint_of
from femspde.space.protocol import Footprint, SpaceChoice
from femspde.space.transport import crossing_rate

# By degree and dimension. A space with more unknowns than this gets a coarser one below it.
_WORTH_COARSENING = {1: (6, 40, 200), 2: (40, 400, 200)}
_FEWEST_DOFS = (2, 5, 10)
# By dimension: tr S / tr B on the built-in unit shape at diffusivity 0.05, where a step of length 1 suits.
_RATE_FOR_UNIT_STEP = (2.4, 6.4, 12.0)
# A mesh whose ratio is more than this many times an even mesh's is treated as if it were just that.
_UNEVEN = 3.0


@dataclass(frozen=True)
class FiniteElements(SpaceChoice):
    """Continuous functions that are polynomials on each cell. Pass it as `space`.

    With smooth data the error of a quantity falls like h² at degree 1, and like h⁴ at degree 2. Rough noise slows
    both. `space="fem2"` is short for degree 2. With `space="fem"`, `estimate` picks the elements, and others take P1.

    Args:
        degree: 1 for linear elements (P1), or 2 for quadratic ones (P2).

    Example:
        ```python
        import femspde as fs

        result = fs.estimate(fs.models.heat("square"), relative=0.05, space=fs.FiniteElements(degree=2), seed=1)
        ```
    """

    degree: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.degree, bool) or not isinstance(self.degree, int | np.integer) or self.degree not in (1, 2):
            raise InputError(f"Finite elements have degree 1 or 2, but it is {shown(self.degree)}.")

    def ladder(self, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> "MeshLadder":
        return MeshLadder(mesh, operators, int(self.degree))


class MeshLadder:
    """A resolution is the number of refinements of the user's mesh.

    The elements have their degree from the resolution `_first` up, on refinements of the mesh `_base`. That is the
    user's, or for P2 one that refines to it. Below lie P1 on that mesh, at `_linear`, and its Galerkin subspaces.
    """

    nodal, knows_order = True, True

    def __init__(
        self, mesh: Mesh, operators: tuple[Operator, ...], degree: int = 1, lumping: float = 0, base: Mesh | None = None
    ) -> None:
        """A `base` takes the place of the mesh, which it must refine."""
        while any(pinned_vertices(mesh, operator).all() for operator in operators):
            mesh = refine(mesh)[0]
        self.mesh, self.operators, self.degree, self._cache = mesh, operators, degree, Once()
        self.name, self.weak_order, self.lumping = ("fem", "fem2")[degree - 1], 2.0 * degree, lumping
        worth = _WORTH_COARSENING[1][mesh.dim - 1]
        self._base, times = (base or mesh, 0) if degree == 1 or base else coarsest_parent(mesh, operators, worth)
        self._first, self._linear = -times, 1 - degree - times
        bases = self._linear_bases()
        self._dofs_below = [basis.dofs for basis, _ in bases]
        self._pinned_share = (len(self._base.points) - self._dofs_below[0]) / len(self._base.boundary_vertices)
        self.coarsest = self._linear + 1 - len(bases)
        if self._dofs(self._first) <= _WORTH_COARSENING[degree][mesh.dim - 1]:
            self.coarsest = self._first
        self.of_mesh = max(1 - degree, self.coarsest)
        self.tau_scale = self._tau_scale(bases[0][0]) * 4.0**self._linear
        self.flow_rate = crossing_rate(mesh, operators, self.spacing(self.coarsest))

    def resolution(self, refinements: int) -> int:
        return refinements

    def resolution_with(self, dofs: int) -> int:
        resolution = self.coarsest
        while self._dofs(resolution) < dofs:
            resolution += 1
        return resolution

    def cells(self, resolution: int) -> int:
        return math.ceil(len(self.mesh.cells) * 2 ** (self.mesh.dim * resolution))

    def cell_size(self, resolution: int) -> float:
        return self._extents[0] * self._width(resolution)

    def spacing(self, resolution: int) -> Floats:
        return self._extents[1] * self._width(resolution) / self._degree_at(resolution)

    def footprint(self, resolution: int) -> Footprint:
        def build() -> Footprint:
            dofs, degree = self._dofs(resolution), self._degree_at(resolution)
            nodes = self._counts(resolution)[0] if degree == 2 else dofs
            return footprint_of(self.operators, self.mesh.dim, degree, dofs, nodes, resolution < self._linear)

        return self._cache.get(("footprint", resolution), build)

    def space(self, resolution: int) -> FiniteElementSpace:
        def below() -> tuple[FiniteElementSpace, Sparse] | None:
            if resolution == self.coarsest:
                return None
            return self.space(resolution - 1), self.lift(resolution - 1, resolution)

        def build() -> FiniteElementSpace:
            return FiniteElementSpace(self._basis(resolution), below, self.lumping)

        return self._cache.get(("space", resolution), build)

    def lift(self, coarse: int, fine: int) -> Sparse:
        def build() -> Sparse:
            lift = sp.eye_array(len(self._basis(coarse).nodes), format="csr")[:, self.space(coarse).kept]
            for resolution in range(coarse + 1, fine + 1):
                lift = self._prolongation(resolution) @ lift
            return sp.csr_array(lift)[self.space(fine).kept]

        return self._cache.get(("lift", coarse, fine), build)

    def with_midpoints(self, mesh: Mesh) -> FiniteElementSpace:
        """A space apart from the ladder, whose nodes are the vertices of some mesh and then its edges' midpoints."""
        elements = self._elements_on(mesh if self.degree == 2 else refine(mesh)[0], self.degree)
        return FiniteElementSpace(NodalBasis.of(Assembly(elements, self.operators)), lambda: None, 0)

    def price_with_midpoints(self, mesh: Mesh) -> Footprint:
        nodes = refined_counts(mesh, 1)[0]
        return footprint_of(self.operators, mesh.dim, self.degree, nodes, nodes, False)

    def canvas(self, resolution: int) -> Mesh:
        return self._canvas(resolution)[0]

    def draw(self, field: Floats, resolution: int, canvas: int) -> Floats:
        values = self.space(resolution).embedding @ field
        for finer in range(max(resolution, self._linear) + 1, max(canvas, self.of_mesh) + 1):
            values = self._refining(finer) @ values
        return values[self._canvas(canvas)[1]]

    def draw_moments(self, mean: Floats, variance: Floats, resolution: int, canvas: int) -> tuple[Floats, Floats]:
        return self.draw(mean, resolution, canvas), self.draw(variance, resolution, canvas)

    @cached_property
    def _extents(self) -> tuple[float, Floats]:
        """The mesh's longest edge, and how far the cell around a random point reaches along each coordinate."""
        mesh = self.mesh
        longest = np.linalg.norm(np.diff(mesh.points[Edges(mesh).ends], axis=1), axis=2).max()
        return float(longest), np.average(np.ptp(mesh.points[mesh.cells], axis=1), axis=0, weights=mesh.cell_measures)

    def _degree_at(self, resolution: int) -> int:
        return self.degree if resolution >= self._first else 1

    def _width(self, resolution: int) -> float:
        """In units of the mesh's own."""
        return 2.0 ** -max(resolution, self._first) * (
            self._basis(resolution).width if resolution < self._linear else 1
        )

    def _tau_scale(self, basis: NodalBasis) -> float:
        mesh, unit = self._base, _RATE_FOR_UNIT_STEP[self.mesh.dim - 1]
        # tr S / tr B on an even mesh at diffusivity 1.
        even = (3.0, 4.0, 4.5)[mesh.dim - 1] * (len(mesh.cells) / mesh.measure) ** (2 / mesh.dim)
        if symbol := self.operators[0].symbol:
            return unit * symbol.time_scale(math.sqrt(even))
        if not any(operator.diffuses for operator in self.operators):
            return math.inf
        # Row sums hold the reaction and Robin terms, which say nothing of the mesh width.
        speeds = [basis.mass.diagonal() / basis.capacity(field).diagonal() for field in range(len(basis.stiffness))]
        traces = [
            (np.abs(s.diagonal() - s.sum(axis=1)) * c).sum() for s, c in zip(basis.stiffness, speeds, strict=True)
        ]
        rate = max(traces) / basis.mass.diagonal().sum()
        # A few thin cells make the trace huge, but no slower mode feels them.
        pairs = zip(basis.assembly.stiffness, speeds, strict=True)
        diffusivity = max(mean_diffusivity(matrix, basis.assembly.elements) * speed.max() for matrix, speed in pairs)
        return unit / float(min(rate, _UNEVEN * even * diffusivity) if diffusivity else rate)

    def _counts(self, resolution: int) -> tuple[int, int]:
        """All nodes, and those on the boundary."""
        return self._cache.get(("counts", resolution), lambda: refined_counts(self._base, resolution - self._linear))

    def _dofs(self, resolution: int) -> int:
        """Exact, except above a mesh with mixed boundary conditions."""
        if resolution <= self._linear:
            return self._dofs_below[self._linear - resolution]
        nodes, on_boundary = self._counts(resolution)
        return max(1, nodes - round(self._pinned_share * on_boundary))

    def _canvas(self, resolution: int) -> tuple[Mesh, Indices]:
        """The mesh whose vertices are the nodes, and each vertex's node."""

        def build() -> tuple[Mesh, Indices]:
            mesh = self._mesh(resolution)
            return in_rising_order(placed(quadratic(mesh) if self._degree_at(resolution) == 2 else mesh))

        resolution = max(resolution, self.of_mesh)
        return self._cache.get(("canvas", resolution), build)

    def _mesh(self, resolution: int) -> Mesh:
        return self._base if resolution <= self._first else self._refinement(resolution)[0]

    def _refinement(self, resolution: int) -> tuple[Mesh, Sparse]:
        return self._cache.get(("mesh", resolution), lambda: refine(self._mesh(resolution - 1)))

    def _elements(self, resolution: int) -> Linear:
        mesh, degree = self._mesh(resolution), self._degree_at(resolution)
        return self._cache.get(("elements", resolution), lambda: self._elements_on(mesh, degree))

    def _elements_on(self, mesh: Mesh, degree: int) -> Linear:
        return (Linear, Quadratic)[degree - 1](mesh, self.operators[0].radial)

    def _basis(self, resolution: int) -> NodalBasis:
        if resolution <= self._linear:
            return self._linear_bases()[self._linear - resolution][0]
        return self._cache.get(
            ("basis", resolution), lambda: NodalBasis.of(Assembly(self._elements(resolution), self.operators))
        )

    def _refining(self, resolution: int) -> Sparse:
        """From the elements one resolution lower."""

        def build() -> Sparse:
            weights = self._elements(resolution).linear
            if resolution > self._first:
                weights = weights @ self._refinement(resolution)[1]
            return self._elements(resolution - 1).values_where(weights)

        return self._cache.get(("refining", resolution), build)

    def _prolongation(self, resolution: int) -> Sparse:
        """From the basis one resolution lower."""
        if resolution <= self._linear:
            return self._linear_bases()[self._linear + 1 - resolution][1]
        return self._refining(resolution)[self._basis(resolution).nodes] @ self._basis(resolution - 1).embedding

    def _linear_bases(self) -> list[tuple[NodalBasis, Sparse]]:
        """P1 on the mesh, then ever coarser bases, each with its prolongation to the one before."""

        def build() -> list[tuple[NodalBasis, Sparse]]:
            bases = [(NodalBasis.of(Assembly(self._elements(self._linear), self.operators)), None)]
            steps = coarsenings(self._base, bases[0][0].assembly.pinned, bases[0][0].assembly.same)
            while bases[-1][0].dofs > _WORTH_COARSENING[1][self.mesh.dim - 1] and (step := next(steps, None)):
                coarse = bases[-1][0].coarsened(*step)
                if coarse.fewest_dofs < _FEWEST_DOFS[self.mesh.dim - 1]:
                    break
                bases.append((coarse, step[1]))
            return bases

        return self._cache.get("bases", build)
