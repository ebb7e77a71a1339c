"""How many modes a level takes, and when it is cheaper to take all of them by sparse solves."""

import math

from femspde.noise.covariances import Brownian, Covariance, Modes, smoothness_of

# By dimension: the modes on a mesh of 4 cells a side, and the least factor on them when the mesh width halves.
_FIRST_MODES = (3, 8, 27)
_LEAST_GROWTH = (1.5, 2.0, 2.0)
# Above this factor, eigenvectors and their dense product cost more than the solves on all but the first levels.
_AFFORDABLE_GROWTH = (1.9, 2.6, 2.6)
MOST_MODE_VALUES = 20_000_000
# A sum of simple poles cannot follow a faster decay than λ^−1.5.
SMOOTHEST_BY_SOLVES = 3.0


def needed_growth(smoothness: float, dim: int) -> float:
    """The factor on K that lets the loss Σ_{k>K} η_k/μ_k ~ K^−decay keep up with the elements' own bias."""
    decay = 2 * (smoothness + 1) / dim - 1
    return 2 ** min(2 / decay, dim)


def fixed_modes(covariance: Covariance) -> int | None:
    """The number of modes of a covariance that has finitely many."""
    if isinstance(covariance, Modes) and not callable(covariance.functions):
        return len(covariance.functions)
    return 1 if isinstance(covariance, Brownian) else None


def can_be_solved(covariance: Covariance) -> bool:
    smoothness = smoothness_of(covariance)
    return smoothness is not None and smoothness <= SMOOTHEST_BY_SOLVES


def solves_are_cheaper(covariance: Covariance, dim: int, dofs: int, modes: int) -> bool:
    """On every level if the noise is rough, and otherwise once the matrix of modes would be very large."""
    smoothness = smoothness_of(covariance)
    rough = smoothness is not None and needed_growth(smoothness, dim) > _AFFORDABLE_GROWTH[dim - 1]
    return rough or dofs * modes > MOST_MODE_VALUES


def default_modes(covariance: Covariance | None, dim: int, halvings: float) -> int:
    """K on a mesh whose width is a quarter of the domain's, halved so many times. None asks for a smooth series."""
    first, growth = _FIRST_MODES[dim - 1], _LEAST_GROWTH[dim - 1]
    if covariance is not None:
        smoothness = smoothness_of(covariance)
        if smoothness is None:
            # Nothing is known of a kernel's decay. Its factorization stops early if it is smooth.
            first, growth = 2 * first, min(2.5, 2**dim)
        elif smoothness > SMOOTHEST_BY_SOLVES:
            growth = max(_LEAST_GROWTH[0], needed_growth(smoothness, dim))
        else:
            growth = max(growth, min(needed_growth(smoothness, dim), 2.5))
    return max(3**dim, math.ceil(first * growth**halvings - 1e-9))
