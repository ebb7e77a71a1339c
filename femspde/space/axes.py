"""The eigenfunctions along one axis of a box: sines, cosines, or both where it is periodic."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse


def along_axes(matrices: list[Floats], values: Floats) -> Floats:
    """Apply one matrix along each axis of (*grid, samples) values, which may come flat. Gives (points, samples)."""
    samples, done = values.shape[-1], 1
    for matrix in matrices:
        values = matrix @ values.reshape(done, matrix.shape[1], -1)
        done *= len(matrix)
    return values.reshape(done, samples)


@dataclass(frozen=True)
class BoxAxis:
    """Positions along it run from 0 to 1. An end is `fixed` at zero, or else has zero flux."""

    length: float
    fixed_start: bool = False
    fixed_end: bool = False
    periodic = False

    def frequencies(self, indices: Indices) -> Floats:
        """In half waves along the axis. None is below its index."""
        return indices + (self.fixed_start + self.fixed_end) / 2

    def functions(self, positions: Floats, count: int) -> Floats:
        """(positions, count) values of the eigenfunctions, which are orthonormal in L²."""
        angles, sines, sizes = self._waves(positions, count)
        return sizes * np.where(sines, np.sin(angles), np.cos(angles))

    def slopes(self, positions: Floats, count: int) -> Floats:
        """Their derivatives."""
        angles, sines, sizes = self._waves(positions, count)
        wavenumbers = np.pi * self.frequencies(np.arange(count)) / self.length
        return sizes * wavenumbers * np.where(sines, np.cos(angles), -np.sin(angles))

    def probes(self, count: int) -> Floats:
        """Positions that determine a product of two of the first `count` functions."""
        return np.linspace(0, 1, 2 * count + 1)

    def products(self, positions: Floats, probes: int) -> Floats:
        """(positions, probes) values of functions that span those products."""
        return np.cos(np.pi * np.outer(positions, np.arange(probes)))

    def transform(self, values: Floats, axis: int, size: int, to_grid: bool) -> Floats:
        """The fast, orthogonal map between coefficients and values at `size` cell midpoints."""
        pair = (scipy.fft.dst, scipy.fft.idst) if self.fixed_start else (scipy.fft.dct, scipy.fft.idct)
        kind = 2 if self.fixed_start == self.fixed_end else 4
        return pair[to_grid](values, kind, size, axis, norm="ortho")

    def _are_sines(self, indices: Indices) -> Indices:
        return np.full(len(indices), self.fixed_start)

    def _waves(self, positions: Floats, count: int) -> tuple[Floats, Indices, Floats]:
        frequencies = self.frequencies(np.arange(count))
        sizes = np.sqrt(np.where(frequencies > 0, 2, 1) / self.length)
        return np.pi * np.outer(positions, frequencies), self._are_sines(np.arange(count)), sizes


@dataclass(frozen=True)
class PeriodicAxis(BoxAxis):
    """The constant, then the sine and the cosine of each whole number of waves."""

    periodic = True

    def frequencies(self, indices: Indices) -> Floats:
        return (indices + indices % 2).astype(np.float64)

    def probes(self, count: int) -> Floats:
        return np.linspace(0, 1, 4 * (count // 2) + 1, endpoint=False)

    def products(self, positions: Floats, probes: int) -> Floats:
        return self.functions(positions, probes)

    def transform(self, values: Floats, axis: int, size: int, to_grid: bool) -> Floats:
        values = np.moveaxis(values, axis, -1)
        # The nodes lie half a cell from the ends, which turns each wave's phase.
        turns = np.exp(1j * np.pi * np.arange(size // 2 + 1) / size) / math.sqrt(2)
        turns[0] = 1
        if to_grid:
            waves = np.zeros((*values.shape[:-1], len(turns)), np.result_type(values, np.complex64))
            cosines, sines = values[..., ::2], values[..., 1::2]
            waves.real[..., : cosines.shape[-1]], waves.imag[..., 1 : 1 + sines.shape[-1]] = cosines, -sines
            waves *= turns
            return np.moveaxis(scipy.fft.irfft(waves, size, norm="ortho"), -1, axis)
        waves = scipy.fft.rfft(values, norm="ortho")
        waves /= turns
        in_turn = np.stack([-waves.imag, waves.real], axis=-1).reshape(*values.shape[:-1], -1)
        return np.moveaxis(in_turn[..., 1:], -1, axis)

    def _are_sines(self, indices: Indices) -> Indices:
        return indices % 2


def fourier_derivatives(axes: list[BoxAxis], grid: tuple[int, ...]) -> list[Sparse]:
    """For each periodic axis, the derivative along it of values at the cell midpoints of a tensor grid."""
    matrices = []
    for number, (axis, size) in enumerate(zip(axes, grid, strict=True)):
        # The shortest wave of an even grid has no partner to turn into, so it is left out.
        positions, count = (np.arange(size) + 0.5) / size, (size - 1) | 1
        matrix = axis.slopes(positions, count) @ axis.functions(positions, count).T * (axis.length / size)
        before, after = (sp.eye_array(math.prod(part)) for part in (grid[:number], grid[number + 1 :]))
        matrices.append(sp.kron(sp.kron(before, sp.csr_array(matrix)), after, format="csr"))
    return matrices
