"""Increments of a Wiener process on one level, as a linear map of independent standard normals."""

from functools import cached_property
from typing import Protocol

import numpy as np

from femspde.arrays import Floats
from femspde.space.spectral import SpectralSpace


class Increments(Protocol):
    """Over a time of 1, W is `scale` times what `fill` writes.

    `fill` works in single precision, which changes the covariance by about 1e-7 of itself and halves
    the cost. The scale is kept apart so that no choice of units can overflow.
    """

    count: int  # normals for one increment
    rows: int  # nodes, or modes if the increments are given as coefficients
    scale: float

    def fill(self, normals: Floats, out: Floats) -> None:
        """From (steps, count, samples) to (steps, rows, samples)."""

    @property
    def variance(self) -> Floats:
        """q = Σ η_k e_k² in each row."""


def _size_of(values: Floats) -> float:
    return float(np.abs(values).max(initial=0)) or 1.0


class NodalExpansion:
    """Σ_k columns[:, k] w_k. If `numbered`, w_k means the same on every level."""

    def __init__(self, columns: Floats, numbered: bool) -> None:
        self.rows, self.count = columns.shape
        self.numbered, self.scale = numbered, _size_of(columns)
        self.columns = np.ascontiguousarray(columns / self.scale, np.float32)
        # Subnormal numbers are slow, and far below the rounding error of the sum.
        self.columns[np.abs(self.columns) < 1e-18] = 0

    def fill(self, normals: Floats, out: Floats) -> None:
        if self.count == 1:
            np.multiply(self.columns, normals, out=out)
        else:
            np.matmul(self.columns, normals, out=out)

    @cached_property
    def variance(self) -> Floats:
        return self.scale**2 * np.einsum("ik,ik->i", self.columns, self.columns, dtype=np.float64)


class ModeCoefficients:
    """The coefficients √η_k w_k of W in the eigenbasis."""

    def __init__(self, amplitudes: Floats) -> None:
        self.rows = self.count = len(amplitudes)
        self.scale, self.variance = _size_of(amplitudes), amplitudes**2
        self._amplitudes = (amplitudes / self.scale).astype(np.float32)[:, None]

    def fill(self, normals: Floats, out: Floats) -> None:
        np.multiply(self._amplitudes, normals, out=out)


class TransformedExpansion:
    """Σ √η_k e_k w_k at the nodes of a spectral space, by fast transforms."""

    def __init__(self, space: SpectralSpace, amplitudes: Floats) -> None:
        self.rows, self.count, self._space = len(space.nodes), len(amplitudes), space
        self._amplitudes = np.concatenate([amplitudes, np.zeros(space.size - self.count)])
        self.scale = _size_of(amplitudes) / float(np.sqrt(space.node_weights.sum()))
        self._scaled = (amplitudes / self.scale).astype(np.float32)[:, None]

    def fill(self, normals: Floats, out: Floats) -> None:
        field = np.zeros((self._space.size, normals.shape[-1]), np.float32)
        for step, values in zip(normals, out, strict=True):
            np.multiply(self._scaled, step, out=field[: self.count])
            values[:] = self._space.to_nodes(field)

    @cached_property
    def variance(self) -> Floats:
        return self._space.squares_at_nodes(self._amplitudes**2)
