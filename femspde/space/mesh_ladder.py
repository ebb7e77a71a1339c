"""Finite element spaces above a user's mesh, by refinement, and below it, as Galerkin subspaces."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.coarsening import coarsenings
from femspde.mesh.refinement import in_rising_order, refine, refined_counts
from femspde.mesh.simplicial import Mesh
from femspde.once import Once
from femspde.space.assembly import Assembly, pinned_vertices
from femspde.space.finite_elements import FiniteElementSpace, NodalBasis
from femspde.space.operator import Operator
from femspde.space.protocol import Footprint, SpaceChoice

# By dimension. A space with more unknowns than this gets a coarser one below it.
_WORTH_COARSENING = (6, 40, 200)
# By dimension: tr S / tr B on the built-in unit shape at diffusivity 0.05, where a step of length 1 suits.
_RATE_FOR_UNIT_STEP = (2.4, 6.4, 12.0)


@dataclass(frozen=True)
class FiniteElements(SpaceChoice):
    """Continuous, piecewise linear functions on the mesh. `space="fem"` is short for `FiniteElements()`."""

    def ladder(self, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> "MeshLadder":
        return MeshLadder(mesh, operators)


class MeshLadder:
    """A resolution is the number of refinements of the user's mesh."""

    modal = False
    name, nodal, weak_order, knows_order = "fem", True, 2.0, True

    def __init__(self, mesh: Mesh, operators: tuple[Operator, ...]) -> None:
        while any(pinned_vertices(mesh, operator).all() for operator in operators):
            mesh = refine(mesh)[0]
        self.mesh, self._operators, self._cache = mesh, operators, Once()
        bases = self._bases_below()
        self.coarsest = 1 - len(bases)
        self._dofs_below = [basis.dofs for basis, _ in bases]
        self._pinned_share = (len(mesh.points) - self._dofs_below[0]) / len(mesh.boundary_vertices)
        assembly = bases[0][0].assembly
        # Row sums hold the reaction and Robin terms, which say nothing of the mesh width.
        traces = [np.abs(matrix.diagonal() - matrix.sum(axis=1)).sum() for matrix in assembly.stiffness]
        rate = max(traces) / assembly.mass.diagonal().sum()
        self.tau_scale = (
            _RATE_FOR_UNIT_STEP[mesh.dim - 1] / float(rate) if any(o.diffuses for o in operators) else math.inf
        )

    def resolution(self, refinements: int) -> int:
        return refinements

    def resolution_with(self, dofs: int) -> int:
        resolution = self.coarsest
        while self._dofs(resolution) < dofs:
            resolution += 1
        return resolution

    def cells(self, resolution: int) -> int:
        return len(self._mesh(resolution).cells)

    def footprint(self, resolution: int) -> Footprint:
        dofs, dim = self._dofs(resolution), self.mesh.dim
        # Entries in a row of the mass matrix and of the factor L, fitted on the built-in shapes.
        stencil = (3.0, 7.0, 15.0)[dim - 1]
        fill = (1, max(2, 3.2 * math.log2(dofs + 1) - 16), max(3, 2.4 * dofs**0.455))[dim - 1]
        if resolution < 0 and dim > 1:
            stencil, fill = (1.7 if dim == 2 else 3) * stencil, 1.5 * fill
        return Footprint(
            dofs=dofs,
            solve_work=dofs * (1 + (0.06 if dofs < 2000 else 0.09) * (stencil + 2 * fill)),
            transform_work=0.0,
            mode_work=0.025 * dofs,
            mesh_work=2e6 + dofs * (2e3, 1.4e4, 5e4)[dim - 1],
            factor_work=1e6 + dofs * (500 + 120 * fill + 0.15 * fill**2),
            mesh_memory=dofs * (600, 1700, 8000)[dim - 1],
            factor_memory=int(dofs * (100 + 36 * fill)),
            nodes=dofs,
        )

    def space(self, resolution: int) -> FiniteElementSpace:
        def below() -> tuple[FiniteElementSpace, Sparse] | None:
            if resolution == self.coarsest:
                return None
            return self.space(resolution - 1), self.lift(resolution - 1, resolution)

        return self._cache.get(("space", resolution), lambda: FiniteElementSpace(self._basis(resolution), below))

    def lift(self, coarse: int, fine: int) -> Sparse:
        def build() -> Sparse:
            lift = sp.eye_array(len(self._basis(coarse).vertices), format="csr")[:, self.space(coarse).kept]
            for resolution in range(coarse + 1, fine + 1):
                lift = self._prolongation(resolution) @ lift
            return sp.csr_array(lift)[self.space(fine).kept]

        return self._cache.get(("lift", coarse, fine), build)

    def canvas(self, resolution: int) -> Mesh:
        return self._canvas(max(resolution, 0))[0]

    def draw(self, field: Floats, resolution: int, canvas: int) -> Floats:
        values = self.space(resolution).embedding @ field
        for finer in range(max(resolution, 0) + 1, canvas + 1):
            values = self._prolongation(finer) @ values
        return values[self._canvas(max(canvas, 0))[1]]

    def draw_moments(self, mean: Floats, variance: Floats, resolution: int, canvas: int) -> tuple[Floats, Floats]:
        return self.draw(mean, resolution, canvas), self.draw(variance, resolution, canvas)

    def _dofs(self, resolution: int) -> int:
        """Exact, except above a mesh with mixed boundary conditions."""
        if resolution <= 0:
            return self._dofs_below[-resolution]
        vertices, on_boundary = self._cache.get(("counts", resolution), lambda: refined_counts(self.mesh, resolution))
        return max(1, vertices - round(self._pinned_share * on_boundary))

    def _canvas(self, resolution: int) -> tuple[Mesh, Indices]:
        return self._cache.get(("canvas", resolution), lambda: in_rising_order(self._mesh(resolution)))

    def _mesh(self, resolution: int) -> Mesh:
        return self.mesh if resolution <= 0 else self._refinement(resolution)[0]

    def _refinement(self, resolution: int) -> tuple[Mesh, Sparse]:
        return self._cache.get(("mesh", resolution), lambda: refine(self._mesh(resolution - 1)))

    def _basis(self, resolution: int) -> NodalBasis:
        if resolution <= 0:
            return self._bases_below()[-resolution][0]
        return self._cache.get(
            ("basis", resolution), lambda: NodalBasis.of(Assembly(self._mesh(resolution), self._operators))
        )

    def _prolongation(self, resolution: int) -> Sparse:
        """From the basis one resolution lower."""
        return self._refinement(resolution)[1] if resolution > 0 else self._bases_below()[1 - resolution][1]

    def _bases_below(self) -> list[tuple[NodalBasis, Sparse]]:
        """The mesh's own basis, then ever coarser ones, each with its prolongation to the one before."""

        def build() -> list[tuple[NodalBasis, Sparse]]:
            bases = [(NodalBasis.of(Assembly(self.mesh, self._operators)), None)]
            steps = coarsenings(self.mesh, bases[0][0].assembly.pinned)
            while bases[-1][0].dofs > _WORTH_COARSENING[self.mesh.dim - 1] and (step := next(steps, None)):
                coarse = bases[-1][0].coarsened(*step)
                if coarse.fewest_dofs < (2, 5, 10)[self.mesh.dim - 1]:
                    break
                bases.append((coarse, step[1]))
            return bases

        return self._cache.get("bases", build)
