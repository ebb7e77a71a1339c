"""The diagonal of a sparse matrix's inverse Z, by Takahashi's recurrence on the pattern of its factor."""

import numpy as np

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.elimination import decompose
from femspde.kernels.lane_arrays import LANES, empty_block
from femspde.kernels.lanes import add_scaled, filled, kernel, load, store


def inverse_diagonal(matrix: Sparse) -> Floats:
    lower, pivots = decompose(matrix)
    factor = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32), lower.data
    columns, products = empty_block(2, len(pivots), LANES)
    columns[:] = products[:] = 0
    diagonal, listed = 1 / pivots, np.empty(len(pivots), np.int64)
    _recur(factor, diagonal, columns, products, listed, np.zeros(len(pivots), np.uint8))
    return diagonal


@kernel
def _recur(factor: tuple, diagonal: Floats, columns: Floats, products: Floats, listed: Indices, used: Indices) -> None:
    """Column by column from the last, Z[:, j] = −Z L[:, j] below the diagonal replaces L[:, j].

    The lanes of `columns` hold consecutive columns of L, and those of `products` their products with Z.
    """
    starts, rows, values = factor
    for last in range(len(diagonal), 0, -LANES):
        first = max(0, last - LANES)
        count = last - first
        for j in range(first, last):
            listed[j - first], used[j] = j, 1
            for entry in range(starts[j], starts[j + 1]):
                columns[rows[entry], j - first] = values[entry]
                if rows[entry] >= last and not used[rows[entry]]:
                    listed[count], used[rows[entry]] = rows[entry], 1
                    count += 1
        # The known columns of Z come first in this order, then the new ones from right to left.
        for place in range(count - 1, -1, -1):
            k = listed[place]
            if k < last:
                for entry in range(starts[k], starts[k + 1]):
                    inverse = -products[rows[entry], k - first]
                    diagonal[k] -= values[entry] * inverse
                    values[entry] = inverse
            own = load(columns, k * LANES)
            total = add_scaled(load(products, k * LANES), diagonal[k], own)
            for entry in range(starts[k], starts[k + 1]):
                if used[rows[entry]]:
                    other = rows[entry] * LANES
                    store(products, other, add_scaled(load(products, other), values[entry], own))
                    total = add_scaled(total, values[entry], load(columns, other))
            store(products, k * LANES, total)
        for place in range(count):
            used[listed[place]] = 0
            store(columns, listed[place] * LANES, filled(0.0))
            store(products, listed[place] * LANES, filled(0.0))
