"""Where a function of x is rough, from its values on a lattice far finer than any level."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Floats
from femspde.design.search.simplices import children, diameters, points_on
from femspde.mesh.polynomials import lattice, monomials

# By dimension: the diameter of a ball that is sure to hold a point of the lattice, as a share of the domain.
FINEST = (1e-4, 2e-3, 1e-2)
# By dimension: Jung's bound on the ball that encloses a simplex, over its longest edge. It is 1 on a box's cells.
JUNG = (1.0, 1.155, 1.225)
_MOST_DIVISIONS = (257, 29, 23)
_DEGREE = 4
# sin(x / this) is the fastest wave that passes for smooth. Sixteen cells have five nodes in each of its periods.
_SMOOTH_LENGTH = 0.05
# Bounds on the misfit that makes a patch rough, as shares of half the range. Single precision stays below both.
_LEAST_MISFIT, _MOST_MISFIT = 2e-6, 5e-3
_BATCH = 2**15
_MOST_SEEDS, _MOST_POINTS = 40_000, 4e6


@dataclass(frozen=True)
class Seeds:
    """Points at or beside a function's features.

    points: (seeds, coordinates), the strongest first.
    strengths: how far the function departs from a polynomial there, as a share of its range.
    extent: the domain's along each coordinate, which is the unit of all distances.
    spacing: the distance within which a feature has a seed.
    """

    points: Floats
    strengths: Floats
    extent: Floats
    spacing: float

    def joined(self, other: "Seeds") -> "Seeds":
        strengths = np.concatenate([self.strengths, other.strengths])
        order = np.argsort(-strengths, kind="stable")
        return Seeds(np.concatenate([self.points, other.points])[order], strengths[order], self.extent, self.spacing)

    def strength_near(self, centres: Floats, radii: Floats) -> Floats:
        """About that of the strongest seed within each distance, or 0."""
        found = np.zeros(len(centres))
        for strength, tree in self._trees:
            sought = np.flatnonzero(found == 0)
            if len(sought):
                distances = tree.query(centres[sought] / self.extent, distance_upper_bound=radii[sought].max())[0]
                found[sought[distances <= radii[sought]]] = strength
        return found

    @cached_property
    def _trees(self) -> list[tuple[float, KDTree]]:
        classes = np.floor(np.log10(self.strengths) / 2 - 0.25)
        members = [classes == each for each in np.unique(classes)[::-1]]
        return [(self.strengths[each].max(), KDTree(self.points[each] / self.extent)) for each in members]


class Lattice:
    """Patches of some (simplices, corners, coordinates), each with points that are `spacing` apart at most."""

    def __init__(self, corners: Floats, extent: Floats, enclosing: float, finest: float | None) -> None:
        self._extent, dim = extent, corners.shape[1] - 1
        self.spacing = FINEST[dim - 1]
        if finest is not None:
            self.spacing = min(self.spacing, max(finest, _MOST_POINTS ** (-1 / dim)))
        self._groups: list[tuple[Floats, Floats, int]] = []
        patches = corners.swapaxes(0, 1)
        while patches.shape[1]:
            sizes = diameters(patches / extent)
            # An odd number keeps the points off the nodes of every level.
            divisions = np.maximum(np.ceil(enclosing * sizes / self.spacing).astype(int), _DEGREE + 1) | 1
            for count in np.unique(divisions[divisions <= _MOST_DIVISIONS[dim - 1]]):
                self._groups.append((patches[:, divisions == count], sizes[divisions == count], int(count)))
            patches = children(patches[:, divisions > _MOST_DIVISIONS[dim - 1]])

    def seeds(self, function: Callable[[Floats], Floats]) -> Seeds | None:
        """For a function from (points, coordinates) to (outputs, points). None if it is smooth."""
        batches, misfits, highs = list(self._batches()), [], []
        lows: list[Floats] = []
        for patches, _, divisions in batches:
            values = self._values(function, patches, divisions)[1]
            if not len(values) or (lows and len(values) != len(lows[0])):
                return None
            lows.append(values.min(axis=1))
            highs.append(values.max(axis=1))
            misfits.append(_misfit(values, len(patches), divisions).max(axis=1))
        low, high = np.hstack(lows).min(axis=1), np.hstack(highs).max(axis=1)
        varies = high - low > 1e-9 * np.maximum(high, -low)
        half_range = np.where(varies, (high - low) / 2, np.inf)[:, None]
        points, strengths, steep = [np.zeros((0, len(self._extent)))], [np.zeros(0)], False
        for (patches, sizes, divisions), misfit, least, most in zip(batches, misfits, lows, highs, strict=True):
            # The misfit that a wave of the smooth length would leave, by Chebyshev's bound.
            allowed = np.clip((sizes / _SMOOTH_LENGTH) ** 5 / (120 * 2**9), _LEAST_MISFIT, _MOST_MISFIT)
            # On the small cells of a fine mesh, a narrow feature is a polynomial too.
            rough = (misfit > allowed * half_range) | (most - least > half_range * sizes / _SMOOTH_LENGTH)
            steep |= rough.any()
            if rough.any():
                places, values = self._values(function, patches[:, rough.any(axis=0)], divisions)
                shares = (_misfit(values, len(patches), divisions) / (2 * half_range[..., None])).max(axis=0)
                strongest = np.broadcast_to(shares.max(axis=0), shares.shape)
                chosen = shares >= 0.4 * strongest
                points.append(places[chosen])
                strengths.append(np.maximum(strongest[chosen], 1e-12))
        return self._thinned(np.concatenate(points), np.concatenate(strengths)) if steep else None

    def _thinned(self, points: Floats, strengths: Floats) -> Seeds:
        """One seed in each box, with boxes as small as the number of seeds allows."""
        order, side = np.argsort(-strengths, kind="stable"), self.spacing / 2
        points, strengths = points[order], strengths[order]
        while len(points) > _MOST_SEEDS:
            side *= 2
            boxes = ((points - points.min(axis=0)) / (side * self._extent)).astype(np.int64)
            kept = np.sort(np.unique(boxes @ 2 ** (20 * np.arange(boxes.shape[1])), return_index=True)[1])
            points, strengths = points[kept], strengths[kept]
        return Seeds(points, strengths, self._extent, max(self.spacing, 2 * side))

    def _batches(self) -> Iterator[tuple[Floats, Floats, int]]:
        for patches, sizes, divisions in self._groups:
            count = max(1, _BATCH // len(lattice(len(patches), divisions)))
            for first in range(0, len(sizes), count):
                yield patches[:, first : first + count], sizes[first : first + count], divisions

    @staticmethod
    def _values(function: Callable[[Floats], Floats], patches: Floats, divisions: int) -> tuple[Floats, Floats]:
        """(points, patches, coordinates) places and (outputs, points, patches) values."""
        barycentric = lattice(len(patches), divisions)
        # Each coordinate is contiguous, as the user's function will read it.
        places = np.array([points_on(patches[..., [axis]], barycentric)[..., 0] for axis in range(patches.shape[-1])])
        values = function(places.reshape(len(places), -1).T)
        return np.moveaxis(places, 0, -1), values.reshape(len(values), *places.shape[1:])


def _misfit(values: Floats, corners: int, divisions: int) -> Floats:
    basis = _polynomials(corners, divisions)
    fitted = basis @ (basis.T @ values)
    fitted -= values
    return np.abs(fitted, out=fitted)


@cache
def _polynomials(corners: int, divisions: int) -> Floats:
    return np.linalg.qr(monomials(lattice(corners, divisions), _DEGREE))[0]
