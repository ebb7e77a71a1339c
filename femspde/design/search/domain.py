"""The domain and its ladder, as the search for scales sees them."""

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.design.search.cubature import Width
from femspde.design.search.in_space import JUNG, Lattice
from femspde.design.search.simplices import random_points
from femspde.mesh import shapes
from femspde.mesh.curves import in_pieces
from femspde.space.graded_ladder import GradedLadder
from femspde.space.operator import Operator, capacities_in, cells_of_pieces, diffusivity_at, is_zero
from femspde.space.protocol import Ladder

# No run can afford more unknowns than this, so a need beyond it is not told apart from one at it.
_MOST_DOFS = {True: 1e9, False: 2e6}
# A space with so many unknowns is built in about a second, and the run will want it anyway.
_CHEAP_TO_BUILD = 30_000


class Domain:
    """`corners` are the (simplices, corners, coordinates) on which widths are measured. `finest` is `max_size`."""

    def __init__(self, ladder: Ladder, finest: float | None) -> None:
        self.ladder, self.mesh, self._finest = ladder, ladder.mesh, finest
        extent = np.ptp(self.mesh.points, axis=0)
        self.extent = np.where(extent > 1e-9 * extent.max(), extent, extent.max())

    def on(self, ladder: Ladder) -> "Domain":
        other = copy.copy(self)
        other.ladder = ladder
        return other

    def graded(self, corners: Floats) -> Floats:
        """The cells of level 0 in place of the mesh's, where those are refined locally."""
        if not (isinstance(self.ladder, GradedLadder) and corners is self.corners):
            return corners
        return self.ladder.grading.base.points[self.ladder.grading.base.cells]

    @cached_property
    def corners(self) -> Floats:
        return self.mesh.points[self.mesh.cells] if self.ladder.nodal or self._box is None else self._box

    @cached_property
    def typical_points(self) -> Floats:
        return random_points(self.corners, 500)

    def simplices(self, vertices: Indices | None) -> Floats:
        return self.corners if vertices is None else self.mesh.points[vertices]

    def lattice(self, vertices: Indices | None) -> Lattice:
        """On the whole domain, or on these simplices."""
        return self._whole if vertices is None else self._lattice(in_pieces(self.mesh, vertices), False)

    def spacing_for(self, width: Width) -> Floats:
        """(coordinates,) that of the cells on which a feature shows."""
        return self._spacing * 2.0**-width.halvings

    def with_spacing(self, spacing: Floats | float) -> int:
        """The fewest refinements whose nodes are that close."""
        return self.first(
            lambda resolution: bool((self.ladder.spacing(resolution) <= 1.01 * spacing + self._slack).all())
        )

    def with_spacing_at(self, points: Floats, spacing: float) -> int:
        """The same around these (points, coordinates) alone, where a graded mesh may be far finer than elsewhere."""
        everywhere, ladder, level = self.with_spacing(spacing), self.ladder, 0
        if not isinstance(ladder, GradedLadder):
            return everywhere
        while True:
            distances = np.linalg.norm(ladder.space(level).nodes - points[:, None], axis=2)
            halvings = math.ceil(math.log2(np.sort(distances, axis=1)[:, self.mesh.dim].max() / spacing))
            if halvings <= 0 or ladder.footprint(level + 1).dofs > _CHEAP_TO_BUILD:
                return min(everywhere, level + max(halvings, 0))
            level += 1

    def first(self, suffices: Callable[[int], bool]) -> int:
        """The fewest refinements whose resolution suffices."""
        ladder, refinements = self.ladder, self.ladder.coarsest
        while ladder.footprint(resolution := ladder.resolution(refinements)).dofs < _MOST_DOFS[ladder.nodal]:
            if suffices(resolution):
                break
            refinements += 1
        return refinements

    def diffusivity(self, operator: Operator) -> float:
        """A typical value over the capacity, along the slowest direction."""
        if operator.oscillates or not operator.diffuses:
            return 0.0
        if operator.form is not None:
            return float(self.ladder.spacing(0).min() ** 2 / self.ladder.tau_scale)
        least = math.inf
        for piece, cells in cells_of_pieces(self.mesh, operator.diffusivity):
            if piece is not None and len(cells):
                points = random_points(self.mesh.points[self.mesh.cells[cells]], 64)
                values = np.zeros(1) if is_zero(piece) else diffusivity_at(piece, self.mesh, points)
                values = np.linalg.eigvalsh(np.moveaxis(values, -1, 0))[:, 0] if values.ndim == 3 else values
                least = min(least, float(np.quantile(values, 0.1)))
        if not operator.has_capacity:
            return least
        centres = self.mesh.points[self.mesh.cells].mean(axis=1, keepdims=True)
        return least / float(capacities_in(self.mesh, operator, centres).max())

    @cached_property
    def _spacing(self) -> Floats:
        weights = self.mesh.cell_measures if self.ladder.nodal else None
        return np.average(np.ptp(self.corners, axis=1), axis=0, weights=weights)

    @property
    def _slack(self) -> float:
        return 1e-12 * float(self.extent.max())

    @cached_property
    def _box(self) -> Floats | None:
        """A coarse mesh of the domain, if that is a box."""
        if (frame := shapes.box_frame(self.mesh)) is None:
            return None
        unit = shapes.box([1.0] * self.mesh.dim)
        return frame[0] + unit.points[unit.cells] @ frame[1]

    @cached_property
    def _whole(self) -> Lattice:
        corners = in_pieces(self.mesh, self.mesh.cells) if self._box is None else self._box
        return self._lattice(corners, self._box is not None)

    def _lattice(self, corners: Floats, square: bool) -> Lattice:
        finest = None if self._finest is None else self._finest / float(self.extent.max())
        return Lattice(corners, self.extent, 1.0 if square else JUNG[max(corners.shape[1] - 2, 0)], finest)
