"""Sparse products in which all samples of a block share one pass over the matrix."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.lane_arrays import LANES, empty_block, whole_groups
from femspde.kernels.lanes import filled, kernel, store
from femspde.kernels.rows import add_row
from femspde.sharing import in_parts


class Rows(NamedTuple):
    """A matrix in compressed rows. Unsigned indices spare numba its test for negative ones."""

    starts: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        matrix = sp.csr_array(matrix)
        matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
        return cls(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.astype(np.float64))

    def times(self, block: Floats, out: Floats | None = None) -> Floats:
        """The product with (columns, samples) values. `out` is a block to hold it."""
        if block.shape[1] == 1 and out is None:
            return _multiply_one(tuple(self), np.ascontiguousarray(block[:, 0], np.float64))[:, None]
        samples, block = block.shape[1], whole_groups(block)
        out = empty_block(len(self.starts) - 1, block.shape[1]) if out is None else out
        in_parts(partial(_multiply, tuple(self), block, out), len(out), len(self.values) * block.shape[1] / 4)
        return out[:, :samples]


@kernel
def _multiply_one(matrix: Any, vector: Floats) -> Floats:
    starts, columns, values = matrix
    out = np.zeros(len(starts) - 1)
    for row in range(len(out)):
        for entry in range(starts[row], starts[row + 1]):
            out[row] += values[entry] * vector[columns[entry]]
    return out


@kernel
def _multiply(matrix: Any, block: Floats, out: Floats, first_row: int, last_row: int) -> None:
    width = out.shape[1]
    for row in range(first_row, last_row):
        for first in range(0, width, LANES):
            store(out, row * width + first, add_row(filled(0.0), matrix, row, block, first, width))
