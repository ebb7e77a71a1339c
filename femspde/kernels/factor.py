"""The factorization L D Lᵀ of a symmetric matrix, from SciPy's sparse LU."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from femspde.arrays import Floats, Sparse
from femspde.kernels.blocks import as_block
from femspde.kernels.sparse import Rows, substitute


class NotPositiveDefiniteError(ArithmeticError):
    pass


def decompose(matrix: Sparse) -> tuple[Sparse, Floats]:
    """The strictly lower part of L and the diagonal of D, for a matrix that is already in elimination order."""
    try:
        lu = splu(sp.csc_array(matrix), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise NotPositiveDefiniteError from error
    pivots = lu.U.diagonal()
    natural = np.arange(len(pivots))
    if not ((pivots > 0).all() and (lu.perm_r == natural).all() and (lu.perm_c == natural).all()):
        raise NotPositiveDefiniteError
    return sp.tril(sp.csc_array(lu.L), -1, format="csc"), pivots


@dataclass(frozen=True)
class Factor:
    """Solves with a positive definite matrix. `lower` holds I − L, and `upper` its transpose."""

    lower: Rows
    upper: Rows
    inverse_pivots: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Factor":
        return cls.stacked([decompose(matrix)])

    @classmethod
    def stacked(cls, parts: Sequence[tuple[Sparse, Floats]]) -> "Factor":
        """The factor of the block diagonal matrix whose blocks have these decompositions."""
        strict = sp.csc_array(sp.block_diag([lower for lower, _ in parts]) if len(parts) > 1 else parts[0][0])
        pivots = np.concatenate([diagonal for _, diagonal in parts])
        # Fill decays exponentially for short time steps. What is below rounding error costs time for nothing.
        roots = np.sqrt(pivots)
        relative = np.abs(strict.data) * np.repeat(roots, np.diff(strict.indptr)) / roots[strict.indices]
        negated = sp.csc_array(
            (np.where(relative < 1e-17, 0, -strict.data), strict.indices.copy(), strict.indptr.copy()),
            strict.shape,
        )
        negated.eliminate_zeros()
        return cls(Rows.of(negated), Rows.of(negated.T), 1 / pivots)

    def solve_in_place(self, block: Floats) -> None:
        substitute(tuple(self.lower), tuple(self.upper), self.inverse_pivots, block, True)

    def solve(self, columns: Floats) -> Floats:
        """The solution for (rows, samples) right-hand sides."""
        block = as_block(columns)
        self.solve_in_place(block)
        return block[:, : columns.shape[1]]

    def whiten(self, columns: Floats) -> Floats:
        """(L D^½)⁻¹ columns: standard normal if the columns have this matrix as their covariance."""
        block = as_block(columns)
        substitute(tuple(self.lower), tuple(self.upper), self.inverse_pivots, block, False)
        return block[:, : columns.shape[1]] * np.sqrt(self.inverse_pivots)[:, None]
