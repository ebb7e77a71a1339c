"""Sequences of levels: the default chain, mesh and time apart, the paper's, and a user's own."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

from femspde.errors import InputError
from femspde.levels.discretization import Discretization
from femspde.levels.level import Level
from femspde.levels.regularity import mixed_order, noise_order
from femspde.mlmc import Axis, Term
from femspde.mlmc.audit import corners
from femspde.mlmc.protocol import Index
from femspde.scheme.plan import Plan

HIERARCHIES = ("default", "paper")
ESTIMATORS = ("auto", "multilevel", "multi-index")
# Steps to each one of the time level below. It costs as much as halving the mesh width in 2-D, and gains as much.
TIME_RATIO = 4


@dataclass(frozen=True)
class Bundle:
    """The levels that share one Brownian path."""

    fine: Plan
    partners: tuple[Plan, ...] = ()
    antithetic: bool = False
    signs: tuple[int, ...] = ()  # of the partners, if their sum is the coarse value


class Hierarchy:
    """One chain: halve the mesh width, and take the steps that suit it. Level 0 is the user's mesh.

    accelerated: whether the estimator may use Sobol points and extrapolation, which the paper's does not.
    """

    last: int | None = None
    levels_per_refinement = 1
    chooses_modes = True

    def __init__(self, discretization: Discretization, accelerated: bool = False) -> None:
        self.discretization, self.accelerated = discretization, accelerated
        self.first = discretization.first_useful if accelerated else discretization.ladder.coarsest

    @property
    def estimator(self) -> str:
        return "one chain" if self.accelerated else "multilevel"

    def plan(self, level: int, time_level: int = 0) -> Plan:
        return self.discretization.plan(Level(refinements=level))

    def with_more_modes(self) -> "Hierarchy":
        other = copy.copy(self)
        other.discretization = replace(self.discretization, modes=self.discretization.modes.raised())
        return other

    def audit(self, term: Term) -> Bundle:
        """The audit's own level, and the corners of the sum below it."""
        signs, fine = corners(term), self._audited(term.index, term)
        if term.more_modes and self.chooses_modes:
            fine = replace(fine, modes=self.discretization.modes.more(fine.modes, fine.resolution))
        partners = (self._audited(index, term) for index in signs)
        return Bundle(fine, tuple(partners), signs=tuple(signs.values()))

    def _audited(self, index: Index, audit: Term) -> Plan:
        """On a chain, each time level has more steps than the mesh's own. −1 has those of the sum's finest mesh."""
        plan = self.plan(index[0])
        if index[1] >= 0:
            return replace(plan, steps=plan.steps * TIME_RATIO ** index[1])
        top = min(index[0], audit.outline[-1][0])
        return plan if self.discretization.needs_chain else replace(plan, steps=self.plan(top).steps)

    def bundle(self, term: Term) -> Bundle:
        """The corners of the term. Those with fewer steps come before those on the coarser mesh."""
        below = product(range(1 + term.coupled), range(1 + term.time_coupled))
        fine, *partners = (self.plan(term.level - i, term.time_level - j) for i, j in below)
        return Bundle(fine, tuple(partners), term.antithetic)

    def axes(self, slowest_share: float) -> list[Axis]:
        """`slowest_share` is the least share of the order in theory that the means are expected to show."""
        order = noise_order(self.discretization.statement)
        # Steps that double, and do not quadruple, leave first order.
        in_time = math.log2(self.plan(self.first + 2).steps / self.plan(self.first + 1).steps)
        exact = (min(order, in_time),) if self.accelerated and self.discretization.ladder.nodal else ()
        return [Axis("space and time", self.first, None, 2.0, slowest_share * min(order, in_time), exact)]

    def _axis_of_meshes(self, slowest_share: float) -> Axis:
        ladder, order = self.discretization.ladder, noise_order(self.discretization.statement)
        ridge = min(ladder.weak_order, mixed_order(self.discretization.statement))
        exact = tuple({ladder.weak_order, ridge}) if ladder.nodal and self.accelerated else ()
        settles_at = 0 if ladder.of_mesh < 0 else None  # quadratic elements, with linear ones below
        if (rough := self.discretization.stand_ins.field_order) < ladder.weak_order:
            return Axis("space", self.first, None, rough, 0.0, (rough,) * bool(exact), settles_at)
        return Axis("space", self.first, None, ladder.weak_order, slowest_share * order, exact, settles_at)


