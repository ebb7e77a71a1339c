"""A basis of a finite element space before any boundary condition, with its matrices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Indices, Sparse
from femspde.space.assembly import Assembly


@dataclass(frozen=True)
class NodalBasis:
    """Functions that are 1 at one of the `nodes` of the elements, and 0 at the others.

    `embedding` is (elements' nodes, functions). The matrices are those of these functions.
    """

    assembly: Assembly
    nodes: Indices
    embedding: Sparse
    mass: Sparse
    stiffness: list[Sparse]

    @classmethod
    def of(cls, assembly: Assembly) -> "NodalBasis":
        count = len(assembly.elements)
        return cls(assembly, np.arange(count), sp.eye_array(count, format="csr"), assembly.mass, assembly.stiffness)

    def coarsened(self, kept: Indices, prolongation: Sparse) -> "NodalBasis":
        def restricted(matrix: Sparse) -> Sparse:
            return sp.csr_array(prolongation.T @ matrix @ prolongation)

        embedding = sp.csr_array(self.embedding @ prolongation)
        stiffness = each_distinct(self.stiffness, restricted)
        return NodalBasis(self.assembly, self.nodes[kept], embedding, restricted(self.mass), stiffness)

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
