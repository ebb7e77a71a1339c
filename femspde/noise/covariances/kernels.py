"""Covariances that are given between each two points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.special

from femspde.arrays import Floats
from femspde.checks import positive_number
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.noise.covariances.base import Covariance, Site
from femspde.noise.covariances.modes import Modes
from femspde.noise.covariances.short_range import ShortRange
from femspde.noise.factorization import kernel_columns
from femspde.noise.increments import Increments, NodalExpansion
from femspde.noise.spectrum import Spectrum, decorrelation_lengths
from femspde.noise.truncation import Growth
from femspde.space.periodicity import rolled_up
from femspde.space.protocol import Space

# A rough kernel of at most this rank is integrated mode by mode.
_LOW_RANK = 8
# A rank up to the second number is found in about a second on the first number of points. It leaves out the third.
_RANK_POINTS, _MOST_RANK, _LEFT_BY_RANK = 2500, 1024, 1e-4
# Modes stop growing once they leave out this share of the solution's variance. Pivoted columns leave out up to
# three times as much as the same number of waves.
_NEGLIGIBLE_SHARE, _PIVOTING_LOSS = 1e-5, 3.0


@dataclass(frozen=True)
class _Pairs:
    """A user's kernel as a `PairFunction`."""

    function: UserFunction

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.function.at_points(x, y=read_only(y.T))

    def __str__(self) -> str:
        return str(self.function)

    def diagonal(self, x: Floats) -> Floats:
        return self(x.T, x.T)

    def mean_square_change(self, x: Floats, y: Floats) -> Floats:
        return (self(x, x) + self(y, y)) / 2 - self(x, y)


@dataclass(frozen=True, eq=False)
class _KernelMode:
    """Σ_j weights[j] k(x, pivots[j])"""

    kernel: _Pairs
    pivots: Floats
    weights: Floats

    def __call__(self, x: Floats) -> Floats:
        return self.weights @ np.array([self.kernel(x.T, np.broadcast_to(pivot, x.T.shape)) for pivot in self.pivots])


class _Pairwise(Covariance):
    @property
    def pairs(self) -> _Pairs:
        raise NotImplementedError

    @property
    def pair_function(self) -> _Pairs:
        return self.pairs

    @property
    def is_factorized(self) -> bool:
        return True

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        kernel, nodes = self.pairs, self._positions(space)
        columns, _ = kernel_columns(kernel, nodes, modes or space.dofs)
        return NodalExpansion(columns, numbered=False, full_variance=kernel(nodes, nodes))

    def spectrum(self, site: Site) -> Spectrum | None:
        """Values at the nodes take any wave that is shorter than the cells for a long one."""
        points = site.typical_points[:96]
        try:
            lengths = decorrelation_lengths(self.pairs.mean_square_change, points, self.pairs(points, points).mean())
        except InputError:
            return None  # It was tried outside the domain.
        if np.isinf(lengths).all():
            return None
        modes = np.prod(np.maximum(np.ptp(points, axis=0) / lengths, 1)[np.isfinite(lengths)])
        return Spectrum(np.array([np.inf, lengths.min()]), np.ones(2), np.array([1, modes]), aliases=True)

    def _positions(self, space: Space) -> Floats:
        return space.nodes


