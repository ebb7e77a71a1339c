"""The result of a call whose time ran out before its first samples."""

import math
import time
from typing import Any

import numpy as np

from femspde.checks import checked_seed
from femspde.problem.problem import Problem
from femspde.problem.quantities import named_quantities
from femspde.storage.folder import RunFolder
from femspde.study.answer import estimate_of
from femspde.study.result import Result
from femspde.study.versions import versions

_WARNING = "The time limit came while the run was still being prepared, so there is no answer. Allow more time."


def unanswered(
    problem: Problem, quantity: Any, seed: int | None, started: float, confidence: float, folder: RunFolder | None
) -> Result:
    estimates = {}
    for name, each in named_quantities(problem, quantity).items():
        about = {"axis": each.axis.name, "grid": np.array(each.axis.points)} if each.axis else {}
        ones = np.ones(len(each.axis.points) if each.axis else ())
        errors, limits = (math.inf * ones, math.inf * ones), (-math.inf, math.inf)
        estimates[name] = estimate_of(math.nan * ones, *errors, confidence, limits, kind=each.kind, **about)
    return Result(
        **vars(next(iter(estimates.values()))),
        converged=False,
        seed=checked_seed(seed),
        seconds=time.monotonic() - started,
        warnings=[_WARNING, *(folder.notes if folder else ())],
        quantities=estimates,
        levels=[],
        settings={"quantities": list(estimates), "confidence": confidence},
        versions=versions(),
        mesh=None,
        fields={},
    )
