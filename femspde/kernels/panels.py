"""Packing a triangular matrix into the panels that `rows` reads."""

from typing import Any

import numpy as np

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.lanes import kernel
from femspde.kernels.rows import PANEL

# The rest, then the shared columns. Plain tuples reach a kernel faster than named ones.
Triangle = tuple[tuple[Any, ...], tuple[Any, ...]]
# A column is shared if so many of the panel's rows have it, and the panel has so many such columns.
_FEWEST_ROWS, _FEWEST_COLUMNS = 3, 8


def packed(matrix: Sparse, shared_scales: Floats) -> Triangle:
    """The negative of a matrix in compressed rows. Each row's shared values are multiplied by its scale."""
    size, most = matrix.shape[0], matrix.nnz // _FEWEST_ROWS
    rest = np.zeros(size + 1, np.uint64), np.empty(matrix.nnz, np.uint32), np.empty(matrix.nnz)
    shared = np.zeros(-(-size // PANEL) + 1, np.uint64), np.empty(most, np.uint32), np.zeros(most * PANEL)
    given = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data
    _pack(given, shared_scales, rest, shared, np.zeros(size, np.int64), np.full(size, -1, np.int64))
    for (starts, columns, values), height in ((rest, 1), (shared, PANEL)):
        columns.resize(int(starts[-1]), refcheck=False)
        values.resize(int(starts[-1]) * height, refcheck=False)
    return rest, shared


@kernel
def _pack(matrix: Any, scales: Floats, rest: Any, shared: Any, rows_with: Indices, places: Indices) -> None:
    starts, columns, values = matrix
    in_rest = in_shared = 0
    for first in range(0, len(scales), PANEL):
        last, common, before = min(first + PANEL, len(scales)), 0, in_shared
        for entry in range(starts[first], starts[last]):
            # The columns inside a panel wait on its own rows.
            if not first <= columns[entry] < last:
                rows_with[columns[entry]] += 1
                common += rows_with[columns[entry]] == _FEWEST_ROWS
        worthwhile = common >= _FEWEST_COLUMNS and last == first + PANEL
        for row in range(first, last):
            for entry in range(starts[row], starts[row + 1]):
                column = columns[entry]
                if worthwhile and rows_with[column] >= _FEWEST_ROWS:
                    if places[column] < before:
                        places[column], shared[1][in_shared] = in_shared, column
                        in_shared += 1
                    shared[2][places[column] * PANEL + row - first] = -values[entry] * scales[row]
                else:
                    rest[1][in_rest], rest[2][in_rest] = column, -values[entry]
                    in_rest += 1
            rest[0][row + 1] = in_rest
        shared[0][first // PANEL + 1] = in_shared
        for entry in range(starts[first], starts[last]):
            rows_with[columns[entry]] = 0
