"""A stationary field of short range, as a Fourier series on a box around the domain.

The box is longer than the domain by the range, so the series has the kernel's covariance inside. A level takes the
waves that its nodes can carry. So it never aliases, and its long waves are those of every other level.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Protocol

import numpy as np
import scipy.fft
import scipy.sparse as sp

from femspde.arrays import Floats, Indices
from femspde.noise.increments import Increments, Leading, size_of
from femspde.noise.level_coupling import Coupling, Nesting

# Entries in the matrix of one axis, above which a fast transform takes its place: on a line, and otherwise.
_LARGEST_MATRIX = (300_000, 2_000_000)


class PeriodicKernel(Protocol):
    """A kernel on a box with this (coordinates,) corner and these periods."""

    @property
    def corner(self) -> Floats: ...
    @property
    def periods(self) -> Floats: ...
    @property
    def most_orders(self) -> Indices: ...

    def variances(self, orders: Indices) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Waves:
    """The kernel on a grid of lags from 0, and the box.

    corner, periods: (coordinates,) of the box.
    steps: (coordinates,) between the lags.
    table: the kernel's values, with an axis for each coordinate. It is even along each.
    """

    corner: Floats
    periods: Floats
    steps: Floats
    table: Floats

    @property
    def most_orders(self) -> Indices:
        """Higher ones the table cannot tell. Their variance is folded into the last that it can."""
        return (self.periods / (2 * self.steps)).astype(int)

    def density(self, wavenumbers: list[Floats]) -> Floats:
        """The kernel's Fourier transform on a tensor grid, by the trapezoidal rule."""
        values = self.table
        for k, step, count in zip(wavenumbers, self.steps, self.table.shape, strict=True):
            weights = np.where(np.arange(count) > 0, 2 * step, step)
            parts = np.array_split(k, 1 + len(k) * count // 2_000_000)
            sums = [
                np.tensordot(values, np.cos(np.outer(step * np.arange(count), part)) * weights[:, None], (0, 0))
                for part in parts
            ]
            values = np.concatenate(sums, axis=-1)
        return values

    def variances(self, orders: Indices) -> Floats:
        """Of each product of 1, √2 cos and √2 sin up to these orders, in that sequence along each axis."""
        density = self.density(
            [2 * np.pi * np.arange(n + 1) / period for n, period in zip(orders, self.periods, strict=True)]
        )
        return np.maximum(density, 0)[np.ix_(*((np.arange(2 * n + 1) + 1) // 2 for n in orders))] / self.periods.prod()


class _Axis:
    """From the coefficients along one coordinate to values on a grid, between whose points the nodes lie."""

    def __init__(self, positions: Floats, order: int, exact: bool, largest: int) -> None:
        """`positions` are the nodes', as shares of the period. If `exact`, the grid is theirs."""
        self._order, self._matrix = order, None
        grid, self.below = np.unique(positions.round(12), return_inverse=True)
        self.shares, self.losses = np.zeros(len(positions)), np.zeros(2 * order + 1)
        waves = (np.arange(2 * order + 1) + 1) // 2
        if not exact or len(grid) * len(waves) > largest:
            # Four points to the shortest wave make the interpolation's error a quarter of the elements' own.
            self._size = scipy.fft.next_fast_len(4 * order + 4, real=True)
            self.below = np.minimum((positions * self._size).astype(int), self._size - 1)
            self.shares = positions * self._size - self.below
            self.losses = 1 - np.cos(2 * np.pi * waves / self._size)
            grid = np.arange(self.below.max() + 2) / self._size
        self.count = len(grid)
        if len(grid) * len(waves) <= largest:
            phases = np.where(np.arange(len(waves)) % 2, 0, np.pi / 2) * (waves > 0)
            matrix = np.cos(2 * np.pi * np.outer(grid, waves) - phases) * np.where(waves > 0, math.sqrt(2), 1)
            self._matrix = matrix.astype(np.float32)

    def __call__(self, values: Floats) -> Floats:
        """From (before, coefficients, after) to (before, grid, after)."""
        if self._matrix is not None:
            return self._matrix @ values
        halves = np.zeros((len(values), self._order + 1, values.shape[2]), np.complex64)
        halves.real[:, 0] = values[:, 0]
        halves.real[:, 1:], halves.imag[:, 1:] = values[:, 1::2] / math.sqrt(2), values[:, 2::2] / -math.sqrt(2)
        return scipy.fft.irfft(halves, self._size, axis=1, norm="forward").take(range(self.count), 1, mode="wrap")


class FourierIncrements(Increments):
    """The waves up to these orders along each coordinate, times the `deviation` at each node."""

    def __init__(self, waves: PeriodicKernel, orders: Indices, nodes: Floats, deviation: Floats) -> None:
        self._variances, self._deviation = waves.variances(orders), deviation
        amplitudes = np.sqrt(self._variances)
        super().__init__(amplitudes.size, len(nodes), size_of(amplitudes) * size_of(deviation))
        self._amplitudes = (amplitudes.ravel() / size_of(amplitudes)).astype(np.float32)
        # The normals drive the waves from the largest down.
        self._places = np.argsort(-self._amplitudes, kind="stable")
        self._numbers = np.argsort(self._places)
        positions = np.maximum((nodes - waves.corner) / waves.periods, 0).T
        on_a_grid = math.prod(len(np.unique(each.round(12))) for each in positions) <= 2 * len(nodes)
        largest = _LARGEST_MATRIX[len(positions) > 1]
        self._axes = [
            _Axis(each, int(order), on_a_grid, largest) for each, order in zip(positions, orders, strict=True)
        ]
        self._to_nodes = self._interpolation(deviation / size_of(deviation))

    def fill(self, normals: Floats, out: Floats) -> None:
        for step, values in zip(normals, out, strict=True):
            field, done = step[self._numbers] * self._amplitudes[:, None], 1
            for axis, count in zip(self._axes, self._variances.shape, strict=True):
                field, done = axis(field.reshape(done, count, -1)), done * axis.count
            values[:] = self._to_nodes @ field.reshape(done, -1)

    @cached_property
    def variance(self) -> Floats:
        """Between two grid points, a cosine and its sine lose 2 θ (1 − θ) (1 − cos kδ) of their sum of squares."""
        total = np.zeros(self.rows)
        for chosen in product((False, True), repeat=len(self._axes)):
            pairs = list(zip(self._axes, chosen, strict=True))
            losses = reduce(np.multiply.outer, [axis.losses if lost else 1 + 0 * axis.losses for axis, lost in pairs])
            shares = math.prod(-2 * axis.shares * (1 - axis.shares) for axis, lost in pairs if lost)
            total += shares * (losses * self._variances).sum()
        return total * self._deviation**2

    @property
    def full_variance(self) -> Floats:
        return self._deviation**2

    def coupling(self, fine: Increments, nesting: Nesting) -> Coupling:
        assert isinstance(fine, FourierIncrements)
        shared = fine._numbers.reshape(fine._variances.shape)[tuple(map(slice, self._variances.shape))]
        numbers = shared.ravel()[self._places]
        return lambda normals: normals[:, numbers]

    def _leading(self, count: int) -> Leading:
        size = np.sqrt(np.mean((self._deviation / size_of(self._deviation)) ** 2))
        return None, self.scale * size * self._amplitudes[self._places[:count]].astype(np.float64)

    def _interpolation(self, factors: Floats) -> sp.csr_array:
        shape, rows = tuple(axis.count for axis in self._axes), np.arange(self.rows)
        matrix = sp.csr_array((self.rows, math.prod(shape)))
        for offsets in product((0, 1), repeat=len(shape)):
            pairs = list(zip(self._axes, offsets, strict=True))
            weights = factors * math.prod(axis.shares if up else 1 - axis.shares for axis, up in pairs)
            columns = np.ravel_multi_index([axis.below + up for axis, up in pairs], shape, mode="clip")
            matrix = matrix + sp.csr_array((weights, (rows, columns)), matrix.shape)
        matrix.eliminate_zeros()
        return matrix.astype(np.float32)
