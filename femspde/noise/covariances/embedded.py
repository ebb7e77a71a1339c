"""The form that a stationary kernel takes in a random coefficient: circulant embedding (Dietrich and Newsam).

The kernel is made periodic on a box around the domain, and read on a grid as fine as the level. The discrete Fourier
transform of that gives the variances of the waves. So every level has the true variance at each point, and the true
covariance between the points of its grid, and the levels of a sample share the normal of each wave.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.noise.covariances.base import Covariance, Site
from femspde.noise.covariances.short_range import ShortRange, Stationary
from femspde.noise.increments import Increments
from femspde.noise.spectrum import Spectrum
from femspde.noise.stationary import FourierIncrements
from femspde.space.protocol import Space

# By how many lengths of the domain the box may be longer than it. Each wave costs a normal, so a smooth kernel, whose
# factorization is short, gets only the first few in 2-D and 3-D.
_PADDINGS, _MOST_IF_ROUGH, _MOST_IF_SMOOTH = (1, 1.5, 2, 3, 5, 9, 15), (15, 5, 2), (15, 1.5, 1)
# By dimension, the orders up to which the variances are checked. Negative ones may add up to the second number.
_CHECKED, _NEGATIVE = (2047, 175, 37), 1e-4
# Waves that add up to less than this are below the rounding of single precision.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Circulant:
    """corner, periods: (coordinates,) of the box. Orders above `most_orders` have no variance."""

    corner: Floats
    periods: Floats
    at_lags: Callable[[Floats], Floats]
    most_orders: Indices

    def eigenvalues(self, orders: Indices) -> Floats:
        """Of the waves from −order to order along each coordinate, in the sequence of a discrete transform."""
        lines = [period / (2 * n + 1) * np.arange(n + 1) for n, period in zip(orders, self.periods, strict=True)]
        lags = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        table = self.at_lags(lags.reshape(-1, len(lines))).reshape(lags.shape[:-1])
        return scipy.fft.fftn(table[np.ix_(*map(_orders_in_a_transform, orders))], norm="forward").real

    def variances(self, orders: Indices) -> Floats:
        """Of each product of 1, √2 cos and √2 sin up to these orders, in that sequence along each axis."""
        return np.maximum(self.eigenvalues(orders), 0)[np.ix_(*((np.arange(2 * n + 1) + 1) // 2 for n in orders))]


@dataclass(frozen=True, eq=False)
class Embedded(ShortRange):
    @classmethod
    def of_field(cls, source: Covariance, site: Site) -> "Embedded | None":
        """None unless it is a stationary kernel that is still a covariance once it is made periodic."""
        points, dim = site.ladder.mesh.points, site.ladder.mesh.dim
        if (kernel := source.pair_function) is None or points.shape[1] > dim or len(site.periods):
            return None
        extent, orders = np.ptp(points, axis=0), np.full(dim, _CHECKED[dim - 1])
        most = (_MOST_IF_ROUGH if source.field_order(site.typical_points, dim) < 1.5 else _MOST_IF_SMOOTH)[dim - 1]
        try:
            with np.errstate(all="ignore"):
                if (found := Stationary.of(kernel, site.typical_points, extent)) is None:
                    return None
                for padding in (each for each in _PADDINGS if each <= most):
                    periods = extent + np.minimum(found.ranges, padding * extent)
                    values = Circulant(points.min(axis=0), periods, found.at_lags, orders).eigenvalues(orders)
                    if -np.minimum(values, 0).sum() <= _NEGATIVE:
                        waves = Circulant(points.min(axis=0), periods, found.at_lags, _last_orders(values))
                        shape = periods / site.ladder.spacing(site.ladder.resolution(0))
                        return cls(source, kernel, waves, shape / shape.max())
        except InputError:
            pass  # It was tried outside the domain.
        return None

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        orders, nodes = self._orders_within(modes or space.dofs), space.nodes
        # Nodes between the points of the grid lose a little of the variance, and get it back as a factor.
        kept = FourierIncrements(self.waves, orders, nodes, np.ones(len(nodes))).variance
        return FourierIncrements(self.waves, orders, nodes, np.sqrt(np.maximum(self.kernel(nodes, nodes), 0) / kept))

    def spectrum(self, site: Site) -> Spectrum | None:
        return self.source.spectrum(site)


def _orders_in_a_transform(order: int) -> Indices:
    return np.concatenate([np.arange(order + 1), np.arange(order, 0, -1)])


def _last_orders(eigenvalues: Floats) -> Indices:
    """Along each coordinate, the order beyond which nothing is left, or else one that no level reaches."""
    found = []
    for axis, count in enumerate(eigenvalues.shape):
        sums = np.abs(np.moveaxis(eigenvalues, axis, 0)).reshape(count, -1).sum(axis=1)[: count // 2 + 1]
        last = np.count_nonzero(np.cumsum(sums[::-1]) > _NEGLIGIBLE) - 1
        found.append(last if last < count // 4 else 2**30)
    return np.array(found)
