"""The design stage: from a problem and the user's choices to a `Design`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from femspde.activity import doing
from femspde.arrays import Floats
from femspde.checks import one_of, positive_number
from femspde.design.design import Design
from femspde.design.discontinuities import has_ties, jumps
from femspde.design.grading import Choice
from femspde.design.index_set import hierarchy_of
from femspde.design.locality import REFINEMENTS, for_singularities, refinement_of
from femspde.design.meshes import Demands, first_useful
from femspde.design.moving_jumps import refuse_moving_jumps
from femspde.design.narrow_rates import NarrowRates
from femspde.design.peaks import Peak, peaks_of
from femspde.design.piling import piling_up
from femspde.design.pilot import collapses, go_further, visited_states, visited_values
from femspde.design.requirements import Doubt, StepRequirement
from femspde.design.search.domain import Domain
from femspde.design.search.search import Search
from femspde.design.steps import Steps, fewest_steps, steps_for
from femspde.design.trial import Trial
from femspde.draws import using
from femspde.execution.blas import single_blas_thread
from femspde.levels.discretization import METHODS, Discretization
from femspde.levels.level import Level
from femspde.levels.mode_counts import ModeCounts
from femspde.levels.snapshots import Snapshots
from femspde.noise.truncation import needed_growth
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities import At, Quantity, check_quantity, named_quantities
from femspde.problem.questions.sensitivity import statement_for
from femspde.scheme.plan import Plan
from femspde.scheme.solver import Solver
from femspde.scheme.steppers import STEPPERS
from femspde.space.choice import ladder_of
from femspde.space.graded_ladder import GradedLadder
from femspde.space.interfaces import has_jumps
from femspde.space.mesh_ladder import MeshLadder
from femspde.space.protocol import Ladder
from femspde.space.varying import varying_of

# One feature may take the fields to where the next one shows. Such a chain is followed this far.
_MOST_SEARCHES = 4
# Increments in single precision are no better than this.
_EXACT = 1e-7


@dataclass(frozen=True)
class _Asked:
    """`space` is None where the design may choose the elements. `read` has all that is read off a path."""

    statement: Statement
    read: tuple[Quantity, ...]
    space: Any
    method: str
    stepper: str
    max_step: float | None
    max_size: float | None
    peaks: Sequence[Peak] = ()


@dataclass(frozen=True)
class _Draft:
    """The levels that suit one search, and the states that a pilot on the coarsest of them has visited."""

    search: Search
    demands: Demands
    steps: Steps
    discretization: Discretization
    pilot: Solver
    states: list[Floats]
    peaks: Sequence[Peak]


@doing("designing the levels")
@using(None)
def design_of(
    problem: Problem,
    quantity: Any = None,
    space: Any = "fem",
    method: str = "auto",
    stepper: str = "trapezoidal",
    hierarchy: Any = "default",
    estimator: str = "multilevel",
    max_step: float | None = None,
    max_size: float | None = None,
    times: Any = None,
    exceed: Any = None,
    refinement: str = "uniform",
) -> Design:
    """Check the request, search the data, fit the levels to what was found, and choose how they are summed."""
    statement = Statement(problem)  # Anything but a Problem is refused here.
    quantities, snapshots = named_quantities(problem, quantity), Snapshots.checked(problem, times, exceed)
    statement, read = statement_for(problem, statement, quantities.values()), list(quantities.values())
    read += [At(read[0].instant, moment) for moment in snapshots.times]
    for name, limit in {"max_step": max_step, "max_size": max_size}.items():
        if limit is not None:
            positive_number(limit, name)
    if isinstance(space, str) and space == "fem" and hierarchy == "default" and estimator != "multilevel":
        space = None  # Levels that the run chooses may have the elements that suit the mesh best.
    method, stepper = one_of(method, METHODS, "method"), one_of(stepper, STEPPERS, "stepper")
    is_free = one_of(refinement, REFINEMENTS, "refinement") == "auto" and hierarchy == "default"
    asked = _Asked(statement, tuple(read), space, method, stepper, max_step, max_size)

    # What is built here is used in sampling, so it must not depend on the number of cores either.
    with single_blas_thread:
        draft = _searched(asked)
        for name, each in quantities.items():
            check_quantity(name, each, draft.discretization.statement, draft.pilot.space)
        choice = Choice("Every cell is halved on each level, as asked.")
        if is_free:
            draft, choice = _graded(asked, draft)
        meshes = (*draft.demands.requirements(max_size), *for_singularities(choice, draft.discretization.ladder))
        meshes += tuple(filter(None, (peak.mesh(draft.search.domain) for peak in draft.peaks)))
        jumping = tuple(each.instant for each in read if jumps(each.instant, draft.pilot, draft.states))
        first = first_useful(draft.search.domain, meshes)
        discretization = replace(draft.discretization, first_useful=first, jumping=jumping)
        discontinuous = any(
            each.is_mean and (each.instant in jumping or has_ties(each, draft.pilot, draft.states))
            for each in quantities.values()
        )
        levels, why = hierarchy_of(discretization, hierarchy, estimator, discontinuous)
        about_space, steps = _about_space(discretization, space), draft.steps.reasons
        choices = {"Space": (about_space,), "Levels": (choice.reason,), "Steps": steps, "Sum": (why,)}
        doubts = (*draft.steps.doubts, *choice.doubts, *_inexact_integrals(draft.search))
        doubts += tuple(filter(None, (peak.doubt for peak in draft.peaks)))
        doubts += _unseen_jumps(statement)
        if levels.last is not None:
            doubts += _missed_by(levels.plan(levels.last), draft, meshes)
        notes = (
            *_about_mesh(discretization.ladder, problem),
            *draft.search.poles,
            *draft.steps.notes,
            *piling_up(statement),
        )
        collapsed = collapses(draft.pilot, draft.states)
    return Design(problem, quantities, snapshots, levels, hierarchy, choices, meshes, doubts, notes, collapsed)


def _searched(asked: _Asked) -> _Draft:
    """Only paths that feel the narrow features tell where the fields go, and there the functions may have more."""
    statement = asked.statement
    ladder = _ladder(asked.space, statement, statement.operators)
    trial = _trial(statement, ladder, ModeCounts(statement, ladder), asked.stepper)
    trial.check()
    domain, sizes = Domain(ladder, asked.max_size), trial.sizes
    draft, visited = _fitted(asked, Search(statement, domain, asked.read, sizes), trial), list[Floats]()
    for _ in range(_MOST_SEARCHES):
        if not go_further(further := visited_values(draft.pilot, draft.states), visited):
            break
        visited = [*visited, *further]
        if draft.search.may_find_more(visited):
            draft = _fitted(asked, Search(statement, domain, asked.read, sizes, visited), trial)
    refuse_moving_jumps(draft.search, visited)
    if draft.discretization.ladder.lumping and draft.demands.rests_on_fast_modes(visited):
        draft = _fitted(asked := replace(asked, space="fem"), draft.search, trial)
    peaks = peaks_of(statement, domain, visited, draft.states)
    return _fitted(replace(asked, peaks=peaks), draft.search, trial) if peaks else draft


def _graded(asked: _Asked, draft: _Draft) -> tuple[_Draft, Choice]:
    """The same on levels that are refined locally, if those pay."""
    choice = refinement_of(draft.discretization, draft.search, draft.pilot, asked.space is None)
    uniform = draft.discretization.ladder
    if choice.grading is None or not isinstance(uniform, MeshLadder):
        return draft, choice
    search = draft.search.on(GradedLadder(uniform, choice.grading))
    return _drafted(replace(asked, peaks=draft.peaks), search, search.domain.ladder, None), choice


def _fitted(asked: _Asked, search: Search, trial: Trial) -> _Draft:
    """Fit the spaces, the modes and the steps to what a search has found. The trial is of the problem as given."""
    statement, ladder = search.statement, search.domain.ladder
    if search.operators != asked.statement.operators or (ladder.lumping and asked.space is not None):
        ladder = _ladder(asked.space, statement, search.operators)
    is_same = statement is asked.statement and ladder is search.domain.ladder
    return _drafted(asked, search, ladder, trial if is_same else None)


def _drafted(asked: _Asked, search: Search, ladder: Ladder, trial: Trial | None) -> _Draft:
    statement, demands = search.statement, Demands(search)
    modes = ModeCounts(statement, ladder, demands.bounds_on_modes, demands.series_modes)
    coarsest = ladder.space(ladder.resolution(ladder.coarsest))
    trial = trial or _trial(search.statement_on(coarsest), ladder, modes, asked.stepper)

    narrow = NarrowRates(search)
    of_data = [StepRequirement(f"The {name}", scales=scales) for name, scales in search.time_scales]
    steps = steps_for(
        ladder,
        trial,
        asked.read,
        [*of_data, *narrow.settling()],
        asked.max_step,
        search.poles,
        [each.steps for each in asked.peaks],
    )
    for_sinks = narrow.splits(steps.first_grid)
    discretization = Discretization(
        statement=statement,
        stand_ins=search,
        quantities=asked.read,
        ladder=ladder,
        method=asked.method,
        stepper=asked.stepper,
        fitted_stepper=steps.stepper,
        modes=modes,
        first_grid=steps.first_grid,
        chain=tuple(max(steps.on_chain(level), parts) for level, parts in enumerate(for_sinks)),
        needs_chain=steps.needs_chain or for_sinks[-1] > 2,
        compiled=trial.solver.program is not None,
        first_useful=ladder.coarsest,
    )
    plan = discretization.plan(Level(refinements=ladder.coarsest))
    pilot = Solver(search.statement_on(coarsest), coarsest, plan, steps.stepper, False)
    states = visited_states(pilot) if search.uses_state else []
    return _Draft(search, demands, steps, discretization, pilot, states, asked.peaks)


def _ladder(space: Any, statement: Statement, operators: tuple[Any, ...]) -> Ladder:
    powers = [s for term in statement.terms if (s := term.covariance.power) is not None]
    growth = max((needed_growth(power, statement.mesh.dim) for power in powers), default=1.0)
    return ladder_of(space, statement.mesh, operators, growth)


def _trial(statement: Statement, ladder: Ladder, modes: ModeCounts, stepper: str) -> Trial:
    resolution = ladder.resolution(ladder.coarsest)
    counts, steps = modes(resolution, None, None), fewest_steps(ladder, statement.problem.end_time)
    plan = Plan(resolution, steps, counts, modes.of_series(counts, resolution))
    # A Milstein trial would also compute what only that needs, on a space that may not be small.
    return Trial(Solver(statement, ladder.space(resolution), plan, STEPPERS[stepper], False))


def _inexact_integrals(search: Search) -> list[Doubt]:
    integrated = [each.features for each in search.all_entries if each.integrated]
    errors = {str(each.probe): each.profiles.error for each in integrated if each.profiles}
    reason = (
        "The {} is so rough that its integral is known only to {:.1g} of itself. Ask for a larger RMSE, or smooth its "
        "edges."
    )
    return [Doubt(reason.format(name, error), 2 * error) for name, error in errors.items() if error >= _EXACT]


def _unseen_jumps(statement: Statement) -> tuple[Doubt, ...]:
    """A diffusivity that changes is read at points, and then levels can agree on the wrong side of a jump."""
    reason = "The {} jumps inside cells. Mesh the interface, and give each side its own function by subdomain."
    return tuple(
        Doubt(reason.format(piece))
        for operator in dict.fromkeys(statement.operators)
        for name, piece in operator.diffusivity.items()
        if varying_of(piece) and has_jumps(statement.mesh, (replace(operator, diffusivity={name: piece}),))
    )


def _missed_by(finest: Plan, draft: _Draft, meshes: Sequence[Any]) -> tuple[Doubt, ...]:
    """What the finest of a user's own levels does not resolve."""
    ladder, end_time = draft.discretization.ladder, draft.pilot.end_time
    missed = [each.reason for each in meshes if finest.resolution < ladder.resolution(each.resolved_from + 1)]
    step = max(finest.grid.distinct_lengths) * end_time
    for name, scales in draft.search.time_scales:
        # Equal steps do not end at the jumps, so several must fit between two.
        if step > (scale := end_time * scales.finest) / 4:
            missed.append(f"The {name} changes within about {scale:.2g}.")
    if step > 1.000001 * (longest := draft.steps.longest or math.inf):
        missed.append(f"max_step is {longest:g}.")
    advice = "The listed levels do not resolve that. List finer ones, or leave out the hierarchy."
    return tuple(Doubt(f"{reason} {advice}") for reason in missed)


def _about_mesh(ladder: Ladder, problem: Problem) -> list[str]:
    refined = "The mesh has no interior vertex, so it was refined first. Level 0 is the refined mesh."
    return [*problem.mesh.notes, *[refined] * (len(ladder.mesh.points) > len(problem.mesh.points))]


def _about_space(discretization: Discretization, asked: Any) -> str:
    ladder = discretization.ladder
    name = {"fem": "Linear elements", "fem2": "Quadratic elements"}.get(ladder.name, "The spectral basis")
    why = "as asked"
    if asked is None:
        why = "which suit 3-D, flows and graded meshes" if ladder.name == "fem2" else "which are the cheapest here"
    lumped = " Half the mass is lumped, which cancels most of the error of plain diffusion." * bool(ladder.lumping)
    dofs = ladder.footprint(ladder.resolution(discretization.first_useful)).dofs
    return f"{name}, {why}.{lumped} The coarsest space in use has {dofs:,} unknowns."
