"""A problem with its space, stepper and method: the default sizes of any level, and the level itself."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from femspde.checks import one_of, positive_number
from femspde.errors import InputError, LimitError
from femspde.levels.level import Level
from femspde.levels.paths import Partner
from femspde.levels.scales.domain import Domain
from femspde.levels.scales.in_time import MOST_STEPS, cuts_for
from femspde.levels.scales.need import Need
from femspde.levels.scales.survey import Survey
from femspde.levels.steps import Steps, fewest_steps
from femspde.noise.coupling import Nesting
from femspde.noise.covariances import FEW_MODES, Covariance
from femspde.noise.truncation import Growth, can_be_solved, needed_growth, solves_are_cheaper
from femspde.once import Once
from femspde.problem.initial import Series
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities import Quantity, observed_shares
from femspde.problem.terms import Modal, NonLocal
from femspde.scheme.plan import Plan
from femspde.scheme.solver import Solver
from femspde.scheme.steppers import STEPPERS
from femspde.scheme.trial import Trial
from femspde.space.choice import ladder_of
from femspde.space.protocol import Space

METHODS = ("auto", "antithetic", "milstein", "euler")
_MOST_REFINEMENTS = 64


class Discretization:
    """It pickles without what it has built, which each process builds again, to the same bits.

    first_grid: the coarsest time grid. It resolves the data, and has no step above `max_step`.
    doubts: a sentence for each feature that no level resolves.
    notes: caveats that do not keep a run from converging.
    """

    def __init__(
        self,
        problem: Problem,
        space: Any,
        method: str,
        stepper: str,
        *,
        quantities: Iterable[Quantity] = (),
        max_step: float | None = None,
        max_size: float | None = None,
    ) -> None:
        for name, limit in {"max_step": max_step, "max_size": max_size}.items():
            if limit is not None:
                positive_number(limit, name)
        self.quantities = tuple(quantities)
        self.statement, self._cache = Statement(problem), Once()
        self.method = one_of(method, METHODS, "method")
        self.stepper = one_of(stepper, STEPPERS, "stepper")
        self.dim = problem.mesh.dim
        self.ladder = ladder_of(space, problem.mesh, self.statement.operators, self._noise_growth())
        self.has_given_spectrum = not self.ladder.knows_order
        solver, trial = self._tried()
        self.compiled = solver.program is not None
        sizes = [float(np.abs(solver.space.to_nodes(field)).max()) or 1.0 for field in solver.start.fixed]
        self.survey = survey = Survey(self.statement, Domain(self.ladder, max_size), self.quantities, sizes)
        if survey.operators != self.statement.operators:
            self.ladder = ladder_of(space, problem.mesh, survey.operators, self._noise_growth())
        self.doubts: list[str] = []
        self.notes: list[str] = []
        self._steps = self._resolving_steps(trial, max_step)
        self.first_grid = self._steps.first_grid
        self.first_steps = self.first_grid.steps
        self.max_step, self.max_size = max_step, max_size

    @cached_property
    def needs(self) -> list[Need]:
        """The meshes that the data and `max_size` ask for."""
        found, limit = self.survey.needs(), self.max_size
        if limit is not None:
            reach = self.survey.domain.first(lambda resolution: self.ladder.cell_size(resolution) <= 1.000001 * limit)
            found.append(Need(reach, max(reach - 1, self.ladder.coarsest), f"max_size is {limit:g}."))
        return found

    def measured(self, space: Space, instant: Quantity | None = None) -> Space:
        """The space as a quantity should see it, with a quadrature that feels its narrow features."""
        return space if instant is None else self.survey.measured(space, instant)

    def _tried(self) -> tuple[Solver, Trial]:
        fewest = fewest_steps(self.ladder, self.statement.problem.end_time)
        plan = self.plan(Level(refinements=self.ladder.coarsest, steps=fewest))
        # A Milstein trial would also compute what only that needs, on a space that may not be small.
        solver = Solver(self.statement, self.ladder.space(plan.resolution), plan, STEPPERS[self.stepper], False)
        trial = Trial(solver)
        trial.check()
        return solver, trial

    def _resolving_steps(self, trial: Trial, max_step: float | None) -> Steps:
        end_time = self.statement.problem.end_time
        observed = observed_shares(self.quantities, end_time)
        steps, kept = Steps(self.ladder, end_time, trial, observed=observed), []
        if max_step is not None and max_step * MOST_STEPS < end_time:
            raise LimitError(f"max_step would need over {MOST_STEPS:,} steps on the coarsest level. Raise it.")
        grid, longest = steps.first_grid.times(np.arange(steps.first_grid.steps + 1)), max_step and max_step / end_time
        cuts = cuts_for(grid, [], longest)
        for name, scales in self.survey.time_scales:
            if scales.resolved and (more := cuts_for(grid, [*kept, scales], longest)) is not None:
                cuts, kept = more, [*kept, scales]
            else:
                self.doubts.append(
                    f"The {name} changes within {end_time * scales.finest:.2g} or less, which no affordable time step "
                    "follows. Give its mean over such times instead."
                )
        return Steps(self.ladder, end_time, trial, cuts, observed) if cuts is not None and len(cuts) else steps

    def steps(self, refinements: int) -> int:
        return self._steps.on_chain(refinements)

    def plan(self, level: Level, solved: bool | None = None) -> Plan:
        """`solved` says whether fractional noise goes through sparse solves where it can; by default, if cheaper."""
        ladder, refinements = self.ladder, level.refinements or 0
        if refinements < ladder.coarsest:
            raise InputError(f"There is no level {refinements}. On this mesh the cheapest is {ladder.coarsest}.")
        if refinements > _MOST_REFINEMENTS or max(level.dofs or 0, level.steps or 0) > 2**150:
            raise LimitError("That level would need more than 1e20 bytes of memory. Choose a lower one.")
        resolution = ladder.resolution(refinements) if level.dofs is None else ladder.resolution_with(level.dofs)
        dofs = ladder.footprint(resolution).dofs
        if level.dofs is not None:
            refinements = ladder.coarsest
            while ladder.resolution(refinements) < resolution:
                refinements += 1
        modes = tuple(
            self._modes(number, covariance, dofs, level.modes, solved)
            for number, covariance in enumerate(self.statement.covariances)
        )
        steps, grid = (level.steps, None) if level.steps else (self.steps(refinements), self._steps.first_grid)
        return Plan(resolution, steps, modes, self._series_modes(modes, dofs), grid)

    def with_modes(self, plan: Plan, modes: int | None) -> Plan:
        if modes is None:
            return plan
        size = Level(refinements=plan.resolution) if self.ladder.nodal else Level(dofs=plan.resolution)
        return replace(self.plan(replace(size, steps=plan.steps, modes=modes)), first_grid=plan.first_grid)

    def solver(self, plan: Plan) -> Solver:
        def build() -> Solver:
            space = self.ladder.space(plan.resolution)
            statement = self.survey.statement_on(space) if self.survey.integrates else self.statement
            return Solver(statement, space, plan, STEPPERS[self.stepper], self.method != "euler")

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

    def _noise_growth(self) -> float:
        powers = [s for term in self.statement.terms if (s := term.covariance.power) is not None]
        return max((needed_growth(power, self.dim) for power in powers), default=1.0)

    def _modes(
        self, number: int, covariance: Covariance, dofs: int, asked: int | None, solved: bool | None
    ) -> int | None:
        terms = self.statement.terms
        if number >= len(terms):
            asked = solved = None  # The noise's truncation says nothing of a random initial value's.
        if (fixed := covariance.fixed_modes) is not None:
            return min(fixed, asked or fixed)
        if asked or not self.ladder.nodal:
            return min(dofs, asked or dofs)
        modes = min(dofs, covariance.growth(self.dim).modes(self._halvings(dofs)))
        if number >= len(terms) or isinstance(terms[number], Modal | NonLocal) or not can_be_solved(covariance.power):
            return modes
        if solved is None:
            solved = solves_are_cheaper(covariance.power, self.dim, dofs, modes)
        return None if solved else modes

    def _series_modes(self, modes: tuple[int | None, ...], dofs: int) -> int:
        """A series shares the noise's eigenvectors where there are any."""
        pairs = zip(self.statement.terms, modes, strict=False)
        shared = [count for term, count in pairs if count and term.covariance.power is not None]
        if not any(isinstance(entry, Series) and callable(entry.coefficients) for entry in self.statement.initial):
            return max(shared, default=FEW_MODES)
        if not self.ladder.nodal:
            return dofs
        return max(shared, default=min(dofs, Growth.for_smooth_series(self.dim).modes(self._halvings(dofs))))

    def _halvings(self, dofs: int) -> float:
        return math.log2((dofs ** (1 / self.dim) + 1) / 4)
