"""Sequences of levels: the default, the paper's, and a user's own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from femspde.checks import one_of
from femspde.errors import InputError
from femspde.levels.discretization import Discretization
from femspde.levels.level import Level
from femspde.scheme.plan import Plan

HIERARCHIES = ("default", "paper")


class Hierarchy:
    """Halve the mesh width and quarter the time step. Level 0 is the user's mesh."""

    last: int | None = None
    weak_order = 2.0  # the fastest believable decay of level means, as log2 of the factor a level
    halvings = 1.0  # of the mesh width from one level to the next, or 0 if that is not known

    def __init__(self, discretization: Discretization) -> None:
        self.discretization = discretization
        self.first = discretization.ladder.coarsest

    def plan(self, level: int) -> Plan:
        return self.discretization.plan(Level(refinements=level))


class PaperHierarchy(Hierarchy):
    """M = M_0 2^ℓ, with N ∝ M^(min(α, 2) / 2α̃) and K ∝ M^(min(α, 2) / 2β) from the paper's balance rule.

    With α̃ = min(α, 2) / d this is N ∝ M^(d/2), so a mesh is refined on every second level. As in the paper's
    example, α = 1 + s and 2β = 2s/d − 1. K is capped at N.
    """

    weak_order = 1.0
    halvings = 0.5

    def __init__(self, discretization: Discretization) -> None:
        super().__init__(discretization)
        self.first *= 2
        dim, terms = discretization.dim, discretization.statement.terms
        known = [s for term in terms if (s := term.covariance.power) is not None]
        roughest = min(known, default=None)
        self._mode_order = None
        if roughest is not None:
            self._mode_order = min(1 + roughest, 2) / (2 * roughest / dim - 1) if roughest > dim / 2 else math.inf

    def plan(self, level: int) -> Plan:
        discretization, doublings = self.discretization, level - self.first
        ladder, dim = discretization.ladder, discretization.dim
        if doublings < 0:
            raise InputError(f"There is no level {level}. On this mesh the cheapest is {self.first}.")
        first_dofs = ladder.footprint(ladder.resolution(ladder.coarsest)).dofs
        sizes = Level(refinements=math.ceil(level / 2), steps=discretization.first_steps * 2 ** min(doublings, 200))
        default = discretization.plan(sizes)
        if ladder.modal:
            sizes = replace(sizes, refinements=None, dofs=math.ceil(first_dofs * 2 ** (doublings * dim / 2) - 1e-9))
        elif self._mode_order is None:
            return default
        if self._mode_order is None or self._mode_order >= dim / 2:
            every_mode = discretization.plan(sizes, solved=True)
            if ladder.modal or all(modes is None for modes in every_mode.modes[: self._terms]):
                return every_mode
            return discretization.plan(replace(sizes, modes=ladder.footprint(default.resolution).dofs))
        return discretization.plan(replace(sizes, modes=math.ceil(first_dofs * 2 ** (doublings * self._mode_order))))

    @property
    def _terms(self) -> int:
        return len(self.discretization.statement.terms)


class ListedHierarchy(Hierarchy):
    """A user's levels, numbered from 0."""

    halvings = 0.0

    def __init__(self, discretization: Discretization, levels: Sequence[Level]) -> None:
        super().__init__(discretization)
        if not levels or not all(isinstance(level, Level) for level in levels):
            raise InputError("A hierarchy is 'default', 'paper' or a list of femspde.Level(…), coarsest first.")
        solved = False if any(level.modes for level in levels) else None
        self._plans = [discretization.plan(level, solved) for level in levels]
        self.first, self.last = 0, len(levels) - 1
        for number, (lower, upper) in enumerate(pairwise(self._plans), 1):
            if upper.steps % lower.steps or upper.resolution < lower.resolution:
                raise InputError(
                    f"Level {number} must refine level {number - 1}: give it a multiple of its {lower.steps} steps, "
                    "and at least its unknowns."
                )
        ratios = [upper.steps / lower.steps for lower, upper in pairwise(self._plans)]
        self.weak_order = min(2.0, max(1.0, math.log2(min(ratios, default=2))))

    def plan(self, level: int) -> Plan:
        if not 0 <= level < len(self._plans):
            raise InputError(f"There is no level {level}. The listed levels are 0 to {self.last}.")
        return self._plans[level]


def hierarchy_of(discretization: Discretization, given: Any) -> Hierarchy:
    if isinstance(given, list | tuple):
        return ListedHierarchy(discretization, given)
    return (PaperHierarchy if one_of(given, HIERARCHIES, "hierarchy") == "paper" else Hierarchy)(discretization)
