"""What the three studies share: the checked choices, and the record of what made a result."""

import copy
import math
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
from tqdm import tqdm

from femspde.checks import positive_number
from femspde.execution.blas import single_blas_thread
from femspde.kernels.blocks import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.hierarchy import Hierarchy, hierarchy_of
from femspde.levels.regularity import noise_order
from femspde.levels.sampling import PathSampler
from femspde.levels.scales.fronts import may_form_fronts
from femspde.levels.snapshots import Snapshots
from femspde.machine import require_memory
from femspde.mlmc import Cost, Progress, Request, Samples, Term, TermStatistics
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities import At, Quantity, check_quantity, named_quantities
from femspde.scheme.plan import Plan
from femspde.version import __version__

Row = dict[str, Any]
_version_of = cache(metadata.version)


class Study:
    """A problem with its quantities, space, scheme and levels, all checked."""

    def __init__(
        self,
        problem: Problem,
        quantity: Any,
        space: Any,
        method: str,
        stepper: str,
        hierarchy: Any,
        estimator: str = "multilevel",
        max_step: float | None = None,
        max_size: float | None = None,
        times: Any = None,
        exceed: Any = None,
    ) -> None:
        Statement(problem)  # Anything but a Problem is refused here.
        self.problem, self._hierarchy = problem, hierarchy
        self.quantities = named_quantities(problem, quantity)
        self.snapshots = Snapshots.checked(problem, times, exceed)
        read = list(self.quantities.values())
        read += [At(read[0].instant, moment) for moment in self.snapshots.times]
        if max_step is not None:
            positive_number(max_step, "max_step")
        longest = min(max_step or math.inf, *(each.longest_step(problem.end_time) for each in read))
        if isinstance(space, str) and space == "fem" and hierarchy == "default" and estimator != "multilevel":
            space = None  # Levels that the run chooses may have the elements that suit the mesh best.
        limits = {"max_step": longest if longest < math.inf else None, "max_size": max_size}
        # What is built here is used in sampling, so it must not depend on the number of cores either.
        with single_blas_thread:
            discretization = Discretization(problem, space, method, stepper, quantities=read, **limits)
            if discretization.ladder.lumping and _rests_on_fast_modes(discretization):
                discretization = Discretization(problem, "fem", method, stepper, quantities=read, **limits)
            self.discretization = discretization
            self.ladder, self.hierarchy = discretization.ladder, hierarchy_of(discretization, hierarchy, estimator)
            coarsest = self.ladder.space(self.ladder.resolution(self.ladder.coarsest))
            for name, each in self.quantities.items():
                check_quantity(name, each, discretization.statement, coarsest)
            if estimator == "auto" and self._is_discontinuous():
                self.hierarchy = hierarchy_of(discretization, hierarchy, estimator, jumps=True)
            of_noise = noise_order(discretization.statement)
            if estimator == "auto" and self.hierarchy.accelerated and any(q.fastest_order(of_noise) < 1 for q in read):
                # The mesh and the step limit such a quantity alike, as long as Δt falls like h².
                self.hierarchy = Hierarchy(discretization, accelerated=True)

    def _is_discontinuous(self) -> bool:
        """Whether a user's own function of a random state makes a comparison, or has one value on several paths."""
        means = {name: each.instant for name, each in self.quantities.items() if each.is_mean}
        if means and PathSampler(self.hierarchy, means).sharp.any():
            return True
        suspects = {name: each for name, each in self.quantities.items() if each.may_jump and each is each.instant}
        if not (suspects and self.discretization.statement.covariances):
            return False
        request = Request(LANES, np.random.default_rng(0))
        samples = PathSampler(self.hierarchy, suspects).sample(Term(self.hierarchy.first, False), request)
        return isinstance(samples, Samples) and any(len(np.unique(values)) < LANES for values in samples.fine)

    def asking(self, quantities: Mapping[str, Quantity]) -> "Study":
        """The same levels, for the columns that stand in for the user's quantities."""
        other = copy.copy(self)
        other.quantities = dict(quantities)
        return other

    @property
    def notes(self) -> list[str]:
        notes = list(self.problem.mesh.notes)
        if len(self.ladder.mesh.points) > len(self.problem.mesh.points):
            notes.append("The mesh has no interior vertex, so it was refined first. Level 0 is the refined mesh.")
        return notes + self.discretization.notes

    def record(self, **further: Any) -> dict[str, Any]:
        problem, mesh, listed = self.problem, self.problem.mesh, not isinstance(self._hierarchy, str)
        return {
            "about": dict(problem.about),
            "mesh": {
                "dim": mesh.dim,
                "vertices": len(mesh.points),
                "cells": len(mesh.cells),
                "measure": mesh.measure,
            },
            "fields": list(problem.fields),
            "end_time": problem.end_time,
            "calculus": problem.calculus,
            "quantities": list(self.quantities),
            "space": self.ladder.name,
            "method": self.discretization.method,
            "stepper": self.discretization.stepper,
            "hierarchy": [asdict(level) for level in self._hierarchy] if listed else self._hierarchy,
            **further,
        }

    def sizes(self, plan: Plan) -> Row:
        """As planned, without building the level."""
        dofs = self.ladder.footprint(plan.resolution).dofs
        modes = [modes or dofs for modes in plan.modes[: len(self.discretization.statement.terms)]]
        return {"dofs": dofs, "steps": plan.steps, "modes": max(modes, default=0)}

    def row(
        self, sampler: PathSampler, term: Term, stats: TermStatistics, partner: int | None = None, column: int = 0
    ) -> Row:
        """One line of the table of levels, for one quantity. With `partner`, it has that level's sizes."""
        bundle, column = sampler.bundle(term), column + (partner or 0) * len(sampler.quantities)
        plan = bundle.fine if partner is None else bundle.partners[partner]
        dofs, modes = stats.extras["sizes"].mean[0 if partner is None else 1 + partner]
        milstein = "antithetic" if term.antithetic else "milstein"
        finest = stats.extras.get("finest", stats.fine)
        return {
            "level": term.level,
            "dofs": round(dofs),
            "steps": plan.steps,
            "modes": round(modes),
            "samples": stats.count,
            "mean": float(stats.sample.mean[column]),
            "variance": float(stats.sample.variance[column]),
            "kurtosis": float(stats.sample.kurtosis[column]),
            "seconds": stats.seconds,
            "work": sampler.cost(term).work,
            "method": "euler" if self.discretization.method == "euler" else milstein,
            "fine_mean": float(finest.mean[column]),
            "fine_variance": float(finest.variance[column]),
        }

    def require_room(self, cost: Cost, plan: Plan, name: str) -> None:
        dofs = self.ladder.footprint(plan.resolution).dofs
        size = f"{dofs:,}" if dofs < 1e12 else f"{dofs:.1e}"
        require_memory(cost.footprint, f"{name}, with {size} unknowns,", "Choose a lower level, or fewer modes.")


