"""Solving with matrices of one pattern, whether all samples share one or each has its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Indices
from femspde.kernels.elimination import NotPositiveDefiniteError
from femspde.kernels.factor import Factor, triangles
from femspde.kernels.lane_arrays import as_block, empty_block, whole_groups
from femspde.kernels.octets import OCTET
from femspde.kernels.refactoring import Analysis, gathered
from femspde.kernels.rows import PANEL
from femspde.kernels.unsymmetric import SingularError, lu_factor
from femspde.space.pattern import Pattern
from femspde.space.sparse_resolvent import with_identity_rows

# From (unknowns, samples) right-hand sides to the solutions.
Solve = Callable[[Floats], Floats]
# With more entries than this, the elimination that takes 32 rows at once outruns the one that keeps its analysis.
_WORTH_BLOCKING = 100_000
# Up to this many, eight factors at once take less than about 300 MB.
_MOST_IN_LANES = 200_000


@dataclass(frozen=True)
class SolverCost:
    """For one field. Work is in nanoseconds on a nominal core."""

    solve_work: float  # for one sample, with a matrix that is shared and prepared
    factor_work: float  # preparing such a matrix from nothing
    factor_memory: int
    refactor_work: float  # preparing another one with the same pattern
    sample_work: float  # for one sample with a matrix of its own, prepared and solved
    sample_memory: int  # for a block of such samples


class LinearSolver(Protocol):
    """Pinned unknowns have rows and columns of the identity. A singular matrix gives values that are not finite."""

    @staticmethod
    def cost(unknowns: int, stencil: float, fill: float, symmetric: bool) -> SolverCost:
        """With so many entries in a row of the matrix and of its factor L."""

    def prepared(self, entries: Floats) -> Solve:
        """For several solves with the same (entries, samples)."""

    def solve(self, entries: Floats, block: Floats) -> Floats:
        """For one, which takes less memory."""


class DirectSolver:
    """L D Lᵀ or L D U, with the unknowns eliminated in the given `order`."""

    def __init__(self, pattern: Pattern, order: Indices, pinned: Flags, symmetric: bool) -> None:
        self._pattern, self._order, self._pinned, self._symmetric = pattern, order, pinned, symmetric

    @staticmethod
    def cost(unknowns: int, stencil: float, fill: float, symmetric: bool) -> SolverCost:
        """Fitted on the built-in shapes."""
        halves = 1 if symmetric else 2
        factor_work = 1e6 + unknowns * (500 + 120 * fill + (0.15 if symmetric else 0.45) * fill**2)
        return SolverCost(
            solve_work=unknowns * (0.06 if unknowns < 2000 else 0.09) * (stencil + 2 * fill),
            factor_work=factor_work,
            factor_memory=int(unknowns * (100 + 36 * fill)),
            refactor_work=min(factor_work, unknowns * halves * (10 + 4 * fill + 0.5 * fill**2)),
            sample_work=unknowns * halves * (3 + 0.8 * fill + 0.12 * fill**2),
            sample_memory=int(unknowns * fill * (8 * OCTET * halves + 12)),
        )

    def prepared(self, entries: Floats) -> Solve:
        if entries.shape[1] == 1:
            return self.factor(entries).solve
        entries, octets = whole_groups(entries), range(0, entries.shape[1], OCTET)
        factors = {first: self._analysis.empty(self._symmetric, OCTET) for first in octets}
        for first, out in factors.items():
            self._analysis.factorize(entries, first, out)

        def solve(block: Floats) -> Floats:
            solution = as_block(block)
            for first, factor in factors.items():
                self._analysis.substitute(factor, solution, first)
            return solution[:, : block.shape[1]]

        return solve

    def solve(self, entries: Floats, block: Floats) -> Floats:
        if entries.shape[1] == 1:
            return self.factor(entries).solve(block)
        solution = as_block(block)
        self._analysis.solve(whole_groups(entries), solution, self._symmetric)
        return solution[:, : block.shape[1]]

    def factor(self, entries: Floats) -> Factor:
        """Of a shared matrix, in the form that the compiled step takes."""
        if len(self._pattern) > _WORTH_BLOCKING:
            return self._afresh(entries)
        out = self._analysis.empty(self._symmetric)
        self._analysis.factorize(np.ascontiguousarray(entries[:, 0]), 0, out)
        return self._packed(*(part[:, None] for part in out))[0]

    @property
    def at_once(self) -> int:
        """How many shared matrices `factors` should be given."""
        return OCTET if len(self._pattern) <= _MOST_IN_LANES else 1

    def factors(self, matrices: Sequence[Floats]) -> list[Factor]:
        """The same for several, such as those of successive steps. They take a lane each."""
        if len(matrices) == 1:
            return [self.factor(matrices[0])]
        out, entries = self._analysis.empty(self._symmetric, OCTET), empty_block(len(self._pattern), OCTET)
        entries[:] = np.hstack([*matrices, *[matrices[-1]] * (OCTET - len(matrices))])
        self._analysis.factorize(entries, 0, out)
        return self._packed(*out)[: len(matrices)]

    def _packed(self, lower: Floats, upper: Floats, inverse_pivots: Floats) -> list[Factor]:
        """One for each lane of (entries, lanes) values."""
        (template, places), pivots = self._packing, np.ascontiguousarray(inverse_pivots.T)
        values = [*map(gathered, (lower, lower, upper, upper), places)]
        # The shared columns of a panel come before the scaling by 1 / D.
        values[3] /= pivots[:, self._rows_of_panels]
        parts = [
            [(*part[:2], row) for row in own]
            for part, own in zip((*template.lower, *template.upper), values, strict=True)
        ]
        return [Factor((a, b), (c, d), own, template.order) for a, b, c, d, own in zip(*parts, pivots, strict=True)]

    @cached_property
    def _rows_of_panels(self) -> Indices:
        widths = np.diff(self._packing[0].upper[1][0]).astype(np.intp)
        return np.repeat(np.arange(len(widths) * PANEL).reshape(-1, PANEL), widths, axis=0).ravel()

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis.of(self._pattern.ones, self._order, self._pinned)

    @cached_property
    def _packing(self) -> tuple[Factor, list[Indices]]:
        """A factor's layout, and the entry of L behind each of its values, or −1."""
        (starts, rows), size = self._analysis.columns, len(self._order)
        numbers = sp.csc_array(
            (-np.arange(1.0, len(rows) + 1), rows.view(np.int32), starts.view(np.int32)), (size,) * 2
        )
        template = Factor(*triangles(numbers, numbers, np.ones(size)), np.ones(size), self._permutation)
        places = [part[2].astype(np.int32) - 1 for part in (*template.lower, *template.upper)]
        return template, places

    @property
    def _permutation(self) -> Indices:
        moved = (np.diff(self._order) < 0).any()
        return np.column_stack([self._order] * 2).astype(np.int64)[: None if moved else 0]

    def _afresh(self, entries: Floats) -> Factor:
        matrix = sp.csr_array(with_identity_rows(self._pattern.matrix(entries), self._pinned))
        try:
            if self._symmetric:
                return replace(Factor.of(matrix[self._order][:, self._order]), order=self._permutation)
        except NotPositiveDefiniteError:
            pass
        try:
            return lu_factor(matrix, self._order, 1e-100)
        except SingularError:
            identity = Factor.of(sp.eye_array(len(self._order), format="csr"))
            return replace(identity, inverse_pivots=np.full(len(self._order), np.nan))
