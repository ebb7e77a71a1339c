"""The diagonal of a sparse matrix's inverse, by Takahashi's recurrence on the pattern of its factor."""

import numpy as np

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.elimination import decompose
from femspde.kernels.lanes import kernel


def inverse_diagonal(matrix: Sparse) -> Floats:
    lower, pivots = decompose(matrix)
    table = np.zeros((3, len(pivots)))
    _recur(
        lower.indptr.astype(np.uint64), lower.indices.astype(np.uint32), lower.data, pivots, np.zeros(lower.nnz), table
    )
    return table[0].copy()


@kernel
def _recur(starts: Indices, rows: Indices, values: Floats, pivots: Floats, inverse: Floats, table: Floats) -> None:
    """Column by column from the last: Z[:, j] = −Z L[:, j] below the diagonal, on the pattern of L."""
    diagonal, column, product = table[0], table[1], table[2]
    for j in range(len(pivots) - 1, -1, -1):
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
