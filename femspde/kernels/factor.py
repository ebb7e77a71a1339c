"""Solves with a factorization L D Lᵀ, in which all samples of a group share one pass over the factor."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.elimination import decompose
from femspde.kernels.lane_arrays import LANES, empty_block, whole_groups
from femspde.kernels.lanes import add_scaled, kernel, load, scaled, store
from femspde.kernels.panels import Triangle, packed
from femspde.kernels.rows import backward_row, forward_row
from femspde.sharing import in_parts, side_by_side

_ROUNDING = 1e-17
# Entries that take some milliseconds to pack.
_WORTH_SHARING = 300_000


def significant(lower: Sparse, pivots: Floats, tolerance: float) -> Sparse:
    """Take from L, in place, the entries below `tolerance` in any units. Fill decays fast for short time steps."""
    _drop(lower.indptr, lower.indices, lower.data, np.sqrt(np.abs(pivots)), tolerance)
    lower.prune()
    return lower


@kernel
def _drop(starts: Indices, rows: Indices, values: Floats, roots: Floats, tolerance: float) -> None:
    kept = start = 0
    for column in range(len(roots)):
        scale, end = roots[column] / tolerance, starts[column + 1]
        for entry in range(start, end):
            rows[kept], values[kept] = rows[entry], values[entry]
            kept += abs(values[entry]) * scale >= roots[rows[entry]]
        start, starts[column + 1] = end, kept


def _block_diagonal(blocks: Sequence[Sparse]) -> Sparse:
    """In compressed columns. SciPy's own takes several times the memory."""
    if len(blocks) == 1:
        return blocks[0]
    firsts = np.cumsum([0, *(block.shape[0] for block in blocks)]).tolist()
    starts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]).cumsum()
    rows = np.concatenate([block.indices + first for block, first in zip(blocks, firsts, strict=False)])
    narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return sp.csc_array((np.concatenate([block.data for block in blocks]), rows, narrow), (firsts[-1],) * 2)


def triangles(lower: Sparse, upper: Sparse, pivots: Floats) -> tuple[Triangle, Triangle]:
    """For the strict parts of L and of Uᵀ, in compressed columns."""
    jobs = (lambda: packed(lower.tocsr(), np.ones(len(pivots)))), (lambda: packed(upper.T, pivots))
    first, second = side_by_side(*jobs) if lower.nnz > _WORTH_SHARING else [job() for job in jobs]
    return first, second


@dataclass(frozen=True)
class Factor:
    """Solves with a positive definite matrix. `lower` holds I − L, and `upper` its transpose.

    An LU factorization has the same form, with `order`: for each row, its right-hand side's row and its unknown.
    """

    lower: Triangle
    upper: Triangle
    inverse_pivots: Floats
    order: Indices = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @classmethod
    def of(cls, matrix: Sparse, tolerance: float = _ROUNDING) -> "Factor":
        return cls.stacked([decompose(matrix)], tolerance)

    @classmethod
    def stacked(cls, parts: Sequence[tuple[Sparse, Floats]], tolerance: float = _ROUNDING) -> "Factor":
        """The factor of the block diagonal matrix whose blocks have these decompositions."""
        strict = _block_diagonal([significant(lower, pivots, tolerance) for lower, pivots in parts])
        pivots = np.concatenate([diagonal for _, diagonal in parts])
        return cls(*triangles(strict, strict, pivots), 1 / pivots)

    @property
    def entries(self) -> int:
        """The multiplications in a solve, for one sample."""
        return len(self.inverse_pivots) + sum(values.size for _, _, values in (*self.lower, *self.upper))

    def solve_into(self, block: Floats, out: Floats, weight: float = 1.0, add: bool = False) -> None:
        """Set `out` to `weight` times the solution, or add that to it. It may be the block itself."""
        self._substitute(block, out, weight, add, backward=True)

    def solve(self, columns: Floats) -> Floats:
        """The solution for (rows, samples) right-hand sides."""
        if not len(self.order):
            return self._applied(columns, backward=True)
        solution = np.empty(columns.shape)
        solution[self.order[:, 1]] = self._applied(columns[self.order[:, 0]], backward=True)
        return solution

    def whiten(self, columns: Floats) -> Floats:
        """(L D^½)⁻¹ columns: standard normal if the columns have this matrix as their covariance."""
        return self._applied(columns, backward=False) * np.sqrt(self.inverse_pivots)[:, None]

    def _applied(self, columns: Floats, backward: bool) -> Floats:
        block = whole_groups(columns)
        out = empty_block(*block.shape)
        self._substitute(block, out, 1.0, False, backward)
        return out[:, : columns.shape[1]]

    def _substitute(self, block: Floats, out: Floats, weight: float, add: bool, backward: bool) -> None:
        direct = out.shape[1] == LANES and weight == 1 and not add and out is not block
        matrices, groups = (self.lower, self.upper, self.inverse_pivots), out.shape[1] // LANES

        def solve(first: int, last: int) -> None:
            x = out if direct else empty_block(len(out), LANES)
            _substitute(*matrices, block, x, out, float(weight), add, backward, (first, last))

        # A row takes a few nanoseconds for each sample.
        in_parts(solve, groups, 4 * out.size)


@kernel
def _substitute(
    lower: Triangle,
    upper: Triangle,
    inverse_pivots: Floats,
    block: Floats,
    x: Floats,
    out: Floats,
    weight: float,
    add: bool,
    backward: bool,
    groups: tuple[int, int],
) -> None:
    """Solve L D Lᵀ x = block, or only L x = block, for this range of groups. `out` may be x if there is only one."""
    rows, width = block.shape
    for first in range(groups[0] * LANES, groups[1] * LANES, LANES):
        for row in range(rows):
            forward_row(load(block, row * width + first), lower, row, x)
        for row in range(rows - 1, -1, -1):
            total = backward_row(inverse_pivots[row], upper, row, x) if backward else load(x, row * LANES)
            place = row * width + first
            store(out, place, add_scaled(load(out, place), weight, total) if add else scaled(weight, total))
