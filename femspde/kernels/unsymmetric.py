"""SciPy's sparse LU factors, packed for the same solves as those of a symmetric matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from femspde.arrays import Indices, Sparse
from femspde.kernels.factor import Factor, significant, triangles

# Pivoting would spoil the order's low fill, so it is used only if a solve without it errs by more than this.
_WORST_RESIDUAL = 1e-10


class SingularError(ArithmeticError):
    pass


def lu_factor(matrix: Sparse, order: Indices, tolerance: float) -> Factor:
    """Of a matrix whose unknowns are eliminated in this `order`. Entries below `tolerance` are left out."""
    matrix = sp.csc_array(matrix[order][:, order])
    load = matrix @ np.random.default_rng(0).standard_normal(len(order))
    for threshold in (0.0, 0.1):
        try:
            factors = splu(matrix, "NATURAL", threshold, options={"SymmetricMode": not threshold})
        except RuntimeError:
            continue
        solution = factors.solve(load)
        if (np.abs(matrix @ solution - load) <= _WORST_RESIDUAL * (abs(matrix) @ np.abs(solution))).all():
            break
    else:
        raise SingularError
    places = order[np.argsort([factors.perm_r, factors.perm_c], axis=1)].T
    lower, upper = factors.L, factors.U
    del factors
    pivots = upper.diagonal()
    upper.data /= pivots[upper.indices]
    lower, upper = (significant(_without_diagonal(part), pivots, tolerance) for part in (lower, upper.tocsr().T))
    return Factor(*triangles(lower, upper, pivots), 1 / pivots, np.ascontiguousarray(places, np.int64))


def _without_diagonal(triangle: Sparse) -> Sparse:
    """A zero takes its place, which `significant` then leaves out."""
    columns = np.repeat(np.arange(triangle.shape[1], dtype=np.int32), np.diff(triangle.indptr))
    triangle.data[triangle.indices == columns] = 0
    return triangle
