"""Adaptive integration of rough functions over simplices, and the width of their finest feature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Indices
from femspde.design.search.in_space import Seeds
from femspde.design.search.simplices import children, diameters, measures, points_on
from femspde.mesh.polynomials import lattice, monomials
from femspde.space.elements import simplex_rule
from femspde.space.profiles import Shapes

# From (points, coordinates) to (points, columns). Each column has a range of about 1 and a background of about 0.
Columns = Callable[[Floats], Floats]

# By dimension: the share of a column's mass that one piece may be unsure of. The sum is then good to about 1e-5,
# and to 1e-4 for a jump in 3-D.
_TOLERANCE = (1e-9, 1e-7, 1e-6)
_MOST_PIECES, _FEW_PIECES = 2**15, 2**13
_MOST_GENERATIONS = 36
_BATCH = 2**12
# In seeds' spacings. A smaller piece can hide only a sliver of a feature between its points.
_SMALLEST_SUSPECT = 0.125
# A feature with less of its column's mass sets no width.
_LEAST_MASS = 1e-4


@dataclass(frozen=True)
class Width:
    """A feature shows on cells that were halved so many times, and whose diameter is `size`.

    fills: whether it fills the cells that are eight times as wide, as a wave does and a bump or a sheet does not.
    """

    halvings: int
    size: float
    fills: bool


@dataclass(frozen=True)
class _Pieces:
    """Parts of simplices. `corners` is (corners, pieces, coordinates and then barycentric coordinates in the owner)."""

    owners: Indices
    corners: Floats
    share: float  # of the owner's measure

    def __getitem__(self, chosen: Flags | Indices) -> "_Pieces":
        return _Pieces(self.owners[chosen], self.corners[:, chosen], self.share)

    def split(self) -> "_Pieces":
        parts = 2 ** (len(self.corners) - 1)
        return _Pieces(np.tile(self.owners, parts), children(self.corners), self.share / parts)


class Cubature:
    """Cuts simplices where a quadratic fits the columns badly, or where a seed shows what the rule may have missed."""

    def __init__(self, columns: Columns, corners: Floats, seeds: Seeds, effort: int = 1) -> None:
        """After `means`, `variance` holds that of each column's integral, from the random points."""
        self._columns, self._seeds, self._effort, self.variance = columns, seeds, effort, np.zeros(1)
        count, self._count, self._axes = corners.shape
        simplices = corners.swapaxes(0, 1)
        within = np.broadcast_to(np.eye(self._count)[:, None], (self._count, count, self._count))
        self._whole = _Pieces(np.arange(count), np.concatenate([simplices, within], axis=2), 1.0)
        self.measures = measures(simplices / seeds.extent)
        self._tolerance = _TOLERANCE[self._count - 2] / effort

    def means(self, shapes: Shapes) -> Floats:
        """(simplices, shapes, columns) means of each product."""
        total, rng, tolerance = 0.0, np.random.default_rng(len(self.measures)), self._tolerance
        pieces, settled = self._whole, 0.0
        for generation in range(_MOST_GENERATIONS):
            values, _, errors, masses = self._judged(pieces, settled)
            unsure, room = errors > self._tolerance, self._effort * _MOST_PIECES >> (self._count - 1)
            split = _largest(errors, errors > tolerance, room if generation + 1 < _MOST_GENERATIONS else 0)
            total = total + self._summed(pieces[~split], values[:, ~split], unsure[~split], shapes, rng)
            # Once pieces are left uncut, it is no use cutting smaller errors than theirs.
            tolerance = max(tolerance, errors[~split].max(initial=0))
            pieces, settled = pieces[split].split(), settled + masses[~split].sum(axis=0)
            if not split.any():
                break
        return np.asarray(total)

    def plain_means(self, shapes: Shapes) -> Floats:
        """(shapes,) means of the shapes alone."""
        barycentric, shares = simplex_rule(self._count - 1)
        return shares @ shapes(barycentric)

    def width(self) -> Width | None:
        """The last halving at which the misfit's integral falls more slowly than a plain jump's, which halves."""
        pieces, settled, left_out, misfits, sizes, spreads = self._whole, 0.0, 1.0, [], [], []
        for _ in range(_MOST_GENERATIONS):
            _, areas, errors, masses = self._judged(pieces, settled)
            misfits.append(left_out * areas.sum(axis=0))
            sizes.append(diameters(pieces.corners[:, areas.argmax(axis=0), : self._axes]))
            # The volume that holds the misfit. It is a piece at least, even if no point has met the feature yet.
            volumes = self.measures[pieces.owners, None] * pieces.share
            spread = misfits[-1] * areas.sum(axis=0) / ((areas**2 / volumes).sum(axis=0) + 1e-300)
            spreads.append(np.maximum(spread, volumes.min()))
            unsure = errors > self._tolerance
            split = _largest(errors, unsure, _FEW_PIECES >> (self._count - 1))
            if not split.any() or self._sizes(pieces).max() < self._seeds.spacing / 4:
                break
            # The pieces that are cut stand for those that there is no room to cut.
            left_out = left_out * (areas[unsure].sum(axis=0) + 1e-300) / (areas[split].sum(axis=0) + 1e-300)
            left_out = np.minimum(left_out, 1 / pieces.share)
            pieces, settled = pieces[split].split(), settled + masses[~split].sum(axis=0)
        # A point that happens to hit a narrow peak overstates its area.
        shares = np.minimum(np.array(misfits) / (settled + masses.sum(axis=0) + 1e-300), 1)
        found, envelopes = None, [np.ones(shares.shape[1]), np.full(shares.shape[1], 0.5)]
        for halvings, share in enumerate(shares):
            if (stands_out := share > np.maximum(0.6 * envelopes[0], _LEAST_MASS)).any():
                fills = spreads[halvings] > 0.55 * spreads[max(halvings - 3, 0)]
                found = Width(halvings, float(sizes[halvings][stands_out].min()), bool(fills[stands_out].any()))
            envelopes = [envelopes[1], np.maximum(share, envelopes[1] / 2)]
        return found

    def _judged(self, pieces: _Pieces, settled: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
        """The values at the rule's points, and for each piece the integrals of its misfits, its error and masses."""
        barycentric, shares, fit = _rule(self._count)
        places = pieces.corners[..., : self._axes]
        batches = (points_on(places[:, first : first + _BATCH], barycentric) for first in _starts(pieces))
        values = np.concatenate([self._at(points) for points in batches], axis=1)
        misfits = np.abs(values - np.tensordot(monomials(barycentric, 2) @ fit, values, 1))
        volumes = self.measures[pieces.owners] * pieces.share
        masses = np.tensordot(shares, np.abs(values), 1) * volumes[:, None]
        mass = np.maximum(settled + masses.sum(axis=0), 0.1 * self._seeds.spacing ** (self._count - 1))
        errors = (misfits.max(axis=0) / mass).max(axis=1) * volumes
        sizes = self._sizes(pieces) / self._seeds.spacing
        large = np.flatnonzero(sizes > _SMALLEST_SUSPECT)
        centres = places[:, large].mean(axis=0)
        radii = np.linalg.norm((places[:, large] - centres) / self._seeds.extent, axis=2).max(axis=0)
        suspected = self._seeds.strength_near(centres, radii + self._seeds.spacing) * volumes[large] / mass.min()
        # Once the rule can see the feature, the pieces that show it come first.
        errors[large] = np.maximum(errors[large], suspected * np.minimum(sizes[large] / 2, 1) ** 3)
        return values, np.tensordot(shares, misfits, 1) * volumes[:, None], errors, masses

    def _summed(self, pieces: _Pieces, values: Floats, unsure: Flags, shapes: Shapes, rng: np.random.Generator) -> Any:
        """Gauss's rule. On an unsure piece it takes the fitted quadratic, and random points take the rest.

        Those have no bias, whereas the rule's errors would add up along a plane.
        """
        total = 0.0
        for points, weighted, part in self._parts(pieces, values, unsure, rng):
            owners = np.tile(part.owners, len(points))
            functions = shapes(points[..., self._axes :].reshape(-1, self._count))
            places = np.arange(len(owners) + 1)
            sums = [
                sp.csc_array((column, owners, places), (len(self.measures), len(owners))) @ functions
                for column in weighted.reshape(len(owners), -1).T
            ]
            total = total + part.share * np.stack(sums, axis=-1)
        return total

    def _parts(
        self, pieces: _Pieces, values: Floats, unsure: Flags, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats, _Pieces]]:
        barycentric, shares, fit = _rule(self._count)
        used = shares > 0
        size = max(_BATCH, len(self.measures) // 16)
        for first in range(0, len(pieces.owners), size):
            batch = np.arange(first, min(first + size, len(pieces.owners)))
            part, known, doubtful = pieces[batch], values[:, batch], unsure[batch]
            if doubtful.any():
                coefficients = np.tensordot(fit, known[:, doubtful], 1)
                known[:, doubtful] = np.tensordot(monomials(barycentric, 2), coefficients, 1)
                some = part[doubtful]
                drawn = rng.exponential(size=(2**self._count, len(some.owners), self._count))
                drawn /= drawn.sum(axis=2, keepdims=True)
                edges = (some.corners - some.corners[0]).swapaxes(0, 1)
                points = some.corners[0] + (drawn.swapaxes(0, 1) @ edges).swapaxes(0, 1)
                fitted = (monomials(drawn, 2).swapaxes(0, 1) @ coefficients.swapaxes(0, 1)).swapaxes(0, 1)
                rest = (self._at(points[..., : self._axes]) - fitted) / len(drawn)
                volumes = self.measures[some.owners] * some.share
                self.variance = self.variance + len(drawn) * volumes**2 @ rest.var(axis=0, ddof=1)
                yield points, rest, some
            yield points_on(part.corners, barycentric[used]), known[used] * shares[used, None, None], part

    def _at(self, points: Floats) -> Floats:
        return self._columns(points.reshape(-1, self._axes)).reshape(*points.shape[:2], -1)

    def _sizes(self, pieces: _Pieces) -> Floats:
        return diameters(pieces.corners[..., : self._axes] / self._seeds.extent)


def _starts(pieces: _Pieces) -> range:
    return range(0, len(pieces.owners), _BATCH)


def _largest(errors: Floats, among: Flags, most: int) -> Flags:
    chosen = among.copy()
    chosen[np.argsort(-errors, kind="stable")[most:]] = False
    return chosen


@cache
def _rule(corners: int) -> tuple[Floats, Floats, Floats]:
    """Gauss points, corners and midpoints, their weights, and the map from values there to the best quadratic.

    The corners let no plane pass unseen. All points are moved a little inwards, off a jump along a face.
    """
    barycentric, shares = simplex_rule(corners - 1)
    barycentric = (1 - 1e-8) * np.vstack([barycentric, lattice(corners, 2)]) + 1e-8 / corners
    return barycentric, np.pad(shares, (0, len(barycentric) - len(shares))), np.linalg.pinv(monomials(barycentric, 2))
