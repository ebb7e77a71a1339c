"""The lowest eigenpairs of a finite element operator, continued from those of the level below."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from femspde.arrays import Floats, Sparse
from femspde.kernels.elimination import NotPositiveDefiniteError
from femspde.kernels.factor import Factor
from femspde.kernels.sparse import Rows
from femspde.sharing import side_by_side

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


def lowest_eigenpairs(stiffness: Sparse, mass: Sparse, count: int, guide: Floats, dim: int) -> tuple[Floats, Floats]:
    """The `with_guard_modes(count)` lowest eigenvalues and (unknowns, modes) vectors, or all that there are.

    `guide` holds the level below's vectors. They start the iteration, and fix the signs and the
    rotation inside a cluster of equal eigenvalues, so that the modes of all levels form one family.
    """
    size = mass.shape[0]
    width = min(size, with_guard_modes(count))
    scale = mass.diagonal().sum()
    # The random part fills missing columns and breaks ties in the same way in any units.
    start = np.random.default_rng(0).standard_normal((width, size)).T / np.sqrt(scale)
    known = min(width, guide.shape[1])
    start[:, :known] *= 1e-6
    start[:, :known] += guide[:, :known]
    if size <= max(_DENSE_BELOW, 3 * width):
        values, vectors = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    else:
        values, vectors = _iterate(stiffness, mass, start, count, dim)
    aligned = _aligned(values, vectors, Rows.of(mass).times(start))
    if (mass @ aligned[:, 0]).sum() < 0:
        aligned[:, 0] *= -1
    return values[:width], aligned


def _iterate(stiffness: Sparse, mass: Sparse, vectors: Floats, count: int, dim: int) -> tuple[Floats, Floats]:
    """Inverse subspace iteration. The highest modes are left least accurate, as they matter least."""
    factor, shift = _shifted_factor(stiffness, mass, dim)
    mass_rows = Rows.of(mass)
    loads = mass_rows.times(vectors)
    previous = np.inf
    for _ in range(_MOST_ITERATIONS):
        vectors = factor.solve(loads)
        energy = _product(vectors.T, loads)
        loads = mass_rows.times(vectors)
        lengths = np.sqrt(energy.diagonal())
        lengths = np.outer(lengths, lengths)
        inverses, rotation = scipy.linalg.eigh(_product(vectors.T, loads) / lengths, energy / lengths)
        values = 1 / inverses[::-1]
        rotation = rotation[:, ::-1] * np.sqrt(values) / np.sqrt(energy.diagonal())[:, None]
        change = np.abs(previous - values)[:count] / values[:count]
        if (change <= 1e-7 + 1e-2 * (values[:count] / values[-1]) ** 3).all():
            break
        previous, loads = values, _product(loads, rotation)
    return values - shift, _product(vectors, rotation)


def _product(left: Floats, right: Floats) -> Floats:
    """In two halves, so that an idle worker can take one. They are the same with any workers, and so are the bits."""
    out, middle = np.empty((len(left), right.shape[1])), len(left) // 2
    side_by_side(*(partial(np.matmul, left[rows], right, out[rows]) for rows in (slice(middle), slice(middle, None))))
    return out


def _shifted_factor(stiffness: Sparse, mass: Sparse, dim: int) -> tuple[Factor, float]:
    """Zero-flux boundaries and negative reaction rates need a shift to be positive definite."""
    shift = 0.1 * np.abs(stiffness.diagonal()).sum() / mass.diagonal().sum() * mass.shape[0] ** (-2 / dim)
    while True:
        try:
            return Factor.of(stiffness + shift * mass), shift
        except NotPositiveDefiniteError:
            shift *= 3.1


def _aligned(values: Floats, vectors: Floats, targets: Floats) -> Floats:
    width = targets.shape[1]
    aligned = np.empty((len(vectors), width))
    for first, last in _clusters(values, width):
        cluster = vectors[:, first:last]
        rotation, triangle = np.linalg.qr(cluster.T @ targets[:, first:last])
        aligned[:, first:last] = cluster @ (rotation * np.where(triangle.diagonal() < 0, -1, 1))
    return aligned


def _clusters(values: Floats, width: int) -> Iterator[tuple[int, int]]:
    floor = 1e-5 * np.abs(values[:width]).max()
    ends = np.flatnonzero(np.diff(values) > _EQUAL_EIGENVALUES * (np.abs(values[1:]) + floor)) + 1
    first = 0
    for last in [*ends, len(values)]:
        if first < width:
            yield first, last
        first = last
