"""The form that a kernel takes where its range is short beside the domain."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.noise.covariances.base import Covariance, Site
from femspde.noise.factorization import PairFunction
from femspde.noise.increments import Increments
from femspde.noise.spectrum import Spectrum
from femspde.noise.stationary import FourierIncrements, PeriodicKernel, Waves
from femspde.space.protocol import Ladder, Space

# The range ends where the correlation stays below the first. The table of lags goes on to the second.
_FAINT, _VANISHING = 1e-4, 1e-7
# By dimension: the longest range, in lengths of the domain, at which a factorization has not caught up on 16 cells.
_LONGEST_RANGE = (0.5, 1.0, 1.5)
_LAGS = (2048, 320, 64)


@dataclass(frozen=True, eq=False)
class ShortRange(Covariance):
    """σ(x) σ(y) ρ(x − y), where ρ is even in each coordinate.

    shape: (coordinates,) the ratios in which the axes get their waves.
    """

    source: Covariance
    kernel: PairFunction
    waves: PeriodicKernel
    shape: Floats

    @classmethod
    def of(cls, source: Covariance, kernel: PairFunction, site: Site) -> "ShortRange | None":
        """None if the kernel is of another form, or reaches too far."""
        points, dim = site.ladder.mesh.points, site.ladder.mesh.dim
        corner, extent = points.min(axis=0), np.ptp(points, axis=0)
        wraps = np.isclose(np.abs(site.periods)[:, :, None], np.diag(extent), atol=1e-6 * extent.max()).all(axis=1)
        if points.shape[1] > dim or not wraps.any(axis=1).all():
            return None
        try:
            with np.errstate(all="ignore"):
                found = _tabulated(kernel, site.typical_points, extent)
        except InputError:
            return None  # It was tried outside the domain.
        if found is None:
            return None
        ranges, steps, table = found
        periods = np.where(wraps.any(axis=0), extent, extent + ranges)
        shape = periods / site.ladder.spacing(site.ladder.resolution(0))
        return cls(source, kernel, Waves(corner, periods, steps, table), shape / shape.max())

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        deviation = np.sqrt(np.maximum(self.kernel(space.nodes, space.nodes), 0))
        return FourierIncrements(self.waves, self._orders_within(modes or space.dofs), space.nodes, deviation)

    def modes_on(self, ladder: Ladder, resolution: int) -> int:
        """The waves that the largest cells can carry."""
        spacing, level_0 = ladder.spacing(resolution), ladder.resolution(0)
        if ladder.nodal:
            # P2 weighs its nodes unequally, so they too carry only the waves that its cells do.
            order = ladder.weak_order / 2 if resolution >= 0 else 1
            uneven = ladder.cell_size(level_0) / np.linalg.norm(ladder.spacing(level_0)) / (ladder.weak_order / 2)
            spacing = spacing * order * max(1.0, uneven)
        return int(np.prod(2.0 * self._orders((self.waves.periods / (2 * spacing * self.shape)).min()) + 1))

    def field_order(self, points: Floats, dim: int) -> float:
        return self.source.field_order(points, dim)

    def spectrum(self, site: Site) -> Spectrum | None:
        assert isinstance(self.waves, Waves)
        lengths = np.ptp(site.ladder.mesh.points, axis=0).max() / 2.0 ** np.arange(1, 24)
        lengths = lengths[: max(2, np.count_nonzero(lengths >= self.waves.steps.min()))]
        below = []
        for length in lengths:
            # The midpoint rule over the wavenumbers that nodes this far apart carry.
            tops = np.pi / np.maximum(np.minimum(length, self.waves.periods), self.waves.steps)
            density = self.waves.density([(np.arange(48) + 0.5) / 48 * top for top in tops])
            below.append(density.mean() * tops.prod())
        return Spectrum(lengths, np.maximum(np.diff(below, prepend=0), 0), np.zeros(len(lengths)))

    def regularity(self, dim: int) -> float:
        """Until the cells resolve the range, the noise is white to them."""
        return 1.0

    @property
    def pair_function(self) -> PairFunction:
        return self.kernel

    @property
    def is_factorized(self) -> bool:
        return True

    @property
    def work_per_mode(self) -> float:
        return 10.0  # 5 to 16 on the built-in shapes

    def __str__(self) -> str:
        return str(self.source)

    def _orders(self, highest: float) -> Indices:
        return np.minimum((int(highest) * self.shape + 1e-9).astype(int), self.waves.most_orders)

    def _orders_within(self, modes: int) -> Indices:
        low, high = 0, 2**40
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if np.prod(2.0 * self._orders(middle) + 1) <= modes else (low, middle)
        return self._orders(low)


@dataclass(frozen=True, eq=False)
class Stationary:
    """A kernel whose correlation depends on the lag alone, and is even in each coordinate.

    ranges, ends: (coordinates,) beyond which it is faint, and vanishes. They are infinite if it never does.
    """

    kernel: PairFunction
    centre: Floats
    ranges: Floats
    ends: Floats

    @classmethod
    def of(cls, kernel: PairFunction, points: Floats, extent: Floats) -> "Stationary | None":
        dim, rng = len(extent), np.random.default_rng(0)
        centre = points[np.linalg.norm((points - points.mean(axis=0)) / extent, axis=1).argmin()]
        at_lags, tried = cls(kernel, centre, extent, extent).at_lags, 3 * extent.max() * 2 ** (-np.arange(400) / 16)
        sizes = np.array([np.maximum.accumulate(np.abs(at_lags(np.outer(tried, axis)))) for axis in np.eye(dim)])
        if not np.isfinite(sizes).all():
            return None
        ranges, ends = (np.append(np.inf, tried)[(sizes < bound).sum(axis=1)] for bound in (_FAINT, _VANISHING))
        # Pairs that are near, and pairs from all over the domain, must agree with the same lag at the centre.
        reach = np.minimum(ranges, tried[0])
        lags = rng.standard_normal(points.shape) * reach * rng.choice([0.02, 0.1, 0.3], (len(points), 1))
        others = np.concatenate(
            [np.clip(points + lags, points.min(axis=0), points.max(axis=0)), np.roll(points, 1, axis=0)]
        )
        points = np.tile(points, (2, 1))
        gaps = _correlation(kernel, points, others) - at_lags(np.abs(others - points))
        return cls(kernel, centre, ranges, ends) if np.abs(gaps).max() < 1e-6 else None

    def at_lags(self, lags: Floats) -> Floats:
        return _correlation(self.kernel, self.centre - lags / 2, self.centre + lags / 2)


def _correlation(kernel: PairFunction, x: Floats, y: Floats) -> Floats:
    return kernel(x, y) / np.sqrt(kernel(x, x) * kernel(y, y))


def _tabulated(kernel: PairFunction, points: Floats, extent: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The range and the step between lags along each coordinate, and the correlation at those lags."""
    dim, found = len(extent), Stationary.of(kernel, points, extent)
    if found is None or found.ranges.max() > _LONGEST_RANGE[dim - 1] * extent.max() or np.isinf(found.ends).any():
        return None
    at_lags, ranges, ends = found.at_lags, found.ranges, found.ends
    steps = ends / _LAGS[dim - 1]
    lags = np.stack(np.meshgrid(*(step * np.arange(_LAGS[dim - 1]) for step in steps), indexing="ij"), axis=-1)
    table = at_lags(lags.reshape(-1, dim)).reshape(lags.shape[:-1])
    # A second scale below the table's steps, or a spectrum that is negative, is left to the factorization.
    halfway = at_lags(np.diag(steps / 2)), at_lags(np.diag(steps))
    if (
        not np.isfinite(table).all()
        or halfway[1].min() < 0.5
        or (1 - halfway[0] > 0.87 * (1 - halfway[1]) + 1e-3).any()
    ):
        return None
    density = Waves(extent, extent, steps, table).density([np.linspace(0, np.pi / step, 48) for step in steps])
    return (ranges, steps, table) if density.min() > -1e-4 * density.max() else None
