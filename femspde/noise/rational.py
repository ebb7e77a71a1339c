"""A power λ^−p as a short sum Σ c_j / (λ + σ_j), over the spectrum of one level."""

from functools import cache
from itertools import product

import numpy as np

from femspde.arrays import Floats

MOST_POLES = 12


@cache
def partial_fractions(power: float, spread: float, singular: bool = False) -> tuple[Floats, Floats]:
    """The weights c and shifts σ for 1 ≤ λ ≤ spread. If the operator is `singular`, no shift is zero.

    The relative error allowed is 0.03 (λ / spread)^¾. It lies below that of the elements' own eigenvalues,
    and vanishes with the mesh width, so the estimator's bias covers it.
    """
    if power == 1 and not singular:
        return np.ones(1), np.zeros(1)
    points = np.geomspace(1, spread, 300)
    allowed = 0.03 * (points / spread) ** 0.75 * points**-power
    best = (np.inf, np.zeros(0), np.zeros(0))
    for poles in range(2, MOST_POLES + 1):
        # Evenly spaced in the logarithm, so that no two poles merge and the weights stay moderate.
        for first, last in product(np.geomspace(0.02, 5, 9), spread * np.geomspace(1e-3, 10, 13)):
            if last < first * 1.5 ** (poles - 1):
                continue
            shifts = np.geomspace(first, last, poles)
            columns = 1 / (points[:, None] + shifts) / allowed[:, None]
            lengths = np.linalg.norm(columns, axis=0)
            target = points**-power / allowed
            weights = np.linalg.lstsq(columns / lengths, target)[0] / lengths
            error = np.abs(columns @ weights - target).max()
            if error < best[0]:
                best = (error, weights, shifts)
        if best[0] <= 1:
            break
    return best[1], best[2]
