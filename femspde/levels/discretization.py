"""A problem with its space, stepper and method: the default sizes of any level, and the level itself."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import one_of, positive_number
from femspde.errors import InputError, LimitError
from femspde.levels.level import Level
from femspde.levels.modes import ModeCounts
from femspde.levels.paths import Partner
from femspde.levels.scales.demands import Demands
from femspde.levels.scales.domain import Domain
from femspde.levels.scales.in_time import MOST_STEPS, TimeScales, cuts_for
from femspde.levels.scales.need import Need
from femspde.levels.scales.peaks import Peaks
from femspde.levels.scales.stiffness import Stiffness
from femspde.levels.scales.survey import Survey
from femspde.levels.scales.trial_paths import bounds, go_further, visited_values
from femspde.levels.steps import Steps, fewest_steps
from femspde.noise.coupling import Nesting
from femspde.noise.truncation import needed_growth
from femspde.once import Once
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities import Quantity, observed_shares
from femspde.scheme.plan import Plan
from femspde.scheme.solver import Solver
from femspde.scheme.steppers import STEPPERS
from femspde.scheme.trial import Trial
from femspde.space.choice import ladder_of
from femspde.space.protocol import Space

METHODS = ("auto", "antithetic", "milstein", "euler")
_MOST_REFINEMENTS = 64
# Up to this many unknowns a base is cheap enough to be raised unasked. Beyond it, the estimator decides.
_CHEAP_BASE = 1100
# One feature may take the fields to where the next one shows. Such a chain is followed this far.
_MOST_SEARCHES = 4


class Discretization:
    """It pickles without what it has built, which each process builds again, to the same bits.

    first_grid: the coarsest time grid. It resolves the data, and has no step above `max_step`.
    ranges: lower and upper bounds on the fields, as their initial sizes suggest and as trial paths have shown.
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
        self.statement = given = Statement(problem)
        self.method = one_of(method, METHODS, "method")
        self.stepper = one_of(stepper, STEPPERS, "stepper")
        self.dim = problem.mesh.dim
        self.max_step, self.max_size = max_step, max_size
        self.ladder = ladder_of(space, problem.mesh, self.statement.operators, self._noise_growth())
        self._modes = ModeCounts(self.statement, self.ladder, {})
        trial, domain = self._tried(self.statement), Domain(self.ladder, max_size)
        trial.check()
        sizes = [float(np.abs(trial.solver.space.to_nodes(each)).max()) or 1.0 for each in trial.solver.start.fixed]
        self.ranges = [(-1.5 * np.array(sizes), 1.5 * np.array(sizes))]
        self._search(lambda looks: self._follow(Survey(given, domain, self.quantities, sizes, looks), space, trial))

    def _search(self, survey_at: Callable[[list[Floats]], None]) -> None:
        """Only paths that feel the narrow features tell where the fields go, and there the functions may have more."""
        survey_at([])
        data = [entry.finding.datum for entry in self.survey.all_entries if entry.finding.datum.uses_state]
        looks: list[Floats] = []
        for _ in range(_MOST_SEARCHES if data else 0):
            if not go_further(further := self._looks(), looks):
                break
            looks = [*looks, *further]
            self.ranges.append(bounds(looks))
            if not any(self.survey.telling_states(datum, looks) for datum in data):
                break
            survey_at(looks)

    def _follow(self, survey: Survey, space: Any, trial: Trial) -> None:
        """Fit the spaces, the modes and the steps to what a survey has found. The trial is of the problem as given."""
        given, self.survey, self.statement, self._cache = trial.solver.statement, survey, survey.statement, Once()
        self.ladder = survey.domain.ladder
        if survey.operators != given.operators:
            self.ladder = ladder_of(space, given.mesh, survey.operators, self._noise_growth())
        self._demands = Demands(survey)
        self.peaks = Peaks(survey, self._demands.travel)
        self._modes = ModeCounts(self.statement, self.ladder, self._demands.bounds_on_modes, self._demands.series_modes)
        if self.statement is not given:
            # The steps are chosen from paths that feel the narrow features.
            trial = self._tried(survey.statement_on(self.ladder.space(self.ladder.resolution(self.ladder.coarsest))))
        self.compiled = trial.solver.program is not None
        self._stiffness = Stiffness(survey)
        self.doubts: list[str] = []
        self._steps = self._resolving_steps(trial, self.max_step)
        self.first_grid = self._steps.first_grid
        has_sinks = self._stiffness.split_for_sinks(self.first_grid, _MOST_REFINEMENTS) > 2
        self.needs_chain = self._steps.needs_chain or has_sinks
        self.first_steps, self.notes = self.first_grid.steps, list(self._steps.notes)

    @cached_property
    def needs(self) -> list[Need]:
        """The meshes that the data and `max_size` ask for."""
        found, limit = [*self._demands.needs(), *self.peaks.needs()], self.max_size
        if limit is not None:
            reach = self.survey.domain.first(lambda resolution: self.ladder.cell_size(resolution) <= 1.000001 * limit)
            found.append(Need(reach, max(reach - 1, self.ladder.coarsest), f"max_size is {limit:g}."))
        return found

    @cached_property
    def first_useful(self) -> int:
        """The fewest refinements that an estimator should start from. Meshes that mislead only add variance."""
        ladder = self.ladder
        cheap = self.survey.domain.first(lambda resolution: ladder.footprint(resolution).dofs > _CHEAP_BASE) - 1
        return max([ladder.coarsest, *(min(need.trusted_from, cheap) for need in self.needs if need.misleading)])

    def measured(self, space: Space, instant: Quantity) -> Space:
        """The space as a quantity should see it, with a quadrature that feels its narrow features."""
        return self.survey.measured(space, instant)

    def _looks(self) -> list[Floats]:
        plan = self.plan(Level(refinements=self.ladder.coarsest))
        space = self.ladder.space(plan.resolution)
        return visited_values(Solver(self.survey.statement_on(space), space, plan, self._steps.stepper, False))

    def _tried(self, statement: Statement) -> Trial:
        fewest = fewest_steps(self.ladder, self.statement.problem.end_time)
        plan = self.plan(Level(refinements=self.ladder.coarsest, steps=fewest))
        # A Milstein trial would also compute what only that needs, on a space that may not be small.
        return Trial(Solver(statement, self.ladder.space(plan.resolution), plan, STEPPERS[self.stepper], False))

    def _resolving_steps(self, trial: Trial, max_step: float | None) -> Steps:
        end_time = self.statement.problem.end_time
        observed = observed_shares(self.quantities, end_time)
        watched = any(quantity.reads_every_step for quantity in self.quantities)
        steps = Steps(self.ladder, end_time, trial, observed=observed, watched=watched)
        kept: list[TimeScales] = []
        if max_step is not None and max_step * MOST_STEPS < end_time:
            raise LimitError(f"max_step would need over {MOST_STEPS:,} steps on the coarsest level. Raise it.")
        grid, longest = steps.first_grid.times(np.arange(steps.first_grid.steps + 1)), max_step and max_step / end_time
        cuts = cuts_for(grid, [], longest)
        for name, scales in (*self.survey.time_scales, *self._stiffness.settling()):
            if scales.resolved and (more := cuts_for(grid, [*kept, scales], longest)) is not None:
                cuts, kept = more, [*kept, scales]
            else:
                self.doubts.append(
                    f"The {name} changes within {end_time * scales.finest:.2g} or less, which no affordable time step "
                    "follows. Give its mean over such times instead."
                )
        return (
            Steps(self.ladder, end_time, trial, cuts.tolist(), observed, watched)
            if cuts is not None and len(cuts)
            else steps
        )

    def steps(self, refinements: int) -> int:
        """Those of a mesh in the default chain of levels."""
        for_sinks = self.first_steps * self._stiffness.split_for_sinks(self.first_grid, refinements)
        return max(self._steps.on_chain(refinements), for_sinks)

    def plan(self, level: Level, solved: bool | None = None) -> Plan:
        """`solved` says whether fractional noise goes through sparse solves where it can; by default, if cheaper."""
        ladder, refinements = self.ladder, level.refinements or 0
        if refinements < ladder.coarsest:
            raise InputError(f"There is no level {refinements}. On this mesh the cheapest is {ladder.coarsest}.")
        if refinements > _MOST_REFINEMENTS or max(level.dofs or 0, level.steps or 0) > 2**150:
            raise LimitError("That level would need more than 1e20 bytes of memory. Choose a lower one.")
        resolution = ladder.resolution(refinements) if level.dofs is None else ladder.resolution_with(level.dofs)
        if level.dofs is not None:
            refinements = ladder.coarsest
            while ladder.resolution(refinements) < resolution:
                refinements += 1
        modes = self._modes(resolution, level.modes, solved)
        steps, grid = (level.steps, None) if level.steps else (self.steps(refinements), self._steps.first_grid)
        return Plan(resolution, steps, modes, self._modes.of_series(modes, resolution), grid)

    def with_modes(self, plan: Plan, modes: int | None) -> Plan:
        if modes is None:
            return plan
        size = Level(refinements=plan.resolution) if self.ladder.nodal else Level(dofs=plan.resolution)
        return replace(self.plan(replace(size, steps=plan.steps, modes=modes)), first_grid=plan.first_grid)

    def solver(self, plan: Plan) -> Solver:
        def build() -> Solver:
            space = self.ladder.space(plan.resolution)
            return Solver(self.survey.statement_on(space), space, plan, self._steps.stepper, self.method != "euler")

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
