"""How many modes each covariance has on a level."""

import copy
import math
from collections.abc import Mapping

from femspde.noise.covariances import FEW_MODES, Covariance
from femspde.noise.truncation import Growth, can_be_solved, solves_are_cheaper
from femspde.problem.initial import Series
from femspde.problem.problem import Statement
from femspde.space.protocol import Ladder

# So few modes of a kernel cost little. In a spectral space it gets one for each unknown up to here.
_CHEAP_MODES = 256
# Enough to halve the shortest wave in 2-D, as a refinement of the mesh does.
_MORE = 4


class ModeCounts:
    """`bounds` holds, for some covariances, the modes that catch up with their variance and those that are enough.

    `series` are the modes that catch up with an endless series.
    """

    def __init__(
        self,
        statement: Statement,
        ladder: Ladder,
        bounds: Mapping[Covariance, tuple[int, int | None]] | None = None,
        series: int = 0,
    ) -> None:
        self._series, self.times_raised = series, 0
        self._statement, self._ladder, self._bounds, self._dim = statement, ladder, bounds or {}, statement.mesh.dim

    def raised(self) -> "ModeCounts":
        """Counts that give every level `more`."""
        other = copy.copy(self)
        other.times_raised += 1
        return other

    def more(self, modes: tuple[int | None, ...], resolution: int) -> tuple[int | None, ...]:
        """Several times as many for each noise term that is cut off short of what the space can hold."""
        dofs, terms = self._ladder.footprint(resolution).dofs, self._statement.terms
        raised = [
            count and max(count, min(dofs, _MORE * count))
            if term.covariance.modes_on(self._ladder, resolution) is None
            else count
            for term, count in zip(terms, modes, strict=False)
        ]
        return (*raised, *modes[len(terms) :])

    def __call__(self, resolution: int, asked: int | None, solved: bool | None) -> tuple[int | None, ...]:
        """K for each covariance, or None for all modes by sparse solves."""
        statement = self._statement
        of_terms = [
            self._of(term.covariance, resolution, asked, False if term.needs_modes else solved)
            for term in statement.terms
        ]
        # The noise's truncation says nothing of a random initial value's.
        modes = (
            *of_terms,
            *(self._of(each, resolution, None, False) for each in statement.covariances[len(of_terms) :]),
        )
        for _ in range(0 if asked else self.times_raised):
            modes = self.more(modes, resolution)
        return modes

    def of_series(self, modes: tuple[int | None, ...], resolution: int) -> int:
        """A series shares the noise's eigenvectors where there are any."""
        pairs, dofs = zip(self._statement.terms, modes, strict=False), self._ladder.footprint(resolution).dofs
        shared = [count for term, count in pairs if count and term.covariance.power is not None]
        if not any(isinstance(entry, Series) and callable(entry.coefficients) for entry in self._statement.initial):
            return max(shared, default=FEW_MODES)
        if not self._ladder.nodal:
            return dofs
        growth = Growth.for_smooth_series(self._dim)
        caught_up = min(dofs, self._caught_up(growth, self._series, dofs))
        return max(caught_up, max(shared, default=min(dofs, growth.modes(self._halvings(dofs)))))

    def _of(self, covariance: Covariance, resolution: int, asked: int | None, solved: bool | None) -> int | None:
        ladder, (least, enough) = self._ladder, self._bounds.get(covariance, (0, None))
        dofs = ladder.footprint(resolution).dofs
        if (own := covariance.modes_on(ladder, resolution)) is not None:
            return min(own, asked or own)
        if asked:
            return min(dofs, asked)
        growth = covariance.growth(self._dim, ladder.weak_order)
        modes = growth.modes(self._halvings(dofs))
        modes = max(modes, self._caught_up(growth, least, dofs))
        modes = min(dofs, modes, max(enough or modes, least, _CHEAP_MODES))
        if not ladder.nodal:
            return min(dofs, max(modes, _CHEAP_MODES)) if covariance.is_factorized else dofs
        if solved is None:
            cheaper = solves_are_cheaper(covariance.power, self._dim, dofs, modes, ladder.weak_order)
            solved = cheaper or least > growth.modes(self._halvings(max(least, 1)))
        return None if solved and can_be_solved(covariance.power) else modes

    def _caught_up(self, growth: Growth, least: int, dofs: int) -> int:
        """Modes that must catch up are as many as the unknowns until they have, and grow as usual from there."""
        return math.ceil(least * growth.modes(self._halvings(dofs)) / growth.modes(self._halvings(max(least, 1))))

    def _halvings(self, dofs: int) -> float:
        return math.log2((dofs ** (1 / self._dim) + 1) / 4)