def _rests_on_fast_modes(discretization: Discretization) -> bool:
    """A lumped mass mends the slow modes. Gradients and thin fronts converged more slowly with it."""
    functions = [
        function for each in discretization.quantities for function in each.functions(discretization.statement)
    ]
    return any(function.uses("grad") for function in functions) or may_form_fronts(discretization)


def versions() -> dict[str, str]:
    libraries = {name: _version_of(name) for name in ("numpy", "scipy", "numba", "scikit-fem", "meshio")}
    return {"femspde": __version__, "python": platform.python_version(), **libraries}


@contextmanager
def progress_bar(shown: bool) -> Iterator[Any]:
    """The callback of a bar on standard error. It appears after two seconds, and seldom redraws in a log."""
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(total=1.0, delay=2, leave=False, disable=not shown, bar_format=layout, smoothing=0, miniters=0) as bar:
        if shown and not getattr(bar.fp, "isatty", bool)():
            bar.mininterval = 10

        def show(progress: Progress) -> None:
            if len(progress.rmse) and progress.rmse[0] < float("inf"):
                bar.set_postfix_str(f"RMSE so far {progress.rmse[0]:.2g}", refresh=False)
            bar.n = min(1.0, progress.done / max(progress.planned, 1))
            bar.update(0)

        yield show if shown else None
