"""Nested levels that are refined most where the error is.

The lowest mesh is the user's, refined locally. Each level above it halves every cell, as a uniform one does, so
whatever was promised of the cells' size still holds. Then it halves again at the places where the solution is not
smooth, so that the error there falls as fast as elsewhere.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femspde.arrays import Indices, Sparse
from femspde.mesh.bisection import Bisection, edges_of, edges_to_halve
from femspde.mesh.refinement import CHILDREN, Edges, refine, refined_counts
from femspde.mesh.simplicial import Mesh
from femspde.space.interfaces import cut_cells
from femspde.space.mesh_ladder import MeshLadder

# Levels up to this many cells are built to count their nodes, which takes about a tenth of a second.
_COUNTED_CELLS = 20_000


@dataclass(frozen=True)
class Grading:
    """base: the mesh of level 0.
    corners: its vertices at which the solution is singular.
    ridges: (edges, 2) its edges along which it is, in 3-D.
    halvings: how many more each level makes at both.
    follows_jumps: whether each level makes one more in the cells that a jump of the diffusivity cuts.
    degree: of the elements that it is made for.
    """

    base: Mesh
    corners: Indices
    ridges: Indices
    halvings: int
    follows_jumps: bool
    degree: int


class GradedLadder(MeshLadder):
    """`mesh`, `spacing` and `cell_size` are those of the `uniform` ladder, and so bound its own."""

    def __init__(self, uniform: MeshLadder, grading: Grading) -> None:
        self.grading = grading
        lumping = uniform.lumping if grading.degree == 1 else 0
        super().__init__(uniform.mesh, uniform.operators, grading.degree, lumping, grading.base)
        # A few tiny cells must not set the time step.
        self.tau_scale = uniform.tau_scale / 4 ** (grading.degree - uniform.degree)

    def cells(self, resolution: int) -> int:
        return super().cells(resolution) if resolution < 0 else self._projected(resolution)

    def _refinement(self, resolution: int) -> tuple[Mesh, Sparse]:
        return self._level(resolution)[:2]

    def _level(self, resolution: int) -> tuple[Mesh, Sparse, Indices]:
        """Its mesh, the prolongation from the one below, and its ridges."""

        def build() -> tuple[Mesh, Sparse, Indices]:
            grading, below = self.grading, self._mesh(resolution - 1)
            ridges = grading.ridges if resolution == 1 else self._level(resolution - 1)[2]
            if len(ridges):
                ridges = Edges(below).with_midpoints(ridges)[:, CHILDREN[2]].reshape(-1, 2)
            mesh, prolongation = refine(below)
            for halving in range(max(grading.halvings, grading.follows_jumps)):
                edges = [edges_to_halve(mesh, np.append(grading.corners, ridges))]
                if grading.follows_jumps and not halving:
                    edges.append(edges_of(mesh.cells[cut_cells(mesh, self.operators)]).reshape(-1, 2))
                step = Bisection(mesh, np.concatenate(edges))
                mesh, prolongation, ridges = step.mesh, step.prolongation @ prolongation, step.pieces(ridges)
            return mesh, prolongation, ridges

        return self._cache.get(("level", resolution), build)

    def _counts(self, resolution: int) -> tuple[int, int]:
        def build() -> tuple[int, int]:
            last = min(resolution, self._last_counted)
            mesh, further = self._mesh(last), resolution - last
            nodes, on_boundary = refined_counts(mesh, further + self.degree - 1)
            share = self._projected(resolution) / (len(mesh.cells) * 2 ** (mesh.dim * further))
            return math.ceil(nodes * share), math.ceil(on_boundary * share)

        return self._cache.get(("counts", resolution), build)

    def _projected(self, resolution: int) -> int:
        """The number of cells. It must not depend on which levels happen to be built."""
        last, children = min(resolution, self._last_counted), 2**self.mesh.dim
        cells = len(self._mesh(last).cells)
        added = cells - children * len(self._mesh(last - 1).cells)
        # A line that gets one more halving has four times the cells on the next level. A point has as many.
        growth = 4 if self.grading.follows_jumps or len(self.grading.ridges) else 1
        for _ in range(last, resolution):
            added *= growth
            cells = children * cells + added
        return cells

    @cached_property
    def _last_counted(self) -> int:
        last = 1
        while len(self._mesh(last).cells) * 2**self.mesh.dim <= _COUNTED_CELLS:
            last += 1
        return last
