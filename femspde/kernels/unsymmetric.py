"""SciPy's sparse LU factors, packed for the same solves as those of a symmetric matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from femspde.arrays import Indices, Sparse
from femspde.kernels.factor import Factor, significant, triangles

# Pivoting would spoil the order's low fill, so it is tried only if a solve without it errs by more than the first.
# It does not always help: a beam on 12,000 nodes errs by 2e-6 without, and by 1e-4 with it.
_GOOD_RESIDUAL, _WORST_RESIDUAL = 1e-9, 1e-3


class SingularError(ArithmeticError):
    pass


def lu_factor(matrix: Sparse, order: Indices, tolerance: float) -> Factor:
    """Of a matrix whose unknowns are eliminated in this `order`. Entries below `tolerance` are left out."""
    matrix = sp.csc_array(matrix[order][:, order])
    residual, factors = _attempt(matrix, 0.0)
    if residual > _GOOD_RESIDUAL:
        residual, factors = min((residual, factors), _attempt(matrix, 0.1), key=lambda attempt: attempt[0])
    if residual > _WORST_RESIDUAL:
        raise SingularError
    places = order[np.argsort([factors.perm_r, factors.perm_c], axis=1)].T
    lower, upper = factors.L, factors.U
    del factors
    pivots = upper.diagonal()
    upper.data /= pivots[upper.indices]
    lower, upper = (significant(_without_diagonal(part), pivots, tolerance) for part in (lower, upper.tocsr().T))
    return Factor(*triangles(lower, upper, pivots), 1 / pivots, np.ascontiguousarray(places, np.int64))


def _attempt(matrix: Sparse, threshold: float) -> tuple[float, Any]:
    """The largest relative residual of a trial solve with this threshold for pivoting, and the factors."""
    try:
        factors = splu(matrix, "NATURAL", threshold, options={"SymmetricMode": not threshold})
    except RuntimeError:
        return np.inf, None
    load = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
    solution = factors.solve(load)
    with np.errstate(all="ignore"):
        residual = (np.abs(matrix @ solution - load) / (abs(matrix) @ np.abs(solution))).max()
    return float(np.nan_to_num(residual, nan=np.inf)), factors


def _without_diagonal(triangle: Sparse) -> Sparse:
    """A zero takes its place, which `significant` then leaves out."""
    columns = np.repeat(np.arange(triangle.shape[1], dtype=np.int32), np.diff(triangle.indptr))
    triangle.data[triangle.indices == columns] = 0
    return triangle
