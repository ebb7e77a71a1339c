"""The map from a mesh's straight cells to its curved ones.

It is one polynomial on each cell of the user's mesh, and the same for all refinements. Their points stay those of
straight cells, so the spaces on them are nested, and every integral is taken through the map.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Flags, Floats, Indices
from femspde.mesh.locating import locate, pairs_within
from femspde.mesh.polynomials import derivatives, lattice, monomials, points_in
from femspde.mesh.refinement import CHILDREN
from femspde.mesh.simplicial import Mesh
from femspde.once import Once

# Points that are mapped at once, each with a value for every monomial.
_BATCH = 2**14
_GUESSES = 3
# Newton's method gains all digits in this many steps on any cell that is not nearly folded.
_NEWTON_STEPS = 8
# In barycentric coordinates: how far outside a curved cell a point may lie.
_INSIDE = 1e-9
# Each piece of a simplex costs one more pass over all. Many simplices are small, and nearly straight as they are.
_MOST_PIECES, _PIECES_IN_ALL = 16, 8192


@dataclass(frozen=True, eq=False)
class Curves:
    """bent: the straight cells that the map changes.
    coefficients: (cells, monomials, coordinates) of how far it shifts their points.
    """

    bent: Mesh
    degree: int
    coefficients: Floats
    _cache: Once = field(default_factory=Once, init=False, repr=False)

    def shifts(self, corners: Floats, barycentric: Floats) -> tuple[Indices, Floats]:
        """The bent ones among (simplices, corners, coordinates), and the shifts at their (…, points, coordinates)."""
        return self._evaluated(self.coefficients, self.degree, corners, barycentric)

    def slopes(self, corners: Floats, barycentric: Floats) -> tuple[Indices, Floats]:
        """Likewise the derivatives of the shifts, as (…, points, coordinates of the shift, coordinates)."""
        rows, values = self._evaluated(self._slopes, self.degree - 1, corners, barycentric)
        return rows, values.reshape(*values.shape[:2], *[corners.shape[-1]] * 2)

    def fits(self, mesh: Mesh) -> bool:
        """Whether the corners of the bent cells are still among its vertices."""
        own = self.bent.points
        return own.shape[1] == mesh.points.shape[1] and not KDTree(mesh.points).query(own)[0].any()

    def rows(self, corners: Floats) -> Indices:
        return self._owners(corners)[0]

    def straightened(self, points: Floats, slack: float = _INSIDE) -> Floats:
        """The (points, coordinates) that the map takes to these. One beyond the `slack` of its cell stays outside."""
        corners = self._corners
        shifts = monomials(lattice(corners.shape[1], 4), self.degree) @ self.coefficients
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        radii += 1.5 * np.linalg.norm(shifts, axis=2).max(axis=1)
        found, best = points.copy(), np.full(len(points), -np.inf)
        for asked, cells in pairs_within(KDTree(centres), points, radii.max()):
            near = np.linalg.norm(points[asked] - centres[cells], axis=1) <= radii[cells]
            asked, cells = asked[near], cells[near]
            straight, depths = self._solved(cells, points[asked], slack)
            np.maximum.at(best, asked, depths)
            found[asked[depths == best[asked]]] = straight[depths == best[asked]]
        # A point that no curved cell holds is left alone, unless the map has moved away from it, as around a hole.
        doubtful = np.flatnonzero(np.isfinite(best) & (best < -slack))
        outside = locate(self.bent, self.bent.to_local(points[doubtful]), 0.0)[1] >= 0
        found[doubtful[outside]] = points[doubtful[outside]]
        return found

    @np.errstate(all="ignore")
    def _solved(self, cells: Indices, targets: Floats, slack: float) -> tuple[Floats, Floats]:
        """Each target's straight point by its cell's polynomial, and the least barycentric coordinate of that."""
        points, width = targets.copy(), targets.shape[1]
        for _ in range(_NEWTON_STEPS):
            # The polynomial means nothing far from its cell.
            weights = self._barycentric(cells, points[:, None]).clip(-0.5, 1.5)
            misses = points + (monomials(weights, self.degree) @ self.coefficients[cells])[:, 0] - targets
            jacobians = (monomials(weights, self.degree - 1) @ self._slopes[cells]).reshape(-1, width, width)
            points -= np.linalg.solve(np.eye(width) + jacobians, misses[..., None])[..., 0]
        settled = np.abs(np.einsum("nkc,nc->nk", self._gradients[cells], misses)).max(axis=1) < 1e-6
        weights = self._barycentric(cells, points[:, None])
        depths, weights = np.where(settled, weights.min(axis=(1, 2)), -np.inf), weights.clip(min=0)
        clipped = points_in(self._corners[cells], weights / weights.sum(axis=2, keepdims=True))[:, 0]
        return np.where(((depths < 0) & (depths >= -slack))[:, None], clipped, points), depths

    def _evaluated(self, table: Floats, degree: int, corners: Floats, barycentric: Floats) -> tuple[Indices, Floats]:
        rows, cells = self._owners(corners)
        values, batch = np.empty((len(rows), len(barycentric), table.shape[-1])), 1 + _BATCH // len(barycentric)
        for part in (slice(first, first + batch) for first in range(0, len(rows), batch)):
            weights = barycentric @ self._barycentric(cells[part], corners[rows[part]])
            values[part] = monomials(weights, degree) @ table[cells[part]]
        return rows, values

    def _owners(self, corners: Floats) -> tuple[Indices, Indices]:
        """The simplices that lie in a bent cell, and those cells. On a facet either neighbour serves."""

        def build() -> tuple[Indices, Indices]:
            sizes = np.ptp(corners, axis=1).max(axis=1)
            slack = 1e-6 * sizes + 256 * np.spacing(np.abs(self.bent.points).max())
            middles, tree = corners.mean(axis=1), KDTree(self._corners.mean(axis=1))
            cells, lost = np.zeros(len(middles), np.intp), np.arange(len(middles))
            # Most lie in one of the nearest cells, which is much quicker to try than all that could hold them.
            for rank in range(1, min(_GUESSES, tree.n) + 1):
                cells[lost] = tree.query(middles[lost], [rank])[1][:, 0]
                lost = lost[self._barycentric(cells[lost], middles[lost, None]).min(axis=(1, 2)) < -_INSIDE]
            cells[lost], outside = locate(self.bent, self.bent.to_local(middles[lost]), slack.max(initial=0))
            rows = np.delete(np.arange(len(middles)), lost[outside > slack[lost]])
            return rows, cells[rows]

        return self._cache.get((corners.shape, blake2b(corners.tobytes(), digest_size=16).digest()), build)

    def _barycentric(self, cells: Indices, points: Floats) -> Floats:
        """(cells, points, corners)"""
        weights = (points - self._corners[cells, :1]) @ self._gradients[cells].swapaxes(1, 2)
        weights[..., 0] += 1
        return weights

    @cached_property
    def _corners(self) -> Floats:
        return self.bent.points[self.bent.cells]

    @cached_property
    def _gradients(self) -> Floats:
        """(cells, corners, coordinates) of the barycentric coordinates."""
        others = np.linalg.pinv(self._corners[:, 1:] - self._corners[:, :1]).swapaxes(1, 2)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    @cached_property
    def _slopes(self) -> Floats:
        along = np.einsum("klm,cms->ckls", derivatives(self.bent.dim + 1, self.degree), self.coefficients)
        return np.einsum("ckls,ckx->clsx", along, self._gradients).reshape(len(along), along.shape[2], -1)


def positions(mesh: Mesh, simplices: Indices, barycentric: Floats) -> Floats:
    """(simplices, points, coordinates) on the true shape."""
    corners = mesh.points[simplices]
    points = points_in(corners, barycentric)
    if mesh.curves:
        rows, shifts = mesh.curves.shifts(corners, barycentric)
        points[rows] += shifts
    return points


def jacobians(mesh: Mesh, simplices: Indices, barycentric: Floats) -> tuple[Indices, Floats]:
    """The simplices that are bent, and the map's (…, points, dim, dim) derivatives along the mesh's axes."""
    if not mesh.curves:
        return np.zeros(0, np.intp), np.zeros((0, len(barycentric), mesh.dim, mesh.dim))
    rows, slopes = mesh.curves.slopes(mesh.points[simplices], barycentric)
    return rows, np.eye(mesh.dim) + mesh.axes.T @ slopes @ mesh.axes


def stretches(mesh: Mesh, simplices: Indices, barycentric: Floats) -> Floats:
    """(simplices, points) by how much the map enlarges these cells or facets."""
    factors, (rows, matrices) = np.ones((len(simplices), len(barycentric))), jacobians(mesh, simplices, barycentric)
    if simplices.shape[1] > mesh.dim:
        factors[rows] = np.linalg.det(matrices)
    elif len(rows):
        corners = mesh.local_points[simplices[rows]]
        tangents = matrices @ np.linalg.qr((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))[0][:, None]
        factors[rows] = np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents))
    return factors


def bent_among(mesh: Mesh, simplices: Indices) -> Flags:
    flags = np.zeros(len(simplices), bool)
    if mesh.curves:
        flags[mesh.curves.rows(mesh.points[simplices])] = True
    return flags


def pieces_for(corners: int, simplices: int) -> Floats:
    """(pieces, corners, corners) barycentric coordinates that cut so many simplices into nearly straight parts."""
    pieces, (first, second) = np.eye(corners)[None], np.triu_indices(corners, 1)
    while (count := len(pieces) * 2 ** (corners - 1)) <= _MOST_PIECES and count * simplices <= _PIECES_IN_ALL:
        nodes = np.concatenate([pieces, (pieces[:, first] + pieces[:, second]) / 2], axis=1)
        pieces = nodes[:, CHILDREN[corners]].reshape(-1, corners, corners)
    return pieces


def in_pieces(mesh: Mesh, simplices: Indices) -> Floats:
    """(simplices, corners, coordinates) straight ones that follow the true shape closely."""
    bent, count = bent_among(mesh, simplices), simplices.shape[1]
    if not bent.any():
        return mesh.points[simplices]
    pieces = pieces_for(count, int(bent.sum()))
    return np.concatenate([mesh.points[simplices[~bent]], *(positions(mesh, simplices[bent], each) for each in pieces)])


def placed(mesh: Mesh) -> Mesh:
    """With straight cells whose vertices lie on the true shape."""
    if not mesh.curves:
        return mesh
    points = mesh.points.copy()
    points[mesh.cells] = positions(mesh, mesh.cells, np.eye(mesh.dim + 1))
    return replace(mesh, points=points, curves=None)
