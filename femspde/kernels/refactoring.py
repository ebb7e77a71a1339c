"""L D U for many matrices with one symmetric pattern, without pivoting: one at a time, or one in each lane.

The pattern is analysed once. Each row of L is then a triangular solve with the rows above it, along lists that all
matrices share. A symmetric matrix has U = Lᵀ, and takes half the work.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.kernels.elimination import factor_pattern
from femspde.kernels.lane_arrays import empty_block
from femspde.kernels.lanes import kernel
from femspde.kernels.octets import OCTET, get, less_product, like, product, put, quotient, read, write

# The strict parts of L and of Uᵀ by columns, and 1 / D. Each is (entries,), or (entries, OCTET).
Triangles = tuple[Floats, Floats, Floats]
_TILE = 256  # octets that stay in the first cache while each lane is copied out


class Analysis(NamedTuple):
    """In the order of elimination.

    given: by rows, the matrix's lower triangle: starts, columns, and where each entry and its mirror image are held.
    columns: the starts and the rows of L's columns.
    rows: the starts and the columns of L's rows, and where each entry is in its column.
    order: each unknown's own number.
    """

    given: tuple[Indices, Indices, Indices, Indices]
    columns: tuple[Indices, Indices]
    rows: tuple[Indices, Indices, Indices]
    order: Indices
    pinned: Flags

    @classmethod
    def of(cls, pattern: Sparse, order: Indices, pinned: Flags) -> "Analysis":
        """A `pinned` unknown has a row and a column of the identity, whatever the matrices hold there."""
        size, free = len(order), sp.diags_array((~pinned).astype(np.float64))
        numbered = sp.csr_array((np.arange(1.0, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape)
        numbered = (free @ numbered @ free)[order][:, order]
        lower, mirrored = (sp.tril(each, format="csr").sorted_indices() for each in (numbered, numbered.T))
        starts, rows = factor_pattern(lower)
        by_row = sp.csc_array(
            (np.arange(len(rows), dtype=np.uint32), rows.view(np.int32), starts), (size, size)
        ).tocsr()
        return cls(
            _narrow(lower.indptr, lower.indices, lower.data - 1, mirrored.data - 1),
            _narrow(starts, rows),
            _narrow(by_row.indptr, by_row.indices, by_row.data),
            order.astype(np.uint32),
            pinned[order],
        )

    def empty(self, symmetric: bool, *lanes: int) -> Triangles:
        lower = empty_block(len(self.columns[1]), *lanes)
        return lower, lower if symmetric else empty_block(*lower.shape), empty_block(len(self.order), *lanes)

    def factorize(self, entries: Floats, first: int, out: Triangles) -> None:
        """Of (entries,), or of an octet of (entries, samples) from `first` on."""
        work = empty_block(2, *out[2].shape)
        work[:] = 0
        _factorize(tuple(self), entries, first, out, out[0] is out[1], work[0], work[1])

    def substitute(self, triangles: Triangles, block: Floats, first: int) -> None:
        """Overwrite that octet of (unknowns, samples) with the solutions."""
        _substitute(tuple(self), triangles, block, first, empty_block(len(block), OCTET))

    def solve(self, entries: Floats, block: Floats, symmetric: bool) -> None:
        """Both, for one octet after another, so that each factor is used while it is in the cache."""
        work = empty_block(3, len(block), OCTET)
        work[:] = 0
        _solve(tuple(self), entries, block, self.empty(symmetric, OCTET), symmetric, work)


def _narrow(*arrays: Any) -> Any:
    return tuple(array.astype(np.uint32) for array in arrays)


def times(starts: Indices, columns: Indices, entries: Floats, block: Floats) -> Floats:
    """Each sample's own matrix, with (entries, samples) in compressed rows, times its column of the block."""
    out = empty_block(len(starts) - 1, block.shape[1])
    _times(starts, columns, entries, block, out)
    return out


@kernel
def gathered(values: Floats, places: Indices) -> Floats:
    """(lanes, places): the negatives of (entries, lanes) values at these places, and 0 at the place −1."""
    out = np.empty((values.shape[1], len(places)))
    for first in range(0, len(places), _TILE):
        for lane in range(len(out)):
            for number in range(first, min(first + _TILE, len(places))):
                out[lane, number] = -values[places[number], lane] if places[number] >= 0 else 0.0
    return out


@kernel
def _times(starts: Indices, columns: Indices, entries: Floats, block: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for first in range(0, out.shape[1], OCTET):
            total = like(out, 0.0)
            for entry in range(starts[row], starts[row + 1]):
                total = less_product(total, read(entries, entry, first), read(block, columns[entry], first))
            write(out, row, first, product(like(out, -1.0), total))


@kernel
def _factorize(
    analysis: Any, entries: Floats, first: int, out: Any, symmetric: bool, across: Floats, down: Floats
) -> None:
    """`across` gathers a row of L D, and `down` a column of D U. Both are zero before and after."""
    (given, given_columns, held, mirrored), (starts, rows), (row_starts, row_columns, places), _, pinned = analysis
    lower, upper, inverse_pivots = out
    zero, one = like(across, 0.0), like(across, 1.0)
    for row in range(len(pinned)):
        for entry in range(given[row], given[row + 1]):
            put(across, given_columns[entry], read(entries, held[entry], first))
            if not symmetric:
                put(down, given_columns[entry], read(entries, mirrored[entry], first))
        pivot = one if pinned[row] else get(across, row)
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, place = row_columns[entry], places[entry]
            left = above = get(across, column)
            put(across, column, zero)
            for p in range(starts[column], place):
                put(across, rows[p], less_product(get(across, rows[p]), get(upper, p), left))
            if not symmetric:
                above = get(down, column)
                put(down, column, zero)
                for p in range(starts[column], place):
                    put(down, rows[p], less_product(get(down, rows[p]), get(lower, p), above))
                put(upper, place, product(above, get(inverse_pivots, column)))
            scaled = product(left, get(inverse_pivots, column))
            put(lower, place, scaled)
            pivot = less_product(pivot, scaled, above)
        put(across, row, zero)
        put(down, row, zero)
        put(inverse_pivots, row, quotient(one, pivot))


@kernel
def _substitute(analysis: Any, triangles: Any, block: Floats, first: int, x: Floats) -> None:
    (starts, rows), order = analysis[1], analysis[3]
    lower, upper, inverse_pivots = triangles
    for row in range(len(order)):
        put(x, row, read(block, order[row], first))
    for column in range(len(order)):
        known = get(x, column)
        for p in range(starts[column], starts[column + 1]):
            put(x, rows[p], less_product(get(x, rows[p]), get(lower, p), known))
    for row in range(len(order) - 1, -1, -1):
        total = product(get(x, row), get(inverse_pivots, row))
        for p in range(starts[row], starts[row + 1]):
            total = less_product(total, get(upper, p), get(x, rows[p]))
        put(x, row, total)
        write(block, order[row], first, total)


@kernel
def _solve(analysis: Any, entries: Floats, block: Floats, triangles: Any, symmetric: bool, work: Floats) -> None:
    for first in range(0, block.shape[1], OCTET):
        _factorize(analysis, entries, first, triangles, symmetric, work[0], work[1])
        _substitute(analysis, triangles, block, first, work[2])
