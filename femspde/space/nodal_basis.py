"""A basis of a finite element space before any boundary condition, with its matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.coarsening import folding
from femspde.mesh.refinement import rising
from femspde.space.assembly import Assembly
from femspde.space.elements import simplices_of


@dataclass(frozen=True)
class NodalBasis:
    """Functions that are 1 at one of the `nodes` of the elements, and 0 at the others.

    `embedding` is (elements' nodes, functions). The matrices are those of these functions. `width` is how
    many times farther apart their nodes lie than those of the elements.
    """

    assembly: Assembly
    nodes: Indices
    embedding: Sparse
    mass: Sparse
    stiffness: list[Sparse]
    width: float = 1.0

    @classmethod
    def of(cls, assembly: Assembly) -> "NodalBasis":
        count = len(assembly.elements)
        basis = cls(assembly, np.arange(count), sp.eye_array(count, format="csr"), assembly.mass, assembly.stiffness)
        return (
            replace(basis.coarsened(*folding(assembly.same)), width=1.0)
            if len(assembly.operators[0].periods)
            else basis
        )

    def coarsened(self, kept: Indices, prolongation: Sparse) -> "NodalBasis":
        def restricted(matrix: Sparse) -> Sparse:
            return sp.csr_array(prolongation.T @ matrix @ prolongation)

        embedding = sp.csr_array(self.embedding @ prolongation)
        stiffness = each_distinct(self.stiffness, restricted)
        # Along a side of a grid there is one node more than there are cells, unless it is periodic.
        dim = self.assembly.mesh.dim
        ends = max(0, 1 - len(self.assembly.operators[0].periods) / dim)
        width = self.width * (len(self.nodes) ** (1 / dim) - ends) / max(len(kept) ** (1 / dim) - ends, 0.5)
        return NodalBasis(self.assembly, self.nodes[kept], embedding, restricted(self.mass), stiffness, width)

    def lumped(self, share: float) -> Sparse:
        """The mass matrix with this share of each row moved to its diagonal. Integrals stay as they are."""
        return sp.csr_array((1 - share) * self.mass + sp.diags_array(share * self.mass.sum(axis=1)))

    def mesh_mass(self, part: str | None) -> Sparse:
        """On all the nodes of the elements."""
        assembly = self.assembly
        return assembly.mass if part is None else assembly.elements.mass(simplices_of(assembly.mesh, part))

    def rule(self, part: str | None) -> tuple[Floats, Floats, Sparse]:
        """Points, positive weights and (points, functions) values. Below a mesh, the points are the nodes."""
        elements, mass = self.assembly.elements, self.mesh_mass(part)
        if self.width == 1:
            points, weights, values = elements.rule(simplices_of(elements.mesh, part), mass)
            values = values @ self.embedding
        else:
            points, weights = elements.points[self.nodes], self.embedding.T @ mass.sum(axis=1)
            values = sp.eye_array(len(points), format="csr")
        used = np.flatnonzero(weights > 0)
        if elements.mesh.dim == 1:
            used = used[rising(points[used])]
        return points[used], weights[used], values[used]

    def slopes(self, part: str | None = None) -> tuple[Floats, list[Sparse]]:
        """As the elements give them. A subdomain takes its own cells only, since the gradient may jump at its rim."""
        mesh = self.assembly.mesh
        weights, matrices = self.assembly.elements.slopes(simplices_of(mesh, part if part in mesh.subdomains else None))
        return self.embedding.T @ weights, [sp.csr_array(self.embedding.T @ part @ self.embedding) for part in matrices]

    @property
    def dofs(self) -> int:
        return int((~self.assembly.pinned[:, self.nodes]).sum(axis=1).max())

    @property
    def fewest_dofs(self) -> int:
        return int((~self.assembly.pinned[:, self.nodes]).sum(axis=1).min())


def each_distinct(matrices: list[Sparse], change: Callable[[Sparse], Sparse]) -> list[Sparse]:
    """Matrices that were one object stay one object, so that they share a factorization."""
    changed = {key: change(matrix) for key, matrix in {id(matrix): matrix for matrix in matrices}.items()}
    return [changed[id(matrix)] for matrix in matrices]
