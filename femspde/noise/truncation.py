"""How many modes a level takes, and when it is cheaper to take all of them by sparse solves."""

import math
from dataclasses import dataclass

# By dimension: the modes on a mesh of 4 cells a side, and the least factor on them when the mesh width halves.
_FIRST_MODES = (3, 8, 27)
_LEAST_GROWTH = (1.5, 2.0, 2.0)
# Above this factor, eigenvectors and their dense product cost more than the solves on all but the first levels.
_AFFORDABLE_GROWTH = (1.9, 2.6, 2.6)
_EARLY_HALVINGS = 5
_CHEAP_HALVINGS = (5, 3, 2)
MOST_MODE_VALUES = 20_000_000
# A sum of simple poles cannot follow a faster decay than λ^−1.5.
SMOOTHEST_BY_SOLVES = 3.0


def needed_growth(smoothness: float, dim: int, order: float = 2) -> float:
    """The factor on K that lets the loss Σ_{k>K} η_k/μ_k ~ K^−decay keep up with a bias of that order in h."""
    decay = 2 * (smoothness + 1) / dim - 1
    return 2 ** min(order / decay, dim)


def can_be_solved(smoothness: float | None) -> bool:
    return smoothness is not None and smoothness <= SMOOTHEST_BY_SOLVES


def solves_are_cheaper(smoothness: float | None, dim: int, dofs: int, modes: int, order: float) -> bool:
    """On every level if the noise is rough, and otherwise once the matrix of modes would be very large."""
    rough = smoothness is not None and needed_growth(smoothness, dim, order) > _AFFORDABLE_GROWTH[dim - 1]
    return rough or dofs * modes > MOST_MODE_VALUES


@dataclass(frozen=True)
class Growth:
    """K is `first` on a mesh of 4 cells a side. It grows `early` times at each of the first halvings, then `late`."""

    dim: int
    first: int
    early: float
    late: float
    early_halvings: int = _EARLY_HALVINGS

    @classmethod
    def for_smooth_series(cls, dim: int) -> "Growth":
        return cls(dim, _FIRST_MODES[dim - 1], _LEAST_GROWTH[dim - 1], _LEAST_GROWTH[dim - 1])

    @classmethod
    def for_power(cls, smoothness: float, dim: int, order: float) -> "Growth":
        least = _LEAST_GROWTH[dim - 1] if smoothness <= SMOOTHEST_BY_SOLVES else min(_LEAST_GROWTH)
        late = max(least, min(needed_growth(smoothness, dim, order), 2.5))
        # Its square also keeps up with the elements' mean square error, where that can be afforded.
        for_distance = min(needed_growth(smoothness, dim) ** 2, 2**dim)
        early = max(_LEAST_GROWTH[dim - 1], late, for_distance if for_distance <= max(_AFFORDABLE_GROWTH) else 0)
        return cls(dim, _FIRST_MODES[dim - 1], early, late)

    @classmethod
    def for_unknown_decay(cls, dim: int) -> "Growth":
        """A kernel's factorization stops early if it is smooth."""
        return cls(dim, 2 * _FIRST_MODES[dim - 1], min(2.5, 2**dim), min(2.5, 2**dim))

    @classmethod
    def for_kernel(cls, smoothness: float, dim: int) -> "Growth":
        """Its eigenvalues fall like those of (−A)^−smoothness. Up to some hundred modes, more cost little.

        By then so little is left out that second order will do beside any space.
        """
        plain = cls.for_unknown_decay(dim)
        late = min(plain.late, max(1.25, needed_growth(smoothness, dim)))
        return cls(dim, plain.first, plain.early, late, _CHEAP_HALVINGS[dim - 1])

    def modes(self, halvings: float) -> int:
        """K on a mesh whose width is a quarter of the domain's, halved so many times."""
        early = min(halvings, self.early_halvings)
        count = self.first * self.early**early * self.late ** (halvings - early)
        return max(3**self.dim, math.ceil(count - 1e-9))
