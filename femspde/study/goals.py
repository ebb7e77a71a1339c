"""From a design's requirements and doubts to what the estimator must reach before it may stop."""

import math
from dataclasses import replace
from itertools import count

from femspde.design.design import Design
from femspde.levels.sampling import PathSampler
from femspde.mlmc import Term
from femspde.mlmc.available_terms import FINEST_LEVEL
from femspde.mlmc.goal import Goal, Reach, Scrutiny
from femspde.mlmc.protocol import Index
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.tuning import PATIENCE_WORK
from femspde.problem.quantities.mean_field import pools_of
from femspde.study.questions.runs import Job

# Up to this work, some seconds, the sum takes in the meshes that resolve a feature. Beyond it, an audit first
# measures whether the feature matters.
_WORK_FOR_A_FEATURE = PATIENCE_WORK / 4
# The audit of a user's fine mesh may take a minute to set up.
_WORK_FOR_THE_MESH = 3 * PATIENCE_WORK
# Only a stiff drift leaves a doubt about the steps. Its flow takes up to 40 times the work that is counted.
_WORK_FOR_A_DOUBT = PATIENCE_WORK / 40


def goal_of(design: Design, job: Job, sampler: PathSampler) -> tuple[Goal, list[str]]:
    """With what the user should know of it."""
    hierarchy, end_time = design.hierarchy, design.problem.end_time
    scale, chooses = hierarchy.levels_per_refinement, hierarchy.last is None
    # An audit on a chain keeps the steps of the sum's finest mesh at the time level −1.
    fewest_steps = -1 if len(sampler.axes) == 1 else 0
    reach, scrutinies, notes = [], [], []
    for each in design.meshes if chooses else ():
        resolved = scale * each.resolved_from
        if each.asked or _first_work(sampler, resolved + FEWEST_MEANS) <= _WORK_FOR_A_FEATURE:
            reach.append(Reach(resolved + scale, resolved, each.reason))
        else:
            level = resolved + scale * (_first_work(sampler, resolved + scale) <= PATIENCE_WORK)
            cause = f"{each.reason} Level {level}, which resolves that, does not fit in memory."
            scrutinies.append(Scrutiny((level, fewest_steps), cause, math.inf))
    if chooses and (own := scale * design.ladder.of_mesh) > hierarchy.first:
        levels = range(own, hierarchy.first, -1)
        level = next((n for n in levels if sampler.cost(Term(n, False)).setup_work <= _WORK_FOR_THE_MESH), levels[-1])
        cause = "The mesh may have details that the levels below it miss, and it does not fit in memory."
        scrutinies.append(Scrutiny((level, fewest_steps), cause, math.inf))
        if level < own:
            notes.append(
                "The mesh is too large to factorize quickly, so the coarse levels were checked against a subspace of "
                f"{design.sizes(hierarchy.plan(level))['dofs']:,} unknowns. If the mesh has details finer than that, "
                "give max_size."
            )
    scrutinies += [
        Scrutiny(_with_steps(sampler, doubt.steps), doubt.reason, _WORK_FOR_A_DOUBT)
        for doubt in design.doubts
        if doubt.steps
    ]
    names, quiet = zip(*((name, column.quiet) for name, column in job.columns), strict=True)
    bounded = tuple(bool(q.span) or all(map(math.isfinite, q.limits(end_time))) for q in job.quantities.values())
    goal = Goal(job.rmse, job.relative, tuple(reach), names, quiet, bounded, True, tuple(scrutinies), design.collapses)
    return replace(goal, pools=pools_of(list(job.quantities.values()))), notes


def _first_work(sampler: PathSampler, level: int) -> float:
    return sampler.cost(Term(min(level, FINEST_LEVEL), False)).least_work


def _with_steps(sampler: PathSampler, steps: float) -> Index:
    """The first index with so many, or one that no run reaches."""
    first, last, on_chain = sampler.axes[0].first, sampler.axes[0].last, len(sampler.axes) == 1
    for index in ((first + n, 0) if on_chain else (first, n) for n in count()):
        if max(index) > (FINEST_LEVEL if last is None else last):
            break
        if sampler.bundle(Term(index[0], False, time_level=index[1])).fine.steps >= steps:
            break
    return index
