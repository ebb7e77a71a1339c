"""Increments of a Wiener process on one level, as a linear map of independent standard normals."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg

from femspde.arrays import Floats
from femspde.noise.level_coupling import (
    Coupling,
    Nesting,
    closest_rotation,
    first_normals,
    same_modes,
    white_noise_in_modes,
)
from femspde.once import Once
from femspde.sharing import product
from femspde.space.protocol import Eigenpairs, Space

# (count, n) orthonormal directions among the normals, or None for the first n normals; and their (n,) sizes.
Leading = tuple[Floats | None, Floats]


class Increments:
    """Over a time of 1, W is `scale` times what `fill` writes.

    `fill` works in single precision, which changes the covariance by about 1e-7 of itself and halves
    the cost. The scale is kept apart so that no choice of units can overflow.

    count: the normals for one increment.
    rows: nodes, or modes if the increments are given as coefficients.
    load: where the normals stand for white noise, their map to its integrals against the basis functions.
    """

    load: Callable[[Floats], Floats] | None = None

    def __init__(self, count: int, rows: int, scale: float) -> None:
        self.count, self.rows, self.scale, self._cache = count, rows, scale, Once()

    def fill(self, normals: Floats, out: Floats) -> None:
        """From (steps, count, samples) to (steps, rows, samples)."""
        raise NotImplementedError

    @property
    def variance(self) -> Floats:
        """q = Σ η_k e_k² in each row, over this level's modes."""
        raise NotImplementedError

    @property
    def full_variance(self) -> Floats:
        """The same with the modes that the level leaves out, where their share is known."""
        return self.variance

    def leading(self, most: int) -> Leading:
        """Up to `most` directions that matter most, the largest first.

        A direction's size is the root mean square of the field that it drives, in the units of W.
        """
        return self._cache.get(most, lambda: self._leading(min(most, self.count)))

    def coupling(self, fine: "Increments", nesting: Nesting) -> Coupling:
        """The map from the normals of a finer level to those of this one."""
        return same_modes(self.count, fine.count, nesting)

    def field(self, normals: Floats) -> Floats:
        """(rows, samples) values of W, for (count, samples) normals."""
        out = np.empty((1, self.rows, normals.shape[-1]), np.float32)
        self.fill(np.ascontiguousarray(normals, np.float32)[None], out)
        return self.scale * out[0].astype(np.float64)

    def _leading(self, count: int) -> Leading:
        return None, root_mean_squares(self.field(np.eye(self.count, count)))


def root_mean_squares(fields: Floats) -> Floats:
    size = size_of(fields)
    return size * np.sqrt(np.mean((fields / size) ** 2, axis=0))


def size_of(values: Floats) -> float:
    return float(np.maximum(values.max(initial=0), -values.min(initial=0))) or 1.0


class NodalExpansion(Increments):
    """Σ_k columns[:, k] w_k.

    numbered: whether w_k means the same on every level.
    ordered: whether the columns are orthogonal already, and fall in size.
    """

    def __init__(
        self, columns: Floats, numbered: bool, ordered: bool = False, full_variance: Floats | None = None
    ) -> None:
        super().__init__(columns.shape[1], len(columns), size_of(columns))
        self._numbered, self._ordered, self._full_variance = numbered, ordered, full_variance
        self.columns = np.divide(columns, self.scale, out=np.empty(columns.shape, np.float32))
        # Subnormal numbers are slow, and far below the rounding error of the sum.
        self.columns[np.abs(self.columns) < 1e-18] = 0

    def fill(self, normals: Floats, out: Floats) -> None:
        if self.count == 1:
            np.multiply(self.columns, normals, out=out)
        else:
            product(self.columns, normals, out)

    @cached_property
    def variance(self) -> Floats:
        return self.scale**2 * np.einsum("ik,ik->i", self.columns, self.columns, dtype=np.float64)

    @property
    def full_variance(self) -> Floats:
        return self.variance if self._full_variance is None else self._full_variance

    def coupling(self, fine: Increments, nesting: Nesting) -> Coupling:
        if fine.load:
            return white_noise_in_modes(fine.load, self.columns, nesting)
        if self._numbered or fine is self:
            return first_normals(self.count)
        assert isinstance(fine, NodalExpansion)
        return closest_rotation(fine.columns, self.columns, nesting)

    def _leading(self, count: int) -> Leading:
        if self._ordered or self.count == 1:
            return None, self.scale * root_mean_squares(self.columns[:, :count].astype(np.float64))
        gram = (self.columns.T @ self.columns).astype(np.float64) / self.rows
        squares, directions = scipy.linalg.eigh(gram, subset_by_index=(self.count - count, self.count - 1))
        sizes = self.scale * np.sqrt(np.maximum(squares[::-1], 0))
        return np.ascontiguousarray(directions[:, ::-1], np.float32), sizes


class ModeCoefficients(Increments):
    """The coefficients √η_k w_k of W in the eigenbasis."""

    def __init__(self, amplitudes: Floats, space: Space) -> None:
        super().__init__(len(amplitudes), len(amplitudes), size_of(amplitudes))
        self._amplitudes, self._space = amplitudes, space
        self._scaled = (amplitudes / self.scale).astype(np.float32)[:, None]

    def fill(self, normals: Floats, out: Floats) -> None:
        np.multiply(self._scaled, normals, out=out)

    @cached_property
    def variance(self) -> Floats:
        return self._amplitudes**2

    def _leading(self, count: int) -> Leading:
        return None, self._amplitudes[:count] / np.sqrt(self._space.node_weights.sum())


class TransformedExpansion(Increments):
    """Σ √η_k e_k w_k at the nodes of a space whose basis is the modes, by fast transforms."""

    def __init__(self, space: Space, modes: Eigenpairs, amplitudes: Floats) -> None:
        scale = size_of(amplitudes) / float(np.sqrt(space.node_weights.sum()))
        super().__init__(len(amplitudes), len(space.nodes), scale)
        self._space, self._modes, self._amplitudes = space, modes, amplitudes
        self._scaled = (amplitudes / self.scale).astype(np.float32)[:, None]

    def fill(self, normals: Floats, out: Floats) -> None:
        field = np.zeros((self._space.size, normals.shape[-1]), np.float32)
        for step, values in zip(normals, out, strict=True):
            np.multiply(self._scaled, step, out=field[: self.count])
            values[:] = self._space.to_nodes(field)

    @cached_property
    def variance(self) -> Floats:
        return self._modes.squares_at_nodes(self._amplitudes**2)

    def _leading(self, count: int) -> Leading:
        return None, self._amplitudes[:count] / np.sqrt(self._space.node_weights.sum())
