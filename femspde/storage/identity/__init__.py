"""Which problem a checkpoint belongs to.

Two things must both be unchanged: what the user's functions compute on fixed inputs (`probes`), and all the code
and data that they can reach (`state`). The first sees a changed file or library behind a function. The second sees
a change that is too local for any probe to meet.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femspde.activity import doing
from femspde.execution.blas import single_blas_thread
from femspde.mesh.simplicial import Mesh
from femspde.problem.parameters import is_distribution
from femspde.problem.problem import Problem
from femspde.storage.identity.probes import Probes, quantiles_of
from femspde.storage.identity.state import arguments_of, digest

__all__ = ["digest", "identity", "same_problem"]


@doing("identifying the problem")
def identity(problem: Problem, *choices: Any) -> str:
    """A fingerprint of the problem and of the quantities, space and so on, which is the same in every process.

    Call it before anything else calls the user's functions. Compare with `same_problem`.
    """
    if not isinstance(problem, Problem):
        return ""  # The caller's own checks will say so.
    functions: list[tuple[str, Any]] = []
    statement = _statement([problem, *choices], "", functions)
    before = digest(statement)
    with single_blas_thread:
        probes = Probes(problem)
        computed = digest([probes.answers(function, role) for role, function in functions])
    # An interpolator may fill a table when it is first called. It is the same function before and after.
    return f"{computed}-{before}|{digest(statement)}"


def same_problem(first: str, second: str) -> bool:
    """Whether two fingerprints agree in every part. "-" separates the parts, and "|" the alternatives in one."""
    parts = [[set(part.split("|")) for part in fingerprint.split("-")] for fingerprint in (first, second)]
    return len(parts[0]) == len(parts[1]) and all(a & b for a, b in zip(*parts, strict=True))


def _statement(value: Any, role: str, functions: list[tuple[str, Any]]) -> Any:
    """femspde's own objects as nested lists. The functions in them are also noted, as ("Class.argument", function)."""
    kind = type(value)
    if isinstance(value, Mesh):
        # Rounded, since they come from a fit whose last digits depend on the machine.
        curves = [np.round(value.curves.coefficients / np.ptp(value.points), 6) + 0.0] if value.curves else []
        return [value.points, value.cells, value.boundaries, value.subdomains, *curves]
    if isinstance(value, Mapping):
        return ["mapping", *([key, _statement(entry, role, functions)] for key, entry in value.items())]
    if isinstance(value, list | tuple):
        return [_statement(entry, role, functions) for entry in value]
    if role == "Problem.parameters" and is_distribution(value):
        return quantiles_of(value)  # It also holds a random generator, whose state is no part of the problem.
    if kind.__module__.startswith("femspde."):
        given = arguments_of(value).items()
        return [kind.__name__, {name: _statement(each, f"{kind.__name__}.{name}", functions) for name, each in given}]
    if callable(value):
        functions.append((role, value))
    return value
