"""The meshes that an answer must rest on, and what none of a run's levels resolves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femspde import mlmc
from femspde.errors import SampleError
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import Runner
from femspde.kernels.blocks import LANES
from femspde.levels.hierarchy import Bundle
from femspde.levels.level import Level
from femspde.levels.ripples import ripple_need
from femspde.levels.sampling import PathSampler
from femspde.levels.scales.fronts import front_need
from femspde.levels.scales.need import Need
from femspde.study.study import Study

# A minute on a nominal core.
_MOST_SETUP_WORK = 6e10
_MOST_STEPS = 256
# Increments in single precision are no better than this.
_EXACT = 1e-7


def needs(study: Study, rmse: Sequence[float] | None, relative: float | None, runner: Runner) -> list[Need]:
    """They are a property of the problem and the tolerance, not of the seed."""
    discretization = study.discretization
    found = [*discretization.needs, front_need(discretization, study.quantities, rmse, relative)]
    discretization.doubts = list(dict.fromkeys([*discretization.doubts, *_inexact(study, rmse, relative, runner)]))
    found.append(ripple_need(discretization))
    if study.hierarchy.last is None:
        found.append(_below_the_mesh(study, rmse, relative, runner))
    return [need for need in found if need]


def doubts(study: Study, found: Sequence[Need]) -> list[str]:
    """A sentence for each feature that none of this run's levels can resolve. With any, it has not converged."""
    discretization, hierarchy = study.discretization, study.hierarchy
    if hierarchy.last is None:
        return list(discretization.doubts)
    ladder, finest = study.ladder, hierarchy.plan(hierarchy.last)
    missed = [need.cause for need in found if finest.resolution < ladder.resolution(need.refinements)]
    step = max(finest.grid.distinct_lengths) * study.problem.end_time
    for name, scales in discretization.survey.time_scales:
        # Equal steps do not end at the jumps, so several must fit between two.
        if step > (scale := study.problem.end_time * scales.finest) / 4:
            missed.append(f"The {name} changes within about {scale:.2g}.")
    if discretization.max_step is not None and step > 1.000001 * discretization.max_step:
        missed.append(f"max_step is {discretization.max_step:g}.")
    advice = "The listed levels do not resolve that. List finer ones, or leave out the hierarchy."
    return [*discretization.doubts, *(f"{cause} {advice}" for cause in missed)]


def _inexact(study: Study, rmse: Sequence[float] | None, relative: float | None, runner: Runner) -> list[str]:
    """A sentence for each function whose integral is not known as closely as the tolerance asks."""
    entries = [entry for entry in study.discretization.survey.all_entries if entry.integrated]
    errors = {str(entry.finding.datum): profiles.error for entry in entries if (profiles := entry.finding.profiles)}
    if max(errors.values(), default=0) < _EXACT:
        return []
    term = mlmc.Term(study.hierarchy.first, coupled=False)
    sampler = PathSampler(study.hierarchy, study.quantities, only=study.hierarchy.bundle(term))
    try:
        sizes = np.abs(sample_fixed(sampler, {term: LANES}, seed=0, runner=runner)[term].fine.mean)
    except SampleError:
        return []
    tolerances = np.maximum(rmse or 0.0, (relative or 0.0) * sizes)
    return [
        f"The {name} is so rough that its integral is known only to {error:.1g} of itself. Ask for a larger RMSE, or "
        "smooth its edges."
        for name, error in errors.items()
        if (2 * error * sizes > tolerances).any()
    ]


def _below_the_mesh(study: Study, rmse: Sequence[float] | None, relative: float | None, runner: Runner) -> Need | None:
    """Whether the levels below a fine mesh see all that the mesh does, such as a small subdomain.

    A run may end below level 0, or a fine mesh would cost it dearly at any tolerance. So one block of samples runs on
    the mesh and on each space below it, with the same few steps and modes. A space suffices if it, and each one
    above it, is within the tolerance of the mesh.
    """
    discretization, ladder = study.discretization, study.ladder
    lowest, top = ladder.coarsest + 2, ladder.of_mesh
    cause = "The mesh has details that the levels below it miss."
    if lowest >= top:
        return Need(top, ladder.coarsest, cause) if top > ladder.coarsest else None
    plan, first_steps = discretization.plan(Level(refinements=lowest)), discretization.first_steps
    plan = replace(plan, steps=min(plan.steps, first_steps * max(1, _MOST_STEPS // first_steps)))
    term = mlmc.Term(0, coupled=True)
    for finest in range(top, lowest, -1):
        partners = tuple(replace(plan, resolution=resolution) for resolution in range(lowest, finest))
        bundle = Bundle(replace(plan, resolution=finest), partners)
        sampler = PathSampler(study.hierarchy, study.quantities, only=bundle)
        if sampler.cost(term).setup_work <= _MOST_SETUP_WORK:
            break
    try:
        stats = sample_fixed(sampler, {term: LANES}, seed=0, runner=runner)[term]
    except SampleError:
        # Some level is unstable. If that is the mesh itself, the run will report it.
        return Need(finest, ladder.coarsest, cause)
    shape = (len(partners), len(study.quantities))
    gaps = (np.abs(stats.sample.mean) - np.sqrt(stats.sample.variance / stats.count)).reshape(shape)
    tolerances = np.maximum(rmse or 0.0, (relative or 0.0) * np.abs(stats.fine.mean).reshape(shape))
    if finest < top:
        note = (
            "The mesh is too large to factorize quickly, so the coarse levels were checked against a subspace of "
            f"{ladder.footprint(finest).dofs:,} unknowns. If the mesh has details finer than that, give max_size."
        )
        discretization.notes = list(dict.fromkeys([*discretization.notes, note]))
    too_coarse = np.flatnonzero((gaps > tolerances).any(axis=1))
    return Need(lowest + int(too_coarse.max(initial=-1)) + 1, ladder.coarsest, cause)
