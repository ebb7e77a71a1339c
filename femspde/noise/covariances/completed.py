"""The covariance of a random initial value, with the variance that a level's modes leave out."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Floats
from femspde.noise.covariances.base import Covariance, Site
from femspde.noise.factorization import PairFunction
from femspde.noise.increments import Increments, Leading, size_of
from femspde.noise.level_coupling import Coupling, Nesting
from femspde.noise.spectrum import Spectrum
from femspde.noise.truncation import Growth
from femspde.space.protocol import Ladder, Space


@dataclass(frozen=True)
class Completed(Covariance):
    """Each node also gets an independent normal number, which makes up its variance. So its law is the true one."""

    inner: Covariance

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        return _WithRemainder(self.inner.increments(space, modes, field, as_coefficients), modes or space.dofs)

    def spectrum(self, site: Site) -> Spectrum | None:
        return self.inner.spectrum(site)

    def field_order(self, points: Floats, dim: int) -> float:
        return self.inner.field_order(points, dim)

    def growth(self, dim: int, order: float) -> Growth:
        return self.inner.growth(dim, order)

    def modes_on(self, ladder: Ladder, resolution: int) -> int | None:
        return self.inner.modes_on(ladder, resolution)

    @property
    def pair_function(self) -> PairFunction | None:
        return self.inner.pair_function

    @property
    def is_factorized(self) -> bool:
        return True

    @property
    def work_per_mode(self) -> float | None:
        return self.inner.work_per_mode

    def __str__(self) -> str:
        return str(self.inner)


class _WithRemainder(Increments):
    """The normals of the nodes come first. There is room for all `modes` after them, even if fewer are used."""

    def __init__(self, inner: Increments, modes: int) -> None:
        left = np.sqrt(np.maximum(inner.full_variance - inner.variance, 0))
        super().__init__(inner.rows + max(modes, inner.count), inner.rows, max(inner.scale, size_of(left) * left.any()))
        self._inner, self._left = inner, (left / self.scale).astype(np.float32)[:, None]

    def fill(self, normals: Floats, out: Floats) -> None:
        self._inner.fill(normals[:, self.rows : self.rows + self._inner.count], out)
        out *= np.float32(self._inner.scale / self.scale)
        out += self._left * normals[:, : self.rows]

    @property
    def variance(self) -> Floats:
        return self._inner.full_variance

    def coupling(self, fine: Increments, nesting: Nesting) -> Coupling:
        assert isinstance(fine, _WithRemainder)
        of_modes = self._inner.coupling(fine._inner, nesting)
        nearest = KDTree(nesting.fine.nodes).query(nesting.coarse.nodes)[1]
        if len(np.unique(nearest)) < self.rows:
            nearest = np.arange(self.rows)

        def coupled(normals: Floats) -> Floats:
            result = np.zeros((len(normals), self.count, normals.shape[-1]), np.float32)
            result[:, : self.rows] = normals[:, nearest]
            result[:, self.rows : self.rows + self._inner.count] = of_modes(normals[:, fine.rows :])
            return result

        return coupled

    def _leading(self, count: int) -> Leading:
        inner, sizes = self._inner.leading(count)
        directions = np.zeros((self.count, len(sizes)), np.float32)
        directions[self.rows : self.rows + self._inner.count] = (
            np.eye(self._inner.count, len(sizes)) if inner is None else inner
        )
        return directions, sizes
