"""Modes of a covariance kernel at a level's nodes, by Cholesky factorization with pivoting."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from femspde.arrays import Floats, Indices
from femspde.errors import InputError

# From two (pairs, coordinates) arrays of points to (pairs,) values.
PairFunction = Callable[[Floats, Floats], Floats]

# With more nodes than the first, pivots are chosen a block at a time among the second number of candidates.
_MANY_NODES, _CANDIDATES, _BLOCK = 3000, 768, 96


def kernel_columns(kernel: PairFunction, nodes: Floats, most: int, least: float = 1e-8) -> tuple[Floats, Indices]:
    """(nodes, modes) columns F with F Fᵀ close to the kernel's matrix, which is never formed, and their pivots.

    It stops early once the variance left is below `least` of the largest. By default that is what single precision
    can hold: an unstable equation may amplify just the waves that a larger share leaves out.
    """
    left = kernel(nodes, nodes).copy()
    largest, there = np.abs(left).max(), np.broadcast_to(nodes[0], nodes.shape)
    if np.abs(kernel(nodes, there) - kernel(there, nodes)).max() > 1e-8 * largest:
        raise InputError(f"The {kernel} is not symmetric. A covariance has c(x, y) = c(y, x).")
    rng, floor = np.random.default_rng(0), least * largest
    rows = np.zeros((min(most, len(nodes)), len(nodes)))
    if len(nodes) <= _MANY_NODES:
        pivots = _eliminate(kernel, nodes, rows, 0, left, floor)
    else:
        pivots = []
        while (rank := len(pivots)) < len(rows) and left.max() > floor * (rank > 0):
            # Drawn in proportion to the variance left, so that they spread over all places that have much.
            chosen = np.argpartition(-left / rng.exponential(size=len(nodes)), _CANDIDATES)[:_CANDIDATES]
            chosen = np.union1d(chosen, [left.argmax()])
            own = rows[: rank + _BLOCK, chosen]
            found = _eliminate(kernel, nodes[chosen], own, rank, left[chosen], max(floor, 0.05 * left.max()))
            block = np.array([kernel(nodes, np.broadcast_to(nodes[pivot], nodes.shape)) for pivot in chosen[found]])
            block -= own[:rank, found].T @ rows[:rank]
            new = slice(rank, rank + len(found))
            rows[new] = scipy.linalg.solve_triangular(own[new, found].T, block, lower=True, overwrite_b=True)
            left -= np.einsum("kn,kn->n", rows[new], rows[new])
            pivots += chosen[found].tolist()
    if left.min() < -1e-5 * largest:
        raise InputError(
            f"The {kernel} is not positive semi-definite, so it is no covariance. "
            "Check its formula, and that it is a covariance in this many dimensions."
        )
    return rows[: max(len(pivots), 1)].T, np.array(pivots, int)


def _eliminate(kernel: PairFunction, nodes: Floats, rows: Floats, first: int, left: Floats, floor: float) -> list[int]:
    """Fill the rows from `first` on, each time at the node with the most variance left."""
    # Breaks ties between symmetric nodes in the same way in any units.
    preference = 1 + 1e-6 * np.random.default_rng(0).random(len(nodes))
    pivots: list[int] = []
    while (rank := first + len(pivots)) < len(rows) and left.max() > floor * (rank > 0):
        pivot = int(np.argmax(left * preference))
        row = kernel(nodes, np.broadcast_to(nodes[pivot], nodes.shape))
        rows[rank] = (row - rows[:rank, pivot] @ rows[:rank]) / np.sqrt(left[pivot])
        left -= rows[rank] ** 2
        pivots.append(pivot)
    return pivots
