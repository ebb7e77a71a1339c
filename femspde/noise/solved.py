"""Noise with Q = (−A_N)^−s and no truncation: a white-noise load, then a few sparse solves."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Sparse
from femspde.kernels.elimination import decompose
from femspde.kernels.factor import Factor, significant
from femspde.kernels.inverse import inverse_diagonal
from femspde.kernels.lane_arrays import empty_block, whole_groups
from femspde.kernels.sparse import Rows
from femspde.noise.increments import Increments, Leading, root_mean_squares
from femspde.noise.level_coupling import Coupling, Nesting, first_normals
from femspde.noise.rational import partial_fractions
from femspde.sharing import side_by_side
from femspde.space.protocol import Pencil
from femspde.space.sparse_resolvent import with_identity_rows

# The increments are single precision, and the factor of a mass matrix decays fast: most of it lies below this.
_ROOT_TOLERANCE = 1e-8


class SolvedIncrements(Increments):
    """W = Σ_j c_j (S + σ_j B)⁻¹ b, where the load b has covariance B. For white noise, W = B⁻¹ b."""

    def __init__(self, pencil: Pencil, smoothness: float, lowest: float, nodes: Floats, mean_zero: bool) -> None:
        super().__init__(len(nodes), len(nodes), lowest ** (-smoothness / 2) / float(np.sqrt(pencil.measure)))
        self._pinned, self._nodes = pencil.pinned & (smoothness != 0), nodes
        self._mass, self._stiffness, self._lowest = pencil.mass, pencil.stiffness, lowest
        lower, pivots = decompose(with_identity_rows(self._mass, self._pinned))
        lower = significant(lower, pivots, _ROOT_TOLERANCE)
        self._root = Rows.of((lower + sp.eye_array(self.rows)) @ sp.diags_array(np.sqrt(pivots) * ~self._pinned))
        self._mass_factor = Factor.stacked([(lower, pivots)])
        self.load = self._root.times
        # The load of the constant whose integral is 1, if that mode is left out.
        self._constant = self._mass.sum(axis=1)[:, None] / pencil.measure if mean_zero else None
        self._measure = pencil.measure
        self._weights: Floats
        self._shifts: Floats
        if smoothness == 0:
            self._weights, self._shifts, self._factors = np.ones(1), np.zeros(0), [self._mass_factor]
            return
        # Galerkin subspaces need the rounding up.
        spread = 2 ** float(np.ceil(np.log2(pencil.highest / lowest) + 0.3))
        weights, shifts = partial_fractions(smoothness / 2, spread, singular=mean_zero)
        self._weights, self._shifts = weights * lowest ** (1 - smoothness / 2), shifts * lowest
        self._factors = list(side_by_side(*(partial(Factor.of, self._shifted(shift)) for shift in self._shifts)))

    def fill(self, normals: Floats, out: Floats) -> None:
        for step, values in zip(normals, out, strict=True):
            load = self._root.times(step)
            if self._constant is not None:
                load = load - self._constant * load.sum(axis=0, dtype=np.float64)
            block = whole_groups(load)
            total = empty_block(*block.shape)
            for pole, (weight, factor) in enumerate(zip(self._weights, self._factors, strict=True)):
                factor.solve_into(block, total, weight / self.scale, add=pole > 0)
            values[:] = total[:, : load.shape[1]]

    def coupling(self, fine: Increments, nesting: Nesting) -> Coupling:
        """Restricting the finer level's load is exact."""
        load = fine.load
        if load is None or nesting.fine is nesting.coarse:
            return first_normals(self.count)
        restriction = Rows.of(nesting.lift.T)
        return lambda normals: np.array([self._whitened(restriction.times(load(step))) for step in normals], np.float32)

    @cached_property
    def variance(self) -> Floats:
        """The square of the partial fractions is again a sum of them, with double poles at the same places."""
        if not len(self._shifts):
            return inverse_diagonal(self._mass) - (self._constant is not None) / self._measure
        total = np.zeros(self.rows)
        if self._constant is not None:
            total -= (self._weights / self._shifts).sum() ** 2 / self._measure
        for pole, (weight, shift) in enumerate(zip(self._weights, self._shifts, strict=True)):
            others = np.arange(len(self._shifts)) != pole
            simple = 2 * weight * (self._weights[others] / (self._shifts[others] - shift)).sum()
            step = 1e-4 * (shift + self._lowest)
            below, above = (inverse_diagonal(self._shifted(shift + side * step)) for side in (-1, 1))
            total += simple * (below + above) / 2 + weight**2 * (below - above) / (2 * step)
        return np.where(self._pinned, 0, total)

    def _leading(self, count: int) -> Leading:
        """Low waves on the bounding box, smoothed once by Q, stand in for the lowest eigenmodes."""
        count = min(count, int((~self._pinned).sum()))
        skipped = int(self._constant is not None)
        shapes = _low_waves(self._nodes, min(count + skipped, self.rows))[:, skipped:]
        if len(self._shifts):
            shapes = self.field(self._whitened(self._mass @ shapes)) / self.scale
        directions, _ = np.linalg.qr(self._whitened(self._mass @ shapes))
        fields = self.field(directions) / self.scale
        if len(self._shifts):
            rotation = np.linalg.eigh(fields.T @ (self._mass @ fields))[1][:, ::-1]
            directions, fields = directions @ rotation, fields @ rotation
        sizes = np.minimum.accumulate(self.scale * root_mean_squares(fields))
        return np.ascontiguousarray(directions, np.float32), sizes

    def _whitened(self, loads: Floats) -> Floats:
        """The normals that give these loads."""
        return self._mass_factor.whiten(loads * ~self._pinned[:, None])

    def _shifted(self, shift: float) -> Sparse:
        return with_identity_rows(self._stiffness + shift * self._mass, self._pinned)


def _low_waves(nodes: Floats, count: int) -> Floats:
    """(nodes, count) products of cosines, the longest waves first."""
    nodes = nodes[:, np.ptp(nodes, axis=0) > 0]
    lengths, dim = np.ptp(nodes, axis=0), nodes.shape[1]
    if not dim:
        return np.ones((len(nodes), count))
    orders = np.indices((min(count, 2 + int(4 * count ** (1 / dim))),) * dim).reshape(dim, -1).T
    orders = orders[np.argsort(((orders / lengths) ** 2).sum(axis=1), kind="stable")[:count]]
    waves = np.ones((len(nodes), count))
    for along, order in zip(((nodes - nodes.min(axis=0)) / lengths).T, orders.T, strict=True):
        waves *= np.cos(np.pi * np.outer(along, np.arange(order.max() + 1)))[:, order]
    return waves
