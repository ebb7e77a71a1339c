"""The diagonal of a sparse matrix's inverse, by Takahashi's recurrence on the pattern of its factor."""

import numpy as np
from numba import njit

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.factor import decompose


def inverse_diagonal(matrix: Sparse) -> Floats:
    lower, pivots = decompose(matrix)
    lower.sort_indices()
    return _recur(lower.indptr.astype(np.int64), lower.indices.astype(np.uint32), lower.data, pivots)


@njit(nogil=True, cache=True)
def _recur(starts: Indices, rows: Indices, values: Floats, pivots: Floats) -> Floats:
    """Column by column from the last: Z[:, j] = −Z L[:, j] below the diagonal, on the pattern of L."""
    size = len(pivots)
    inverse, diagonal = np.zeros(len(values)), np.zeros(size)
    column, product = np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        for p in range(starts[j], starts[j + 1]):
            column[rows[p]] = values[p]
            product[rows[p]] = 0.0
        for p in range(starts[j], starts[j + 1]):
            k = rows[p]
            total = diagonal[k] * values[p]
            for q in range(starts[k], starts[k + 1]):
                product[rows[q]] += inverse[q] * values[p]
                total += inverse[q] * column[rows[q]]
            product[k] += total
        diagonal[j] = 1 / pivots[j]
        for p in range(starts[j], starts[j + 1]):
            inverse[p] = -product[rows[p]]
            diagonal[j] -= values[p] * inverse[p]
            column[rows[p]] = 0.0
    return diagonal
