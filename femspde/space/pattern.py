"""The places of a sparse matrix, for matrices that differ only in their entries."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.kernels import refactoring
from femspde.kernels.lane_arrays import whole_groups
from femspde.kernels.sparse import Rows


class Pattern:
    """All places of some square matrices, with their mirror images and the diagonal, in compressed rows.

    A matrix is its (entries, samples) values there. A matrix that all samples share has one column.
    """

    def __init__(self, matrices: Sequence[Sparse]) -> None:
        self.size = matrices[0].shape[0]
        union = sum((ones_in(matrix) for matrix in matrices), sp.eye_array(self.size, format="csr"))
        self.ones = sp.csr_array(union + union.T).sorted_indices()
        self.starts, self.columns = self.ones.indptr.astype(np.uint64), self.ones.indices.astype(np.uint32)

    def __len__(self) -> int:
        return len(self.columns)

    def places(self, rows: Indices, columns: Indices) -> Indices:
        return np.searchsorted(self._keys, rows.astype(np.int64) * self.size + columns)

    def entries(self, matrix: Sparse) -> Floats:
        given = sp.coo_array(matrix)
        return np.bincount(self.places(*given.coords), given.data, len(self)).astype(np.float64)[:, None]

    def matrix(self, entries: Floats) -> Sparse:
        return sp.csr_array((entries[:, 0], self.ones.indices, self.ones.indptr), self.ones.shape)

    def rows(self, entries: Floats) -> Rows:
        return Rows(self.starts, self.columns, np.ascontiguousarray(entries[:, 0]))

    def times(self, entries: Floats, block: Floats) -> Floats:
        """With (size, samples) values."""
        if entries.shape[1] == 1:
            return self.rows(entries).times(block)
        product = refactoring.times(self.starts, self.columns, whole_groups(entries), whole_groups(block))
        return product[:, : block.shape[1]]

    def in_rows(self, rows: Flags) -> Floats:
        """(entries, 1): 1 in these rows, and 0 in the others."""
        return np.repeat(1.0 * rows, np.diff(self.ones.indptr))[:, None]

    @cached_property
    def diagonal(self) -> Indices:
        return self.places(np.arange(self.size), np.arange(self.size))

    @cached_property
    def _keys(self) -> Indices:
        return np.repeat(np.arange(self.size, dtype=np.int64), np.diff(self.ones.indptr)) * self.size + self.columns


def ones_in(matrix: Sparse) -> Sparse:
    """At each stored place, even where the entry is zero."""
    matrix = sp.csr_array(matrix)
    return sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape, copy=True)
