"""The lowest eigenpairs of a finite element operator, continued from those of the level below."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import scipy.linalg

from femspde.arrays import Floats, Sparse
from femspde.kernels.elimination import NotPositiveDefiniteError
from femspde.kernels.factor import Factor
from femspde.kernels.lane_arrays import LANES, empty_block, padded
from femspde.kernels.sparse import Rows
from femspde.once import Once
from femspde.sharing import product, side_by_side

_DENSE_BELOW = 300
_MOST_ITERATIONS = 30
_EQUAL_EIGENVALUES = 1e-7


@dataclass(frozen=True)
class NodalModes:
    values: Floats
    vectors: Floats  # (size, modes)
    mass: Rows

    def combine(self, coefficients: Floats) -> Floats:
        return self.vectors @ coefficients

    def coefficients(self, field: Floats) -> Floats:
        return self._duals @ field

    def squares_at_nodes(self, weights: Floats) -> Floats:
        return self.vectors**2 @ weights

    @cached_property
    def _duals(self) -> Floats:
        return np.ascontiguousarray(self.mass.times(self.vectors).T)


def with_guard_modes(count: int) -> int:
    """How many vectors to iterate on for `count` good ones."""
    return count + max(8, count // 4)


class Eigenproblem:
    """S u = λ B u, on the free nodes of one level."""

    def __init__(self, stiffness: Sparse, mass: Sparse, dim: int) -> None:
        self._stiffness, self._mass, self._dim, self._cache = stiffness, mass, dim, Once()
        self._mass_rows = Rows.of(mass)

    def lowest(self, count: int, guide: Callable[[], Floats]) -> tuple[Floats, Floats]:
        """The `with_guard_modes(count)` lowest eigenvalues and (unknowns, modes) vectors, or all that there are.

        `guide` gives the level below's vectors. They start the iteration, and fix the signs and the
        rotation inside a cluster of equal eigenvalues, so that the modes of all levels form one family.
        """
        size = self._mass.shape[0]
        width = min(size, with_guard_modes(count))
        dense = size <= max(_DENSE_BELOW, 3 * width)
        known, prepared, start = side_by_side(
            guide, self._all_pairs if dense else self._shifted_factor, partial(self._random_block, width)
        )
        columns = min(width, known.shape[1])
        start[:, :columns] *= 1e-6
        start[:, :columns] += known[:, :columns]
        del known
        targets = self._mass_rows.times(start)
        values, vectors = map(np.copy, prepared) if dense else self._iterate(prepared, targets, count, start)
        _align(values, vectors, targets[:, :width])
        if (self._mass @ vectors[:, 0]).sum() < 0:
            vectors[:, 0] *= -1
        return values[:width], vectors[:, :width]

    def _random_block(self, width: int) -> Floats:
        """It fills missing columns and breaks ties, in the same way in any units."""
        rng, size, unit = np.random.default_rng(0), self._mass.shape[0], np.sqrt(self._mass.diagonal().sum())
        block = _padded_block(size, width)
        for first in range(0, width, LANES):
            last = min(width, first + LANES)
            block[:, first:last] = rng.standard_normal((last - first, size)).T / unit
        return block

    def _all_pairs(self) -> tuple[Floats, Floats]:
        """Kept, since each finer level asks again for more of them."""
        return self._cache.get("all", lambda: scipy.linalg.eigh(self._stiffness.toarray(), self._mass.toarray()))

    def _shifted_factor(self) -> tuple[Factor, float]:
        """Zero-flux boundaries and negative reaction rates need a shift to be positive definite."""
        stiffness, mass = self._stiffness, self._mass
        shift = 0.1 * np.abs(stiffness.diagonal()).sum() / mass.diagonal().sum() * mass.shape[0] ** (-2 / self._dim)
        while True:
            try:
                return Factor.of(stiffness + shift * mass), shift
            except NotPositiveDefiniteError:
                shift *= 3.1

    def _iterate(self, shifted: tuple[Factor, float], first: Floats, count: int, work: Floats) -> tuple[Floats, Floats]:
        """Inverse subspace iteration from the `first` loads. The highest modes matter least, and are least accurate.

        Blocks are used again, `work` too, since fresh memory takes longer than a solve.
        """
        size, width, previous = len(first), with_guard_modes(count), np.inf
        loads, images, rotated = first, _padded_block(size, width), _padded_block(size, width)
        (factor, shift), vectors = shifted, work[:, :width]
        for _ in range(_MOST_ITERATIONS):
            factor.solve_into(loads, work)
            energy = product(vectors.T, loads[:, :width])
            self._mass_rows.times(work, images)
            lengths = np.sqrt(energy.diagonal())
            lengths = np.outer(lengths, lengths)
            inverses, rotation = scipy.linalg.eigh(product(vectors.T, images[:, :width]) / lengths, energy / lengths)
            values = 1 / inverses[::-1]
            rotation = rotation[:, ::-1] * np.sqrt(values) / np.sqrt(energy.diagonal())[:, None]
            change = np.abs(previous - values)[:count] / values[:count]
            if (change <= 1e-7 + 1e-2 * (values[:count] / values[-1]) ** 3).all():
                break
            product(images[:, :width], rotation, rotated[:, :width])
            previous, loads = values, rotated
        return values - shift, product(vectors, rotation, rotated[:, :width])


def _padded_block(rows: int, width: int) -> Floats:
    """With zeros beyond the width."""
    block = empty_block(rows, padded(width))
    block[:, width:] = 0
    return block


def _align(values: Floats, vectors: Floats, targets: Floats) -> None:
    """Turn the first vectors, in place, towards the targets."""
    width = targets.shape[1]
    aligned = vectors[:, :width]
    aligned *= np.where(np.einsum("ik,ik->k", aligned, targets) < 0, -1.0, 1.0)
    for first, last in _clusters(values, width):
        cluster = vectors[:, first:last]
        rotation, triangle = np.linalg.qr(cluster.T @ targets[:, first:last])
        aligned[:, first:last] = cluster @ (rotation * np.where(triangle.diagonal() < 0, -1, 1))


def _clusters(values: Floats, width: int) -> list[tuple[int, int]]:
    """The ranges of several equal eigenvalues that start below `width`."""
    floor = 1e-5 * np.abs(values[:width]).max()
    ends = np.flatnonzero(np.diff(values) > _EQUAL_EIGENVALUES * (np.abs(values[1:]) + floor)) + 1
    return [(first, last) for first, last in pairwise([0, *ends, len(values)]) if first < min(width, last - 1)]
