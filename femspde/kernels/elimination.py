"""The sparse factorization L D Lᵀ of a positive definite matrix that is already in elimination order.

Each row of L is a triangular solve with the rows above it. Taking `LANES` rows at once, one in each lane, makes
this several times faster than SciPy's LU, in a fraction of its memory.
"""

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.kernels.lane_arrays import LANES, empty_block
from femspde.kernels.lanes import add_scaled, filled, kernel, load, store

# Fill can decay exponentially. Cutting it off here keeps it from reaching the slow subnormal numbers.
_NEGLIGIBLE = 1e-100


class NotPositiveDefiniteError(ArithmeticError):
    pass


def elimination_tree(matrix: Sparse) -> tuple[Indices, Indices]:
    """Each unknown's parent, or the size for a root, and the entries below the diagonal in its column of L."""
    counts = np.zeros(matrix.shape[0], np.int64)
    return _fill(_lower_rows(matrix), counts, np.empty(0, np.uint32)), counts


def factor_pattern(matrix: Sparse) -> tuple[Indices, Indices]:
    """The starts and the rows of the columns of L, below its diagonal."""
    return _columns(_lower_rows(matrix))[:2]


def decompose(matrix: Sparse) -> tuple[Sparse, Floats]:
    """The strictly lower part of L, in compressed columns, and the diagonal of D."""
    size, lower = matrix.shape[0], _lower_rows(matrix)
    starts, rows, parents = _columns(lower)
    values, pivots, in_fours = np.empty(starts[-1]), np.empty(size), _in_fours(parents, np.diff(starts))
    work = empty_block(size, LANES)
    work[:] = 0
    if not _eliminate(lower, (starts, rows, values), in_fours, starts[:-1].copy(), pivots, work):
        raise NotPositiveDefiniteError
    narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return sp.csc_array((values, rows.view(np.int32), narrow), matrix.shape), pivots


def _columns(lower: tuple[Indices, Indices, Floats]) -> tuple[Indices, Indices, Indices]:
    starts = np.zeros(len(lower[0]), np.int64)
    _fill(lower, starts[1:], np.empty(0, np.uint32))
    np.cumsum(starts, out=starts)
    rows = np.empty(starts[-1], np.uint32)
    return starts, rows, _fill(lower, starts[:-1].copy(), rows)


def _in_fours(parents: Indices, counts: Indices) -> Flags:
    """Whether a column and the next three have one pattern below them, as they do in a supernode."""
    like_next = np.zeros(len(parents) + 2, bool)
    like_next[:-3] = (parents[:-1] == np.arange(1, len(parents))) & (np.diff(counts) == -1)
    return like_next[:-2] & like_next[1:-1] & like_next[2:]


def _lower_rows(matrix: Sparse) -> tuple[Indices, Indices, Floats]:
    lower = sp.tril(matrix, format="csr")
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data.astype(np.float64)


def _fill(lower: tuple[Indices, Indices, Floats], ends: Indices, rows: Indices) -> Indices:
    parents = np.full(len(ends), len(ends), np.int64)
    _climb(lower[0], lower[1], parents, np.arange(len(ends), dtype=np.int64), ends, rows)
    return parents


@kernel
def _climb(starts: Indices, columns: Indices, parents: Indices, seen: Indices, ends: Indices, rows: Indices) -> None:
    """Row i of L holds the tree's paths from the matrix's entries up to i. Count them, and list them if asked."""
    for row in range(len(ends)):
        for entry in range(starts[row], starts[row + 1]):
            node = columns[entry]
            while seen[node] != row:
                seen[node] = row
                if len(rows):
                    rows[ends[node]] = row
                ends[node] += 1
                if parents[node] > row:
                    parents[node] = row
                node = parents[node]


@kernel
def _eliminate(lower: tuple, factor: tuple, in_fours: Flags, ends: Indices, pivots: Floats, work: Floats) -> bool:
    """Lane r of `work` holds row first + r of L D. Column j of L is known up to ends[j]."""
    row_starts, columns, entries = lower
    starts, rows, values = factor
    for first in range(0, len(pivots), LANES):
        last, leftmost = min(first + LANES, len(pivots)), first
        for row in range(first, last):
            for entry in range(row_starts[row], row_starts[row + 1]):
                work[columns[entry], row - first] = entries[entry]
                leftmost = min(leftmost, columns[entry])
        lead = leftmost
        while lead < last:
            if lead < first and (ends[lead] == starts[lead + 1] or rows[ends[lead]] >= last):
                lead += 1
                continue
            after = lead + 4 if lead + 4 <= first and in_fours[lead] else lead + 1
            for column in range(lead, after):
                if column >= first:
                    pivots[column] = work[column, column - first]
                    if not pivots[column] > 0:
                        return False
                end = ends[column]
                while end < starts[column + 1] and rows[end] < last:
                    values[end] = work[column, rows[end] - first] / pivots[column]
                    if abs(values[end]) < _NEGLIGIBLE:
                        values[end] = work[column, rows[end] - first] = 0.0
                    end += 1
                ends[column], solved = end, load(work, column * LANES)
                stop = end if after == lead + 1 else starts[column] + after - 1 - column
                for entry in range(np.uint64(starts[column]), np.uint64(stop)):
                    place = rows[entry] * LANES
                    store(work, place, add_scaled(load(work, place), -values[entry], solved))
            if after > lead + 1:
                _subtract_four(factor, lead, ends[lead + 3] - starts[lead + 3], work)
            for column in range(lead, after):
                store(work, column * LANES, filled(0.0))
            lead = after
    return True


@kernel
def _subtract_four(factor: tuple, lead: int, length: int, work: Floats) -> None:
    """Apply four columns of one pattern to the rows below them, with one load and one store for each row."""
    starts, rows, values = factor
    a, b, c, d = starts[lead] + 3, starts[lead + 1] + 2, starts[lead + 2] + 1, starts[lead + 3]
    of_a, of_b = load(work, lead * LANES), load(work, (lead + 1) * LANES)
    of_c, of_d = load(work, (lead + 2) * LANES), load(work, (lead + 3) * LANES)
    for entry in range(length):
        place = rows[d + entry] * LANES
        total = add_scaled(add_scaled(load(work, place), -values[a + entry], of_a), -values[b + entry], of_b)
        store(work, place, add_scaled(add_scaled(total, -values[c + entry], of_c), -values[d + entry], of_d))