@dataclass(frozen=True)
class Kernel(_Pairwise):
    """E[W(t, x) W(t, y)] = t · function(x, y).

    Attributes:
        function: symmetric and positive semi-definite. x and y are (coordinates, points) arrays, and it
            returns a value for each pair of points.

    Example:
        ```python
        import numpy as np
        import femspde as fs

        gaussian = fs.Kernel(lambda x, y: np.exp(-((x - y) ** 2).sum(axis=0) / 0.1))
        problem = fs.Problem("square", noise=fs.Additive(gaussian))
        ```
    """

    function: Callable[..., Any]

    @property
    def pairs(self) -> _Pairs:
        return _Pairs(UserFunction(self.function, "covariance kernel", ["x", "y"]))

    def fitted(self, site: Site) -> Covariance:
        pairs = self.pairs
        self._check_periodic(site)
        variance = UserFunction(pairs.diagonal, "variance of the covariance kernel", ["x"], source=self.function)
        features = site.features(variance)
        if (len(features) or self.spectrum(site)) and (modes := self._as_modes(features, site)):
            return modes.fitted(site)
        if len(features):
            site.resolved(variance)
        return (None if len(site.periods) else ShortRange.of(self, pairs, site)) or self

    def enough_modes(self, site: Site, smoothing: float) -> int | None:
        """Its rank on scattered points, if its range is so short that the modes would otherwise grow to thousands."""
        if self.spectrum(site) is None:
            return None
        rank = len(kernel_columns(self.pairs, site.scattered(_RANK_POINTS), _MOST_RANK, least=_LEFT_BY_RANK)[1])
        return rank if rank < _MOST_RANK else None

    def field_order(self, points: Floats, dim: int) -> float:
        points = points[:: 1 + len(points) // 32]
        # Towards the middle of the points, over distances that are far below any cell's.
        steps = 1e-4 * (points.mean(axis=0) - points)
        near, far = (float(self.pairs.mean_square_change(points, points + n * steps).sum()) for n in (1, 2))
        return float(np.clip(round(math.log2(far / near), 1), 0.1, 2)) if min(near, far) > 0 else 2.0

    def __str__(self) -> str:
        return str(self.pairs)

    def _as_modes(self, features: Floats, site: Site) -> Modes | None:
        points = np.concatenate([features[:: 1 + len(features) // 2000], site.typical_points])
        columns, pivots = kernel_columns(self.pairs, points, _LOW_RANK + 1, least=1e-10)
        if not 0 < len(pivots) <= _LOW_RANK:
            return None
        return Modes([_KernelMode(self.pairs, points[pivots], row) for row in np.linalg.inv(columns[pivots])])

    def _check_periodic(self, site: Site) -> None:
        points, others = site.ladder.mesh.points, site.typical_points
        for period in site.periods:
            # A kernel may wrap only once, so it is tried on the two sides alone.
            along = points @ period
            side = np.resize(points[along <= along.min() + 1e-9 * np.ptp(along)], others.shape)
            here, there = self.pairs(side, others), self.pairs(side + period, others)
            if np.abs(here - there).max() > 1e-6 * np.abs(self.pairs(others, others)).max():
                raise InputError(
                    f"The {self} is not periodic, as the domain is. Use Matern, which is made periodic, or a "
                    "kernel of sin(π (x − y) / L)."
                )


@dataclass(frozen=True)
class Matern(_Pairwise):
    """The kernel variance · 2^(1−ν) / Γ(ν) · ρ^ν K_ν(ρ), with ρ = √(2ν) |x − y| / length.

    The field is stationary up to the boundary. On a periodic domain it is made periodic.

    Attributes:
        length: the correlation length, in the mesh's units. With one for each coordinate, as in layered ground, each
            entry of x − y is divided by its own.
        nu: the smoothness ν, at most 30. ν = 0.5 gives exp(−|x − y| / length).
        variance: of W(1, x) at each point.

    Example:
        ```python
        import femspde as fs

        problem = fs.Problem("square", noise=fs.Additive(fs.Matern(0.3, nu=2.5)))
        ```
    """

    length: float | Sequence[float]
    nu: float = 1.5
    variance: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.length, list | tuple) or np.ndim(self.length):
            lengths = tuple(positive_number(each, "Each Matérn length") for each in np.array(self.length, object))
            object.__setattr__(self, "length", lengths)
        for name in ("length", "nu", "variance")[isinstance(self.length, tuple) :]:
            positive_number(getattr(self, name), f"The Matérn {name}")
        if self.nu > 30:
            raise InputError("A Matérn nu above 30 overflows. Use Kernel with its limit, a Gaussian.")

    @property
    def pairs(self) -> _Pairs:
        return _Pairs(UserFunction(self, "covariance kernel", ["x", "y"]))

    def fitted(self, site: Site) -> Covariance:
        return ShortRange.of(self, self.pairs, site) or self

    def field_order(self, points: Floats, dim: int) -> float:
        return min(2.0, 2 * self.nu)

    def growth(self, dim: int, order: float) -> Growth:
        return Growth.for_kernel(self.nu + dim / 2, dim)

    def enough_modes(self, site: Site, smoothing: float) -> int | None:
        """The share of the variance above the wavenumber k is about (1 + k² length² / 2ν)^−ν."""
        extent = np.ptp(site.ladder.mesh.local_points, axis=0)
        k = np.pi / extent.max() * 2 ** np.arange(0, 20, 0.125)
        left = _PIVOTING_LOSS * (1 + (k * np.min(self.length)) ** 2 / (2 * self.nu)) ** -self.nu
        enough = k[left / np.maximum((smoothing * k) ** 2, 1) < _NEGLIGIBLE_SHARE]
        return int(np.prod(1 + enough[0] * extent / np.pi)) if len(enough) else None

    def regularity(self, dim: int) -> float:
        return 1 + self.nu

    def __str__(self) -> str:
        return f"Matérn covariance of length {' by '.join(f'{each:g}' for each in np.atleast_1d(self.length))}"

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        if not np.ndim(self.length):
            return super().increments(space, modes, field, as_coefficients)
        lengths, unit = self._lengths(space.nodes.shape[1]), replace(self, length=1.0).pairs
        nodes = rolled_up(space.nodes / lengths, space.periods / lengths if len(space.periods) else space.periods)
        return NodalExpansion(kernel_columns(unit, nodes, modes or space.dofs)[0], False, False, unit(nodes, nodes))

    def _lengths(self, coordinates: int) -> Floats:
        if np.ndim(self.length) and np.size(self.length) != coordinates:
            raise InputError(f"The {self} needs one length, or one for each of the mesh's {coordinates} coordinates.")
        return np.broadcast_to(np.asarray(self.length, np.float64), coordinates)

    def _positions(self, space: Space) -> Floats:
        return rolled_up(space.nodes, space.periods)

    def __call__(self, x: Floats, y: Floats) -> Floats:
        if isinstance(self.length, tuple):
            rho = math.sqrt(2 * self.nu) * np.linalg.norm((x - y).T / self._lengths(len(x)), axis=-1).T
        else:
            rho = math.sqrt(2 * self.nu) / self.length * np.linalg.norm(x - y, axis=0)  # type: ignore[operator]
        if self.nu in (0.5, 1.5, 2.5):
            return self.variance * (1 + (self.nu > 1) * rho + (self.nu > 2) * rho**2 / 3) * np.exp(-rho)
        apart = np.maximum(rho, 1e-8)
        shape = 2 ** (1 - self.nu) / math.gamma(self.nu) * apart**self.nu * scipy.special.kv(self.nu, apart)
        return self.variance * np.where(rho > 0, np.minimum(shape, 1), 1)
