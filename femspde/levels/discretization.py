"""A problem with its space, stepper and method: the default sizes of any level, and the level itself."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

from femspde.errors import InputError, LimitError
from femspde.levels.level import Level
from femspde.levels.mode_counts import ModeCounts
from femspde.levels.paths import Partner
from femspde.noise.level_coupling import Nesting
from femspde.once import Once
from femspde.problem.problem import Statement
from femspde.problem.quantities import Quantity
from femspde.scheme.plan import Plan
from femspde.scheme.solver import Solver
from femspde.scheme.steppers import Stepper
from femspde.scheme.time_grid import TimeGrid
from femspde.space.protocol import Ladder, Space

METHODS = ("auto", "antithetic", "milstein", "euler")
MOST_REFINEMENTS = 64


class StandIns(Protocol):
    """For functions that are too rough for a level's nodes to sample."""

    @property
    def field_order(self) -> float:
        """The order in h that the roughest random parameter allows, or infinity."""

    def statement_on(self, space: Space) -> Statement:
        """The statement that the scheme reads on this space."""

    def measured(self, space: Space, instant: Quantity) -> Space:
        """The space as a quantity should see it, with a quadrature that feels its narrow features."""


@dataclass(frozen=True, eq=False)
class Discretization:
    """It pickles without what it has built, which each process builds again, to the same bits.

    quantities: all that is read off a path.
    stepper: the name that was asked for.
    first_grid: the coarsest time grid.
    chain: for each mesh from the coarsest up, the parts into which the default chain cuts each of those steps.
    needs_chain: whether a mesh is unstable with fewer.
    compiled: whether the step is.
    first_useful: the fewest refinements that an estimator should start from.
    jumping: the innermost quantities that are known to jump, though a smooth part may hide that from the samples.
    """

    statement: Statement
    stand_ins: StandIns
    quantities: tuple[Quantity, ...]
    ladder: Ladder
    method: str
    stepper: str
    fitted_stepper: Stepper
    modes: ModeCounts
    first_grid: TimeGrid
    chain: tuple[int, ...]
    needs_chain: bool
    compiled: bool
    first_useful: int
    jumping: tuple[Quantity, ...] = ()
    _cache: Once = field(default_factory=Once, init=False, repr=False)

    @property
    def dim(self) -> int:
        return self.statement.mesh.dim

    @property
    def first_steps(self) -> int:
        return self.first_grid.steps

    def steps(self, refinements: int) -> int:
        """Those of a mesh in the default chain of levels."""
        if self.statement.steady:
            return 1
        return self.first_steps * self.chain[min(refinements, MOST_REFINEMENTS) - self.ladder.coarsest]

    def plan(self, level: Level, solved: bool | None = None) -> Plan:
        """`solved` says whether fractional noise goes through sparse solves where it can; by default, if cheaper."""
        ladder, refinements = self.ladder, level.refinements or 0
        if refinements < ladder.coarsest:
            raise InputError(f"There is no level {refinements}. On this mesh the cheapest is {ladder.coarsest}.")
        if refinements > MOST_REFINEMENTS or max(level.dofs or 0, level.steps or 0) > 2**150:
            raise LimitError("That level would need more than 1e20 bytes of memory. Choose a lower one.")
        if self.statement.steady and (level.steps or 1) > 1:
            raise InputError("A steady problem has no time steps. Leave them out of its levels.")
        resolution = ladder.resolution(refinements) if level.dofs is None else ladder.resolution_with(level.dofs)
        if level.dofs is not None:
            refinements = ladder.coarsest
            while ladder.resolution(refinements) < resolution:
                refinements += 1
        modes = self.modes(resolution, level.modes, solved)
        steps, grid = (level.steps, None) if level.steps else (self.steps(refinements), self.first_grid)
        return Plan(resolution, steps, modes, self.modes.of_series(modes, resolution), grid)

    def with_modes(self, plan: Plan, modes: int | None) -> Plan:
        if modes is None:
            return plan
        size = Level(refinements=plan.resolution) if self.ladder.nodal else Level(dofs=plan.resolution)
        return replace(self.plan(replace(size, steps=plan.steps, modes=modes)), first_grid=plan.first_grid)

    def solver(self, plan: Plan) -> Solver:
        def build() -> Solver:
            space = self.ladder.space(plan.resolution)
            return Solver(self.stand_ins.statement_on(space), space, plan, self.fitted_stepper, self.method != "euler")

        # Solvers that differ in their steps alone share their noise, their start and their program.
        built = self._cache.get((plan.resolution, plan.modes, plan.series_modes), build)
        return self._cache.get(plan, lambda: built.with_steps_of(plan))

    def partner(self, fine: Plan, coarse: Plan) -> Partner:
        def build() -> Partner:
            upper, lower = self.solver(fine), self.solver(coarse)
            nesting = Nesting(upper.space, lower.space, self.ladder.lift(coarse.resolution, fine.resolution))
            pairs = list(zip(upper.all_sources, lower.all_sources, strict=True))
            return Partner(
                lower, [self._cache.get(pair, partial(pair[1].coupling, pair[0], nesting)) for pair in pairs]
            )

        return self._cache.get((fine, coarse), build)
