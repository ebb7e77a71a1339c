"""Sparse products and triangular solves in which all samples of a block share one pass over the matrix."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import njit

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.blocks import LANES, as_block, empty_block
from femspde.kernels.lanes import add_scaled, filled, load, scaled, store


class Rows(NamedTuple):
    """A matrix in compressed rows. Unsigned indices spare numba its test for negative ones."""

    starts: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        matrix = sp.csr_array(matrix).sorted_indices()
        return cls(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.astype(np.float64))

    def times(self, block: Floats) -> Floats:
        """The product with (columns, samples) values."""
        samples = block.shape[1]
        if samples % LANES or block.dtype != np.float64 or not block.flags.carray:
            block = as_block(block)
        out = empty_block(len(self.starts) - 1, block.shape[1])
        _multiply(tuple(self), block, out)
        return out[:, :samples]


@njit(inline="always")
def add_row(total: Any, matrix: Any, row: int, block: Floats, first: int, width: int) -> Any:
    """total + matrix[row] @ block[:, first : first + LANES], for a block that is `width` samples wide."""
    starts, columns, values = matrix
    for entry in range(starts[row], starts[row + 1]):
        total = add_scaled(total, values[entry], load(block, columns[entry] * width + first))
    return total


@njit(nogil=True, cache=True)
def _multiply(matrix: Any, block: Floats, out: Floats) -> None:
    rows, width = out.shape
    for row in range(rows):
        for first in range(0, width, LANES):
            store(out, row * width + first, add_row(filled(0.0), matrix, row, block, first, width))


@njit(nogil=True, cache=True)
def substitute(lower: Any, upper: Any, inverse_pivots: Floats, block: Floats, backward: bool) -> None:
    """Solve L D Lᵀ x = block in place, or only L x = block. `lower` and `upper` hold I − L and its transpose."""
    rows, width = block.shape
    work = np.empty((rows, LANES))
    for first in range(0, width, LANES):
        for row in range(rows):
            total = add_row(load(block, row * width + first), lower, row, work, 0, LANES)
            store(work, row * LANES, total)
            if not backward:
                store(block, row * width + first, total)
        if backward:
            for row in range(rows - 1, -1, -1):
                total = add_row(scaled(inverse_pivots[row], load(work, row * LANES)), upper, row, work, 0, LANES)
                store(work, row * LANES, total)
                store(block, row * width + first, total)
