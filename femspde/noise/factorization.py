"""Modes of a covariance kernel at a level's nodes, by Cholesky factorization with pivoting."""

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only


def kernel_columns(kernel: UserFunction, nodes: Floats, most: int) -> Floats:
    """(nodes, modes) columns F with F Fᵀ close to the kernel's matrix, which is never formed.

    It stops early once the variance left is below most⁻² of the largest, which vanishes as levels rise.
    """

    def row(pivot: int, swapped: bool = False) -> Floats:
        there = np.broadcast_to(nodes[pivot], nodes.shape)
        x, y = (there, nodes) if swapped else (nodes, there)
        return kernel.at_points(x, y=read_only(y.T))

    left = kernel.at_points(nodes, y=read_only(nodes.T)).copy()
    largest = np.abs(left).max()
    if np.abs(row(0) - row(0, swapped=True)).max() > 1e-8 * largest:
        raise InputError(f"The {kernel} is not symmetric. A covariance has c(x, y) = c(y, x).")
    # Breaks ties between symmetric nodes in the same way in any units.
    preference = 1 + 1e-6 * np.random.default_rng(0).random(len(nodes))
    rows = np.zeros((min(most, len(nodes)), len(nodes)))
    rank = 0
    while rank < len(rows) and left.max() > max(most**-2.0, 1e-8) * largest * (rank > 0):
        pivot = int(np.argmax(left * preference))
        rows[rank] = (row(pivot) - rows[:rank, pivot] @ rows[:rank]) / np.sqrt(left[pivot])
        left -= rows[rank] ** 2
        rank += 1
    if left.min() < -1e-5 * largest:
        raise InputError(
            f"The {kernel} is not positive semi-definite, so it is no covariance. "
            "Check its formula, and that it is a covariance in this many dimensions."
        )
    return rows[: max(rank, 1)].T
