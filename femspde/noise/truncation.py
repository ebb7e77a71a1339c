"""How many modes a level takes, and when it is cheaper to take all of them by sparse solves."""

import math

from femspde.noise.covariances import Covariance

# By dimension: the modes on a mesh of 4 cells a side, and the least factor on them when the mesh width halves.
_FIRST_MODES = (3, 8, 27)
_LEAST_GROWTH = (1.5, 2.0, 2.0)
# Above this factor, eigenvectors and their dense product cost more than the solves on all but the first levels.
_AFFORDABLE_GROWTH = (1.9, 2.6, 2.6)
_EARLY_HALVINGS = 5
MOST_MODE_VALUES = 20_000_000
# A sum of simple poles cannot follow a faster decay than λ^−1.5.
SMOOTHEST_BY_SOLVES = 3.0


def needed_growth(smoothness: float, dim: int) -> float:
    """The factor on K that lets the loss Σ_{k>K} η_k/μ_k ~ K^−decay keep up with the elements' own bias."""
    decay = 2 * (smoothness + 1) / dim - 1
    return 2 ** min(2 / decay, dim)


def can_be_solved(covariance: Covariance) -> bool:
    smoothness = covariance.power
    return smoothness is not None and smoothness <= SMOOTHEST_BY_SOLVES


def solves_are_cheaper(covariance: Covariance, dim: int, dofs: int, modes: int) -> bool:
    """On every level if the noise is rough, and otherwise once the matrix of modes would be very large."""
    smoothness = covariance.power
    rough = smoothness is not None and needed_growth(smoothness, dim) > _AFFORDABLE_GROWTH[dim - 1]
    return rough or dofs * modes > MOST_MODE_VALUES


def default_modes(covariance: Covariance | None, dim: int, halvings: float) -> int:
    """K on a mesh whose width is a quarter of the domain's, halved so many times. None asks for a smooth series."""
    first = _FIRST_MODES[dim - 1]
    early = late = _LEAST_GROWTH[dim - 1]
    smoothness = None if covariance is None else covariance.power
    if smoothness is not None:
        least = late if smoothness <= SMOOTHEST_BY_SOLVES else min(_LEAST_GROWTH)
        late = max(least, min(needed_growth(smoothness, dim), 2.5))
        # Its square also keeps up with the elements' mean square error, where that can be afforded.
        for_distance = min(needed_growth(smoothness, dim) ** 2, 2**dim)
        early = max(early, late, for_distance if for_distance <= max(_AFFORDABLE_GROWTH) else 0)
    elif covariance is not None:
        # Nothing is known of a kernel's decay. Its factorization stops early if it is smooth.
        first, early = 2 * first, min(2.5, 2**dim)
        late = early
    count = first * early ** min(halvings, _EARLY_HALVINGS) * late ** max(halvings - _EARLY_HALVINGS, 0)
    return max(3**dim, math.ceil(count - 1e-9))
