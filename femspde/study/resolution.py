"""Whether the levels below a fine mesh see all that the mesh does.

A run may end below level 0, or a fine mesh would cost it dearly at any tolerance. But a small source, say,
can fall between the nodes of all coarse levels, whose means then agree and are all wrong.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femspde import mlmc
from femspde.execution.runners import Runner
from femspde.levels.hierarchy import ListedHierarchy
from femspde.levels.sampling import Bundle, PathSampler
from femspde.levels.scales.need import Need
from femspde.study.driver import sample_fixed
from femspde.study.setting import Setting

_MOST_SETUP_WORK = 6e10


def needs(setting: Setting, rmse: Sequence[float] | None, relative: float | None, runner: Runner) -> list[Need]:
    """The meshes that the answer must rest on. They are a property of the problem, not of the seed."""
    found = list(setting.discretization.needs)
    reach, _ = lowest_sufficient_level(setting, rmse, relative, runner)
    if reach is not None:
        coarsest = setting.ladder.coarsest
        cause = "The mesh has details that the levels below it miss."
        found.append(Need(reach * coarsest // setting.hierarchy.first, coarsest, cause))
    return found


def doubts(setting: Setting, found: Sequence[Need]) -> list[str]:
    """A sentence for each feature that none of this run's levels can resolve. With any, it has not converged."""
    return list(setting.discretization.doubts)


def lowest_sufficient_level(
    setting: Setting, rmse: Sequence[float] | None, relative: float | None, runner: Runner
) -> tuple[int | None, list[str]]:
    """The level that a run must reach, and any note on it.

    One block of samples runs on the user's mesh and on each space below it, with the same few steps and modes.
    A space suffices if it, and each one above it, is within the tolerance of the user's mesh.
    """
    hierarchy, discretization, coarsest = setting.hierarchy, setting.discretization, setting.ladder.coarsest
    if coarsest == 0 or isinstance(hierarchy, ListedHierarchy):
        return None, []
    levels_per_refinement, lowest = hierarchy.first // coarsest, coarsest + 2
    if lowest >= 0:
        return 0, []
    plan = hierarchy.plan(levels_per_refinement * lowest)
    term = mlmc.Term(0, coupled=True)
    for finest in range(0, lowest, -1):
        partners = tuple(replace(plan, resolution=resolution) for resolution in range(lowest, finest))
        sampler = PathSampler(hierarchy, setting.quantities, only=Bundle(replace(plan, resolution=finest), partners))
        if sampler.cost(term).setup_work <= _MOST_SETUP_WORK:
            break
    # A fixed seed makes the answer a property of the problem, and so the same when a run is resumed.
    tally = sample_fixed(sampler, {term: sampler.granule}, seed=0, runner=runner)[term]
    shape = (len(partners), len(setting.quantities))
    gaps = (np.abs(tally.sample.mean) - np.sqrt(tally.sample.variance / tally.count)).reshape(shape)
    tolerances = np.maximum(rmse or 0.0, (relative or 0.0) * np.abs(tally.fine.mean).reshape(shape))
    too_coarse = np.flatnonzero((gaps > tolerances).any(axis=1))
    reach = lowest + int(too_coarse.max(initial=-1)) + 1
    notes = []
    if finest < 0:
        dofs = discretization.ladder.footprint(finest).dofs
        notes = [
            f"The mesh is too large to factorize quickly, so the coarse levels were checked against a subspace of "
            f"{dofs:,} unknowns. If the problem has details finer than that, list your own levels up to the mesh."
        ]
    return levels_per_refinement * reach, notes
