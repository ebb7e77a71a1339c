"""Noise with Q = (−A_N)^−s and no truncation: a white-noise load, then a few sparse solves."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Sparse
from femspde.kernels.blocks import empty_block, whole_groups
from femspde.kernels.elimination import decompose
from femspde.kernels.factor import Factor, significant
from femspde.kernels.inverse import inverse_diagonal
from femspde.kernels.sparse import Rows
from femspde.noise.rational import partial_fractions
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.sparse_resolvent import with_identity_rows

# The increments are single precision, and the factor of a mass matrix decays fast: most of it lies below this.
_ROOT_TOLERANCE = 1e-8


class SolvedIncrements:
    """W = Σ_j c_j (S + σ_j B)⁻¹ b, where the load b has covariance B. For white noise, W = B⁻¹ b."""

    def __init__(self, space: FiniteElementSpace, smoothness: float, field: int, lowest: float) -> None:
        self.rows = self.count = space.size
        self._pinned = space.pinned[field] & (smoothness != 0)
        self._mass, self._stiffness, self._lowest = space.mass, space.stiffness[field], lowest
        lower, pivots = decompose(with_identity_rows(self._mass, self._pinned))
        lower = significant(lower, pivots, _ROOT_TOLERANCE)
        self._root = Rows.of((lower + sp.eye_array(self.rows)) @ sp.diags_array(np.sqrt(pivots) * ~self._pinned))
        self._mass_factor = Factor.stacked([(lower, pivots)])
        self.scale = lowest ** (-smoothness / 2) / float(np.sqrt(space.mesh.measure))
        self._weights: Floats
        self._shifts: Floats
        if smoothness == 0:
            self._weights, self._shifts, self._factors = np.ones(1), np.zeros(0), [self._mass_factor]
            return
        # On a simplex, B is at least its lumped form over dim + 2. Galerkin subspaces need the rounding up.
        highest = (space.mesh.dim + 2) * (abs(self._stiffness).sum(axis=1) / self._mass.sum(axis=1)).max()
        weights, shifts = partial_fractions(smoothness / 2, 2 ** float(np.ceil(np.log2(highest / lowest) + 0.3)))
        self._weights, self._shifts = weights * lowest ** (1 - smoothness / 2), shifts * lowest
        self._factors = [Factor.of(self._shifted(shift)) for shift in self._shifts]

    def load(self, normals: Floats) -> Floats:
        """White noise's integrals against the basis functions, from (count, samples) normals."""
        return self._root.times(normals)

    def fill(self, normals: Floats, out: Floats) -> None:
        for step, values in zip(normals, out, strict=True):
            load = self.load(step)
            block = whole_groups(load)
            total = empty_block(*block.shape)
            for pole, (weight, factor) in enumerate(zip(self._weights, self._factors, strict=True)):
                factor.solve_into(block, total, weight / self.scale, add=pole > 0)
            values[:] = total[:, : load.shape[1]]

    def normals_from(self, finer: "SolvedIncrements", restriction: Rows, normals: Floats) -> Floats:
        """This level's normals for the finer level's (count, samples). Restricting the load is exact."""
        return self._mass_factor.whiten(restriction.times(finer.load(normals)) * ~self._pinned[:, None])

    @cached_property
    def variance(self) -> Floats:
        """The square of the partial fractions is again a sum of them, with double poles at the same places."""
        if not len(self._shifts):
            return inverse_diagonal(self._mass)
        total = np.zeros(self.rows)
        for pole, (weight, shift) in enumerate(zip(self._weights, self._shifts, strict=True)):
            others = np.arange(len(self._shifts)) != pole
            simple = 2 * weight * (self._weights[others] / (self._shifts[others] - shift)).sum()
            step = 1e-4 * (shift + self._lowest)
            below, above = (inverse_diagonal(self._shifted(shift + side * step)) for side in (-1, 1))
            total += simple * (below + above) / 2 + weight**2 * (below - above) / (2 * step)
        return np.where(self._pinned, 0, total)

    def _shifted(self, shift: float) -> Sparse:
        return with_identity_rows(self._stiffness + shift * self._mass, self._pinned)