class DoublingHierarchy(Hierarchy):
    """One chain on which the steps only double. That suits additive noise that is rough.

    The trapezoidal step keeps each mode's stationary variance, and a mode reaches it once λ Δt² is below T.
    """

    def plan(self, level: int, time_level: int = 0) -> Plan:
        return replace(super().plan(level), steps=self.discretization.first_steps * 2 ** (level - self.first))


class MultiIndex(Hierarchy):
    """The mesh and the time step are refined apart: any mesh runs with any time level's steps."""

    @property
    def estimator(self) -> str:
        return "multi-index"

    def plan(self, level: int, time_level: int = 0) -> Plan:
        return replace(super().plan(level), steps=self.discretization.first_steps * TIME_RATIO**time_level)

    def _audited(self, index: Index, audit: Term) -> Plan:
        return self.plan(*index)

    def axes(self, slowest_share: float) -> list[Axis]:
        in_space = self._axis_of_meshes(slowest_share)
        # The step has weak order one, which is 2 for each time level, and two if the equation is linear.
        return [in_space, Axis("time", 0, None, 2.0, in_space.slowest_order, (2.0, 4.0))]


class MeshHierarchy(Hierarchy):
    """One chain of meshes without time steps, for a steady problem."""

    def _audited(self, index: Index, audit: Term) -> Plan:
        return self.plan(index[0])

    def axes(self, slowest_share: float) -> list[Axis]:
        return [self._axis_of_meshes(slowest_share)]


class PaperHierarchy(Hierarchy):
    """M = M_0 2^ℓ, with N ∝ M^(min(α, 2) / 2α̃) and K ∝ M^(min(α, 2) / 2β) from the paper's balance rule.

    With α̃ = min(α, 2) / d this is N ∝ M^(d/2), so a mesh is refined on every second level. As in the paper's
    example, α = 1 + s and 2β = 2s/d − 1. K is capped at N.
    """

    levels_per_refinement = 2
    chooses_modes = False

    def __init__(self, discretization: Discretization) -> None:
        super().__init__(discretization)
        self.first *= 2
        dim, terms = discretization.dim, discretization.statement.terms
        known = [s for term in terms if (s := term.covariance.power) is not None]
        roughest = min(known, default=None)
        self._mode_order = None
        if roughest is not None:
            self._mode_order = min(1 + roughest, 2) / (2 * roughest / dim - 1) if roughest > dim / 2 else math.inf

    def axes(self, slowest_share: float) -> list[Axis]:
        order = noise_order(self.discretization.statement) / 2
        return [Axis("space and time", self.first, None, 1.0, slowest_share * order)]

    def plan(self, level: int, time_level: int = 0) -> Plan:
        return replace(self._sizes(level), first_grid=self.discretization.first_grid)

    def _sizes(self, level: int) -> Plan:
        discretization, doublings = self.discretization, level - self.first
        ladder, dim = discretization.ladder, discretization.dim
        if doublings < 0:
            raise InputError(f"There is no level {level}. On this mesh the cheapest is {self.first}.")
        first_dofs = ladder.footprint(ladder.resolution(ladder.coarsest)).dofs
        sizes = Level(refinements=math.ceil(level / 2), steps=discretization.first_steps * 2 ** min(doublings, 200))
        default = discretization.plan(sizes)
        if not ladder.nodal:
            sizes = replace(sizes, refinements=None, dofs=math.ceil(first_dofs * 2 ** (doublings * dim / 2) - 1e-9))
        elif self._mode_order is None:
            return default
        if self._mode_order is None or self._mode_order >= dim / 2:
            every_mode = discretization.plan(sizes, solved=True)
            if not ladder.nodal or all(modes is None for modes in every_mode.modes[: self._terms]):
                return every_mode
            return discretization.plan(replace(sizes, modes=ladder.footprint(default.resolution).dofs))
        return discretization.plan(replace(sizes, modes=math.ceil(first_dofs * 2 ** (doublings * self._mode_order))))

    @property
    def _terms(self) -> int:
        return len(self.discretization.statement.terms)


class ListedHierarchy(Hierarchy):
    """A user's levels, numbered from 0."""

    chooses_modes = False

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
        self._weak_order = min(2.0, max(1.0, math.log2(min(ratios, default=2))))

    def axes(self, slowest_share: float) -> list[Axis]:
        return [Axis("space and time", 0, self.last, self._weak_order)]

    def plan(self, level: int, time_level: int = 0) -> Plan:
        if not 0 <= level < len(self._plans):
            raise InputError(f"There is no level {level}. The listed levels are 0 to {self.last}.")
        return self._plans[level]
