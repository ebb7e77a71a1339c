"""A basis of a finite element space before any boundary condition, with its matrices."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.coarsening import folding
from femspde.mesh.refinement import rising
from femspde.space.assembly import Assembly
from femspde.space.elements import Linear, cells_behind, simplex_rule, simplices_of
from femspde.space.sparse_resolvent import each_distinct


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

    def restricted(self, matrix: Sparse) -> Sparse:
        """From the elements to these functions."""
        return sp.csr_array(self.embedding.T @ matrix @ self.embedding)

    def capacity(self, field: int) -> Sparse:
        operator = self.assembly.operators[field]
        return self.restricted(self.assembly.capacity(operator)) if operator.has_capacity else self.mass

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

    def divergence(self, facets: Indices) -> list[Sparse]:
        """For P1: from each coordinate of a flux to the integrals of its divergence, if it crosses these facets."""
        elements, mesh = self.assembly.elements, self.assembly.mesh
        barycentric, shares = simplex_rule(mesh.dim, 3)
        values = elements.weights(mesh.cells, barycentric, shares)[..., None] * barycentric
        slopes = np.tensordot(mesh.axes, elements.gradients(mesh.cells, barycentric), 1)
        inside = [elements.summed(mesh.cells, -along.swapaxes(1, 2) @ values) for along in slopes]
        return [self.restricted(a + b) for a, b in zip(inside, normal_masses(elements, facets), strict=True)]

    @property
    def dofs(self) -> int:
        return int((~self.assembly.pinned[:, self.nodes]).sum(axis=1).max())

    @property
    def fewest_dofs(self) -> int:
        return int((~self.assembly.pinned[:, self.nodes]).sum(axis=1).min())


def normal_masses(elements: Linear, facets: Indices) -> list[Sparse]:
    """Of n u v on these facets, for each coordinate of the outward normal n."""
    mesh = elements.mesh
    if not len(facets):
        return [sp.csr_array((len(elements),) * 2)] * len(mesh.axes)
    normals = elements.normals(cells_behind(mesh, facets)[1], np.insert(simplex_rule(mesh.dim - 1)[0], 0, 0, axis=1))
    return [elements.weighted_mass(facets, along) for along in np.tensordot(mesh.axes, normals, 1)]


def lumped(mass: Sparse, share: float) -> Sparse:
    """With this share of each row moved to its diagonal. Integrals stay as they are."""
    return sp.csr_array((1 - share) * mass + sp.diags_array(share * mass.sum(axis=1))) if share else mass
